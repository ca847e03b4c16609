"""The scheme of a blended process: its base's step, then a mix with fresh normals."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels.blend import blend_shocks, look_up
from corrmodels.schemes.scheme import Scheme
from corrmodels.schemes.step import Step


class BlendStep(NamedTuple):
    """The base's coefficients, the nodes at every time as the index's level over today's, and their blends."""

    base: Any
    ratios: Array
    blends: Array


class Blending(Scheme):
    """Adds O(d) to a step of the base's scheme. The blend is that of the index at the start of the step."""

    family = "blended"

    def __init__(self, base: Scheme) -> None:
        self.base = base

    def on_base(self, method: Callable[..., Any], process: Any, step: Step, *arguments: Any) -> Any:
        """Call a method of the base's scheme while ``step`` shows the base's own normals and coefficients."""
        normals, coefficients = step.normals, step.coefficients
        step.normals, step.coefficients = normals[:, : -step.dim], coefficients and coefficients.base
        try:
            return method(process.base, *arguments)
        finally:
            step.normals, step.coefficients = normals, coefficients

    def check(self, process: Any) -> None:
        super().check(process)
        self.base.check(process.base)

    def accurate_step(self, process: Any, dt: float) -> float:
        return self.base.accurate_step_with_assets(process.base, dt)

    def plan(self, process: Any, times: Array, dim: int) -> Sequence[BlendStep]:
        ratios, blends = process._by_step(times)
        planned = self.base.plan(process.base, times, dim)
        return [BlendStep(base, ratios, row) for base, row in zip(planned, blends, strict=True)]

    def n_normals(self, process: Any, dim: int) -> int:
        return self.base.n_normals(process.base, dim) + dim

    def state_size(self, process: Any, dim: int) -> int:
        return self.base.state_size(process.base, dim)

    def start(self, process: Any, step: Step) -> Any:
        return self.on_base(self.base.start, process, step, step)

    def _blends(self, process: Any, step: Step) -> Array:
        if step.coefficients is None:  # only today is asked for
            return look_up(step.index_ratio, process.moneyness, process.blend[0])
        return look_up(step.index_ratio, step.coefficients.ratios[step.number], step.coefficients.blends)

    def advance(self, process: Any, state: Any, step: Step) -> Any:
        state = self.on_base(self.base.advance, process, step, state, step)
        blend_shocks(self._blends(process, step), step.normals.T[-step.dim :], step.shocks.T)
        return state

    def _mixed(self, process: Any, step: Step, base: Array, perfect: Any, independent: Any) -> Array:
        """Anything linear in the matrix, from its values under the base, all ones and the identity."""
        blends = self._blends(process, step).reshape(-1, *[1] * (2 if np.ndim(base) > 1 else 0))
        return base + np.abs(blends) * (np.where(blends > 0, perfect, independent) - base)

    def correlation(self, process: Any, state: Any, step: Step) -> Array:
        base = self.on_base(self.base.correlation, process, step, state, step)
        return self._mixed(process, step, base, 1.0, np.eye(step.dim))

    def pair_sum(self, process: Any, state: Any, step: Step, weights: Array) -> Array:
        base = self.on_base(self.base.pair_sum, process, step, state, step, weights)
        return self._mixed(process, step, base, weights.sum(), np.trace(weights))

    def basket_variance(self, process: Any, state: Any, step: Step, exposures: Array) -> Array:
        base = self.on_base(self.base.basket_variance, process, step, state, step, exposures)
        return self._mixed(process, step, base, exposures.sum(axis=1) ** 2, (exposures**2).sum(axis=1))

    def extra_variables(self, process: Any) -> Mapping[str, tuple[str, ...]]:
        return {**self.base.extra_variables(process.base), "blend": ()}

    def extra(self, process: Any, state: Any, step: Step, name: str) -> Array:
        if name == "blend":
            return self._blends(process, step)
        return self.on_base(self.base.extra, process, step, state, step, name)
