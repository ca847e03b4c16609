"""What the fast MRC schemes share: an affine drift, a step of each row on its sphere, and another drift."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError
from corrmodels.analytics.mrc_coefficients import MRCCoefficients, decay_integral, pair_sums
from corrmodels.kernels import linalg
from corrmodels.kernels.lanes import LANES, aligned_zeros
from corrmodels.kernels.sphere import sphere_step
from corrmodels.schemes.scheme import Scheme
from corrmodels.schemes.step import Step


class Drift(NamedTuple):
    """``X -> slope * X + offset``, entry by entry, off the diagonal."""

    slope: Array
    offset: Array


class SphereStep(NamedTuple):
    """The leading arguments of the kernel."""

    drifts: Array
    spreads: Array
    gaussian: bool

    @classmethod
    def of(
        cls, before: Drift, spread: Array, shock_spread: Array, after: Drift, gaussian: bool = False
    ) -> "SphereStep":
        drifts = np.array([linalg.lower_entries(part) for part in (*before, *after)])
        return cls(drifts, np.array([spread, shock_spread]), gaussian)


class PackedState(NamedTuple):
    """A block's matrices, and work space for the kernels."""

    packed: Array
    tile: Array
    rows: Array


def remaining_drift(coefficients: MRCCoefficients, t: float) -> Drift:
    """The flow over ``t`` of the drift that is left once the rows' Brownian motions have supplied theirs."""
    rate = pair_sums(coefficients.kappa - (coefficients.dim - 1) * coefficients.a**2 / 2)
    return Drift(np.exp(-rate * t), pair_sums(coefficients.kappa) * coefficients.c * decay_integral(rate, t))


class PackedScheme(Scheme):
    """A scheme whose state holds a correlation matrix for each path, packed for the kernels."""

    def start(self, process: Any, step: Step) -> PackedState:
        rows = aligned_zeros((3, linalg.padded(step.dim), LANES))
        return PackedState(linalg.pack(process.x0, step.n_paths), linalg.new_tile(step.dim), rows)

    def state_size(self, process: Any, dim: int) -> int:
        return linalg.packed_size(dim)

    def correlation(self, process: Any, state: PackedState, step: Step) -> Array:
        return linalg.unpack(state.packed, step.dim)

    def pair_sum(self, process: Any, state: PackedState, step: Step, weights: Array) -> Array:
        return linalg.weighted_entries(state.packed, weights)

    def basket_variance(self, process: Any, state: PackedState, step: Step, exposures: Array) -> Array:
        return linalg.quadratic_form(state.packed, np.ascontiguousarray(exposures.T))


class SphereScheme(PackedScheme):
    """An MRC scheme that runs on the sphere kernel, and so needs the fast condition."""

    family = "MRC"

    @abstractmethod
    def _design(self, coefficients: MRCCoefficients, dt: float) -> SphereStep: ...

    def check(self, process: Any) -> None:
        super().check(process)
        if not process.satisfies("fast"):
            raise CorrModelsError(
                f"{self!r} needs kappa c + c kappa - (d - 1) a^2 to be positive semidefinite, and it is not; "
                "SecondOrder works for these parameters"
            )

    def plan(self, process: Any, times: Array, dim: int) -> Sequence[SphereStep]:
        steps = np.diff(times)
        _, first, which = np.unique(np.round(np.log(steps), 9), return_index=True, return_inverse=True)
        designs = [self._design(process._coefficients, steps[k]) for k in first]
        return [designs[k] for k in which]

    def advance(self, process: Any, state: PackedState, step: Step) -> PackedState:
        sphere_step(
            state.packed,
            *step.coefficients,
            step.streams,
            step.normals.T,
            step.shocks.T,
            state.tile,
            state.rows,
        )
        return state
