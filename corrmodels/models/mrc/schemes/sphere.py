"""What the fast MRC schemes share: an affine drift, a step of each row on its sphere, and another drift."""

from typing import NamedTuple

import numpy as np

from corrmodels._checks import Array
from corrmodels.engine.step import Step
from corrmodels.kernels.packed import MOST_PADDING, lower_entries
from corrmodels.models.mrc.coefficients import MRCCoefficients
from corrmodels.models.mrc.kernels.sphere import sphere_step
from corrmodels.models.mrc.schemes.base import MRCTerms, SplittingScheme
from corrmodels.models.mrc.schemes.splitting import Splitting
from corrmodels.models.packed import PackedState


class SphereStep(NamedTuple):
    """The leading arguments of the kernel."""

    drifts: Array
    spreads: Array
    gaussian: bool


class SphereScheme(SplittingScheme):
    """An MRC scheme that runs on the sphere kernel, and so needs the fast condition."""

    _condition = "fast"

    def _needs_gaussians(self, splitting: Splitting) -> bool:
        return False

    def _design(self, coefficients: MRCCoefficients, dt: float) -> SphereStep:
        dim = coefficients.dim
        spreads = np.zeros((2, dim + MOST_PADDING))
        if dim == 1:  # there is nothing to move, and noise could flip the shock's sign
            return SphereStep(lower_entries(np.zeros((4, 1, 1))), spreads, False)
        splitting = self._splitting(coefficients, dt)
        spreads[:, :dim] = np.sqrt([splitting.noise, splitting.shock_noise])
        drifts = lower_entries(np.array([*splitting.before, *splitting.after]))
        return SphereStep(drifts, spreads, self._needs_gaussians(splitting))

    def advance(self, process: MRCTerms, state: PackedState, step: Step) -> PackedState:
        normals = None if step.market is None else step.normals.T
        sphere_step(state.packed, *step.coefficients, step.streams, normals, step.shocks.T, state.work)
        return state
