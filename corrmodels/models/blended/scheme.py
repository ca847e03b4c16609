"""The scheme of a blended process: its base's step, then a mix with fresh normals."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError
from corrmodels.engine.scheme import Steppable
from corrmodels.engine.step import Step
from corrmodels.kernels.blend import blend_shocks, look_up
from corrmodels.market.market import Market
from corrmodels.market.times import SAME_TIME
from corrmodels.models.catch_up import CatchUp
from corrmodels.models.process import CorrelationProcess
from corrmodels.models.wrapping import WrappedState, Wrapping


class BlendTerms(Steppable, Protocol):
    """What the scheme reads of ``BlendedCorrelation``."""

    base: CorrelationProcess
    times: Array
    moneyness: Array
    blend: Array
    market: Market | None


def _by_step(process: BlendTerms, grid: Array) -> tuple[Array, Array]:
    """The index's forward over its level at each time, and each step's mean blends."""
    if grid[-1] > process.times[-1] + SAME_TIME:
        raise CorrModelsError(
            f"this BlendedCorrelation ends at {process.times[-1]:.6g} years, but {grid[-1]:.6g} are needed; "
            "fit it to a later maturity"
        )
    growth = np.ones(grid.size)
    if process.market is not None:
        growth = process.market.index_forward(grid + SAME_TIME) / process.market.index_level
    knots = np.append(0.0, process.times)
    integrals = np.cumsum(np.diff(knots, prepend=0.0)[:, None] * process.blend[[0, *range(process.times.size)]], 0)
    on_grid = np.transpose([np.interp(grid, knots, column) for column in integrals.T])
    averages = np.diff(on_grid, axis=0) / np.diff(grid)[:, None]
    return growth, np.ascontiguousarray(np.clip(averages, -1, 1))


class BlendStep(NamedTuple):
    """The index's forward over its level at every time, and the step's blends."""

    growths: Array
    blends: Array


BlendState = WrappedState[CatchUp]


class Blending(Wrapping[BlendTerms, CatchUp]):
    """Adds O(d) to a step of the base's scheme. The blend follows the index at second order, by ``CatchUp``."""

    family = "blended"

    def _own_normals(self, process: BlendTerms, dim: int) -> int:
        return dim

    def _own_plan(self, process: BlendTerms, times: Array) -> Sequence[BlendStep]:
        growths, blends = _by_step(process, times)
        return [BlendStep(growths, row) for row in blends]

    def start(self, process: BlendTerms, step: Step) -> BlendState:
        return WrappedState(self.on_base(self.base.start, process, step, step), CatchUp())

    def _blends(self, process: BlendTerms, step: Step) -> Array:
        if step.coefficients is None:  # only today is asked for
            return look_up(step.index_ratio, process.moneyness, process.blend[0])
        growths, blends = step.coefficients.own
        return look_up(step.index_ratio / growths[step.number], process.moneyness, blends)

    def advance(self, process: BlendTerms, state: BlendState, step: Step) -> BlendState:
        state.base = self.on_base(self.base.advance, process, step, state.base, step)
        growths, blends = step.coefficients.own
        by_moneyness = functools.partial(look_up, nodes=process.moneyness, values=blends)
        used = state.own.values(by_moneyness, step.index_ratio / growths[step.number], step.dt, -1.0)
        normals, trace = step.normals.T[-step.dim :], step.trace
        blend_shocks(trace.capped(used) if trace else used, normals, step.shocks.T)
        if trace:
            trace.blended(normals[0], normals)
            trace.follows(*state.own.latest, step.shocks.T, two_sided=True)
        return state

    def _mixed(self, process: BlendTerms, step: Step, base: Array, perfect: Any, independent: Any) -> Array:
        """Anything linear in the matrix, from its values under the base, all ones and the identity."""
        blends = self._blends(process, step).reshape(-1, *[1] * (2 if np.ndim(base) > 1 else 0))
        return base + np.abs(blends) * (np.where(blends > 0, perfect, independent) - base)

    def correlation(self, process: BlendTerms, state: BlendState, step: Step) -> Array:
        base = self.on_base(self.base.correlation, process, step, state.base, step)
        return self._mixed(process, step, base, 1.0, np.eye(step.dim))

    def pair_sum(self, process: BlendTerms, state: BlendState, step: Step, weights: Array) -> Array:
        base = self.on_base(self.base.pair_sum, process, step, state.base, step, weights)
        return self._mixed(process, step, base, weights.sum(), np.trace(weights))

    def basket_variance(self, process: BlendTerms, state: BlendState, step: Step, exposures: Array) -> Array:
        base = self.on_base(self.base.basket_variance, process, step, state.base, step, exposures)
        return self._mixed(process, step, base, exposures.sum(axis=1) ** 2, (exposures**2).sum(axis=1))

    def extra_variables(self, process: BlendTerms) -> Mapping[str, tuple[str, ...]]:
        return {**super().extra_variables(process), "blend": ()}

    def extra(self, process: BlendTerms, state: BlendState, step: Step, name: str) -> Array:
        if name == "blend":
            return self._blends(process, step)
        return super().extra(process, state, step, name)
