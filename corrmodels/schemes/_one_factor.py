"""Schemes for matrices of the form ``(1 - rho) B + rho * ones``, with one ``rho`` on each path."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels.blend import blend_shocks
from corrmodels.kernels.mixing import mix_lower, shared_quadratic_form
from corrmodels.kernels.one_factor import mix_equicorrelated
from corrmodels.schemes._constant import lower_factor
from corrmodels.schemes.scheme import Scheme
from corrmodels.schemes.step import Step


def base_variance(process: Any, exposures: Array) -> Array:
    """``v' B v`` on each path, for ``exposures`` by path and asset."""
    if process.base is None:
        return np.einsum("pi,pi->p", exposures, exposures)
    return shared_quadratic_form(process.base, np.ascontiguousarray(exposures.T))


class OneFactorScheme(Scheme):
    """O(d) a step where ``B`` is the identity, and O(d^2) on a base matrix."""

    @abstractmethod
    def _rho(self, process: Any, state: Any, step: Step) -> Array:
        """Each path's ``rho`` at ``step.time``."""

    def plan(self, process: Any, times: Array, dim: int) -> Sequence[Array | None]:
        return [None if process.base is None else lower_factor(process.base)] * (len(times) - 1)

    def n_normals(self, process: Any, dim: int) -> int:
        return dim + (process.base is not None)

    def state_size(self, process: Any, dim: int) -> int:
        return 0

    def _mix(self, rho: Array, step: Step) -> None:
        normals, shocks = step.normals.T, step.shocks.T
        if step.coefficients is None:
            mix_equicorrelated(rho, normals, shocks)
        else:  # the first normal is the common one
            mix_lower(step.coefficients, normals[1:], shocks)
            blend_shocks(rho, normals, shocks)

    def correlation(self, process: Any, state: Any, step: Step) -> Array:
        base = process._base_or_identity(step.dim)
        return base + self._rho(process, state, step)[:, None, None] * (1 - base)

    def pair_sum(self, process: Any, state: Any, step: Step, weights: Array) -> Array:
        base = np.trace(weights) if process.base is None else (weights * process.base).sum()
        return base + self._rho(process, state, step) * (weights.sum() - base)

    def basket_variance(self, process: Any, state: Any, step: Step, exposures: Array) -> Array:
        base = base_variance(process, exposures)
        return base + self._rho(process, state, step) * (exposures.sum(axis=1) ** 2 - base)

    def extra_variables(self, process: Any) -> Mapping[str, tuple[str, ...]]:
        return {"rho": ()}

    def extra(self, process: Any, state: Any, step: Step, name: str) -> Array:
        return self._rho(process, state, step)


class LocalEuler(OneFactorScheme):
    """Holds a local correlation, through each step, at its value at the start."""

    family = "local"

    def start(self, process: Any, step: Step) -> None:
        return None

    def _rho(self, process: Any, state: None, step: Step) -> Array:
        return process._rho_on_paths(step, -1 / max(step.dim - 1, 1) if process.base is None else 0.0)

    def advance(self, process: Any, state: None, step: Step) -> None:
        self._mix(self._rho(process, state, step), step)
