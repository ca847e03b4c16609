"""MRC paths with their likelihood under another MRC drift."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError
from corrmodels.analytics.mrc_coefficients import MRCCoefficients, pair_sums
from corrmodels.analytics.mrc_schedule import Schedule
from corrmodels.analytics.sphere import mean_shrink
from corrmodels.kernels.girsanov import weighted_sphere_step
from corrmodels.kernels.linalg import Work
from corrmodels.schemes._sphere import SphereStep
from corrmodels.schemes.fast_second_order import FastSecondOrder
from corrmodels.schemes.step import Step

_COARSEST = 0.02
"""The largest share of the change of drift, or of the noise, that one step may bring."""


class _WeightedState(NamedTuple):
    packed: Array
    work: Work
    log_weights: Array


def simultaneous(old: Schedule, new: Schedule) -> list[tuple[MRCCoefficients, MRCCoefficients]]:
    """The pairs of coefficients that hold at the same time."""
    return [(old.at(end), new.at(end)) for end in [*sorted({*old.jumps, *new.jumps}), np.inf]]


def _pushes(old: MRCCoefficients, extra_pull: Array, spread: Array) -> Array:
    """Row ``i`` holds the drift that asset ``i``'s noise brings to its entries, in units of that noise.

    An entry's two assets share its drift as they share its variance. A drift in mid-step is shrunk by half
    of the step's noise, and a shift of the noise by all of it, which is undone here.
    """
    variances, root_shrink = pair_sums(old.a**2), np.sqrt(mean_shrink(spread**2, old.dim))
    shares = np.divide(old.a[:, None] ** 2, variances, out=np.zeros_like(variances), where=variances > 0)
    drift = shares * extra_pull / np.where(np.eye(old.dim), 1.0, np.outer(root_shrink, root_shrink))
    return np.divide(drift, spread[:, None], out=np.zeros_like(drift), where=spread[:, None] > 0)


class LikelihoodWeighted(FastSecondOrder):
    """The fast scheme with Gaussian noise, which also records each path's ``weight`` under ``new``.

    The weight is the exact likelihood ratio of a shift of the noise, so it averages 1 at any step. The
    weighted law is of first order.
    """

    weak_order = 1.0

    def __init__(self, old: Any, new: Any) -> None:
        self._old, self._new = old, new

    def _new_schedule(self, process: Any) -> Schedule:
        """In the order of ``process``, which a market may have changed."""
        old, new = self._old, self._new
        if old.names and process.names and set(process.names) <= set(old.names):
            old, new = old.submatrix(process.names), new.submatrix(process.names)
        same = (
            process._schedule.is_piecewise
            and np.array_equal(old.x0, process.x0)
            and all(
                np.array_equal(getattr(ours, name), getattr(theirs, name))
                for ours, theirs in simultaneous(old._schedule, process._schedule)
                for name in ("kappa", "c", "a")
            )
        )
        if not same:
            raise CorrModelsError("a change of measure's scheme applies only to the process that it was made from")
        return new._schedule

    def check(self, process: Any) -> None:
        super().check(process)
        self._new_schedule(process)

    def _for_weights(self, process: Any, dt: float) -> float:
        rate = max(
            np.abs(new.pull() - old.pull()).max() + old.dim * old.a.max() ** 2
            for old, new in simultaneous(process._schedule, self._new_schedule(process))
        )
        return dt if rate * dt <= _COARSEST else _COARSEST / rate

    def accurate_step(self, process: Any, dt: float) -> float:
        return super().accurate_step(process, self._for_weights(process, dt))

    def accurate_step_with_assets(self, process: Any, dt: float) -> float:
        return super().accurate_step_with_assets(process, self._for_weights(process, dt))

    def plan(self, process: Any, times: Array, dim: int) -> Sequence[tuple[SphereStep, Array]]:
        new, planned = self._new_schedule(process), []
        for design, (start, end) in zip(super().plan(process, times, dim), itertools.pairwise(times), strict=True):
            old = process._schedule.at((start + end) / 2)
            extra_pull = sum((piece.pull() - old.pull()) * length for piece, length in new.spans(start, end))
            planned.append((design, _pushes(old, np.asarray(extra_pull), design.spreads[0, :dim])))
        return planned

    def start(self, process: Any, step: Step) -> Any:
        return _WeightedState(*super().start(process, step), np.zeros(step.n_paths))

    def advance(self, process: Any, state: Any, step: Step) -> Any:
        design, pushes = step.coefficients
        noise = step.streams, step.normals.T, step.shocks.T
        weighted_sphere_step(state.packed, state.log_weights, design.drifts, design.spreads, pushes, *noise, state.work)
        return state

    def extra_variables(self, process: Any) -> Mapping[str, tuple[str, ...]]:
        return {"weight": ()}

    def extra(self, process: Any, state: Any, step: Step, name: str) -> Array:
        if np.isnan(state.log_weights).any():
            raise CorrModelsError(
                f"by time {step.time:.6g} a matrix was singular to within rounding, so it has no weight; "
                "move x0 and c further from singular matrices"
            )
        return np.exp(state.log_weights)
