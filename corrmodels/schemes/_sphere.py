"""What the fast MRC schemes share: an affine drift, a step of each row on its sphere, and another drift."""

from typing import Any, NamedTuple

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels import linalg
from corrmodels.kernels.sphere import sphere_step
from corrmodels.schemes._mrc import Drift, MRCScheme, remaining_drift  # noqa: F401
from corrmodels.schemes._packed import PackedScheme, PackedState
from corrmodels.schemes.step import Step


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


class SphereScheme(MRCScheme, PackedScheme):
    """An MRC scheme that runs on the sphere kernel, and so needs the fast condition."""

    _condition = "fast"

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
