"""What the fast MRC schemes share: an affine drift, a step of each row on its sphere, and another drift."""

from typing import Any, NamedTuple

import numpy as np

from corrmodels._checks import Array
from corrmodels.analytics.mrc_coefficients import MRCCoefficients
from corrmodels.kernels import linalg
from corrmodels.kernels.sphere import sphere_kernel
from corrmodels.schemes._mrc import SplittingScheme
from corrmodels.schemes._packed import PackedScheme, PackedState
from corrmodels.schemes._splitting import Splitting
from corrmodels.schemes.step import Step


class SphereStep(NamedTuple):
    """The leading arguments of the kernel."""

    drifts: Array
    spreads: Array
    gaussian: bool


class SphereScheme(SplittingScheme, PackedScheme):
    """An MRC scheme that runs on the sphere kernel, and so needs the fast condition."""

    _condition = "fast"

    def _needs_gaussians(self, splitting: Splitting) -> bool:
        return False

    def _design(self, coefficients: MRCCoefficients, dt: float) -> SphereStep:
        if coefficients.dim == 1:  # there is nothing to move, and noise could flip the shock's sign
            return SphereStep(np.zeros((4, 1)), np.zeros((2, 1)), False)
        splitting = self._splitting(coefficients, dt)
        drifts = np.array([linalg.lower_entries(part) for part in (*splitting.before, *splitting.after)])
        return SphereStep(drifts, np.sqrt([splitting.noise, splitting.shock_noise]), self._needs_gaussians(splitting))

    def advance(self, process: Any, state: PackedState, step: Step) -> PackedState:
        move = sphere_kernel(step.dim, mixes=step.market is not None)
        move(state.packed, *step.coefficients, step.streams, step.normals.T, step.shocks.T, state.tile, state.rows)
        return state
