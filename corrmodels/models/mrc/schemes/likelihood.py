"""MRC paths with their likelihood under another MRC drift."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError
from corrmodels.engine.step import Step
from corrmodels.models.mrc.coefficients import MRCCoefficients, pair_sums
from corrmodels.models.mrc.kernels.girsanov import weighted_sphere_step
from corrmodels.models.mrc.laws.sphere import mean_shrink
from corrmodels.models.mrc.schedule import Schedule
from corrmodels.models.mrc.schemes.base import MRCTerms
from corrmodels.models.mrc.schemes.fast_second_order import FastSecondOrder
from corrmodels.models.mrc.schemes.sphere import SphereStep
from corrmodels.models.packed import PackedState

_SINGULAR = 1e-10
_COARSEST = 0.02
"""The largest share of the change of drift, or of the noise, that one step may bring."""


def _simultaneous(old: Schedule, new: Schedule) -> list[tuple[MRCCoefficients, MRCCoefficients]]:
    """The pairs of coefficients that hold at the same time."""
    return [(old.at(end), new.at(end)) for end in [*sorted({*old.jumps, *new.jumps}), np.inf]]


def _check_equivalent(original: MRCTerms, process: MRCTerms) -> None:
    schedules = [each.coefficient_schedule.piecewise("a change of measure") for each in (original, process)]
    if np.linalg.eigvalsh(original.x0)[0] < _SINGULAR:
        raise CorrModelsError("a change of measure needs a nonsingular x0; blend it a little toward the identity")
    for which, each in (("original", original), ("new", process)):
        if not all(piece.satisfies("strong") for piece in each.coefficient_schedule.pieces):
            raise CorrModelsError(
                "a change of measure needs kappa c + c kappa - d a^2 to be positive semidefinite, and for "
                f'the {which} process it is not; MRC.largest_a(kappa, c, "strong") says how large a may be'
            )
    for old, new in _simultaneous(*schedules):
        still = np.flatnonzero(old.a == 0)
        for i, j in np.argwhere(np.abs(new.pull() - old.pull())[np.ix_(still, still)] > 1e-12):
            first, second = (original.names[k] if original.names else int(k) for k in still[[i, j]])
            changed = f"kappa of asset {first!r}" if i == j else f"c of the pair {(first, second)!r}"
            raise CorrModelsError(
                f"a change of measure cannot move the {changed}, where a is 0; keep it, or make a positive"
            )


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

    def __init__(self, old: MRCTerms, new: MRCTerms) -> None:
        _check_equivalent(old, new)
        self._old, self._new = old, new

    def _new_schedule(self, process: MRCTerms) -> Schedule:
        """In the order of ``process``, which a market may have changed."""
        old, new = self._old, self._new
        if old.names and process.names and set(process.names) <= set(old.names):
            old, new = old.submatrix(process.names), new.submatrix(process.names)
        same = (
            process.coefficient_schedule.is_piecewise
            and np.array_equal(old.x0, process.x0)
            and all(
                np.array_equal(getattr(ours, name), getattr(theirs, name))
                for ours, theirs in _simultaneous(old.coefficient_schedule, process.coefficient_schedule)
                for name in ("kappa", "c", "a")
            )
        )
        if not same:
            raise CorrModelsError("a change of measure's scheme applies only to the process that it was made from")
        return new.coefficient_schedule

    def check(self, process: MRCTerms) -> None:
        super().check(process)
        self._new_schedule(process)

    def _for_weights(self, process: MRCTerms, dt: float) -> float:
        rate = max(
            np.abs(new.pull() - old.pull()).max() + old.dim * old.a.max() ** 2
            for old, new in _simultaneous(process.coefficient_schedule, self._new_schedule(process))
        )
        return dt if rate * dt <= _COARSEST else _COARSEST / rate

    def accurate_step(self, process: MRCTerms, dt: float) -> float:
        return super().accurate_step(process, self._for_weights(process, dt))

    def accurate_step_with_assets(self, process: MRCTerms, dt: float) -> float:
        return super().accurate_step_with_assets(process, self._for_weights(process, dt))

    def plan(self, process: MRCTerms, times: Array, dim: int) -> Sequence[tuple[SphereStep, Array]]:
        new, planned = self._new_schedule(process), []
        for design, (start, end) in zip(super().plan(process, times, dim), itertools.pairwise(times), strict=True):
            old = process.coefficient_schedule.at((start + end) / 2)
            extra_pull = sum((piece.pull() - old.pull()) * length for piece, length in new.spans(start, end))
            planned.append((design, _pushes(old, np.asarray(extra_pull), design.spreads[0, :dim])))
        return planned

    def advance(self, process: MRCTerms, state: PackedState, step: Step) -> PackedState:
        design, pushes = step.coefficients
        noise = step.streams, step.normals.T, step.shocks.T
        weighted_sphere_step(state.packed, state.log_weights, design.drifts, design.spreads, pushes, *noise, state.work)
        return state

    def extra_variables(self, process: MRCTerms) -> Mapping[str, tuple[str, ...]]:
        return {"weight": ()}

    def extra(self, process: MRCTerms, state: PackedState, step: Step, name: str) -> Array:
        if np.isnan(state.log_weights).any():
            raise CorrModelsError(
                f"by time {step.time:.6g} a matrix was singular to within rounding, so it has no weight; "
                "move x0 and c further from singular matrices"
            )
        return np.exp(state.log_weights)
