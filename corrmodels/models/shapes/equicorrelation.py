"""A user's process with one correlation on each path."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from corrmodels._checks import Array
from corrmodels.engine.scheme import Scheme, StateT
from corrmodels.engine.step import Step
from corrmodels.kernels.one_factor import mix_equicorrelated
from corrmodels.market.correlation import ROUNDING
from corrmodels.models.process import CorrelationProcess, OwnSteps
from corrmodels.models.shapes.by_path import by_path, refusal


class EquicorrelationProcess(CorrelationProcess[StateT]):
    """A base for your own process in which all pairs share one ``rho`` on each path. A step costs O(d).

    Override ``start``, ``evolve`` and, in place of ``correlation``, ``rho_on_paths``.
    """

    @abstractmethod
    def rho_on_paths(self, state: StateT, step: Step) -> ArrayLike:
        """``rho`` at ``step.time``, from ``-1 / (step.dim - 1)`` to 1: one for each path, or one for all."""

    def correlation(self, state: StateT, step: Step) -> Array:
        return np.where(np.eye(step.dim, dtype=bool), 1.0, _rho(self, state, step)[:, None, None])

    def default_scheme(self) -> Scheme[Self, Any]:
        has_other_matrices = type(self).correlation is not EquicorrelationProcess.correlation
        return OwnSteps() if has_other_matrices else EquicorrelationSteps()


def _rho(process: Any, state: Any, step: Step) -> Array:
    rho = by_path(process, process.rho_on_paths(state, step), step, "rho").astype(float, copy=False)
    least = -1 / max(step.dim - 1, 1)
    for extreme in (rho.min(), rho.max()):
        if not least - ROUNDING <= extreme <= 1 + ROUNDING:
            raise refusal(process, step, f"a rho of {extreme:.12g}; {step.dim} assets allow {least:.6g} to 1")
    return np.minimum(rho, 1.0)


class EquicorrelationSteps(OwnSteps[StateT]):
    """The process's own steps, with no matrix formed."""

    def state_size(self, process: CorrelationProcess[StateT], dim: int) -> int:
        return 0

    def advance(self, process: CorrelationProcess[StateT], state: StateT, step: Step) -> StateT:
        mix_equicorrelated(_rho(process, state, step), step.normals.T, step.shocks.T)
        return process.evolve(state, step)

    def pair_sum(self, process: CorrelationProcess[StateT], state: StateT, step: Step, weights: Array) -> Array:
        own = np.trace(weights)
        return own + _rho(process, state, step) * (weights.sum() - own)

    def basket_variance(
        self, process: CorrelationProcess[StateT], state: StateT, step: Step, exposures: Array
    ) -> Array:
        own = np.einsum("pi,pi->p", exposures, exposures)
        return own + _rho(process, state, step) * (exposures.sum(axis=1) ** 2 - own)

    def extra_variables(self, process: CorrelationProcess[StateT]) -> Mapping[str, tuple[str, ...]]:
        return {"rho": ()}

    def extra(self, process: CorrelationProcess[StateT], state: StateT, step: Step, name: str) -> Array:
        return _rho(process, state, step)
