"""The scheme of the Jacobi model."""

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import exprel

from corrmodels._checks import Array
from corrmodels.analytics.mrc_coefficients import decay_integral
from corrmodels.kernels.jacobi import jacobi_step, tie_to_index
from corrmodels.schemes._one_factor import OneFactorScheme, base_variance
from corrmodels.schemes.step import Step

# The make-up of the index's noise drifts slowly, and reading it costs as much as a step. Holding it this long
# leaves rho's own law exact, and lowers the leverage by a few thousandths of itself at most.
_HELD_YEARS, _HELD_STEPS = 1 / 12, 21


class _Terms(NamedTuple):
    """What a step keeps of ``rho - target`` at its end and on average, and what it keeps of the leverage."""

    decay: float
    average_decay: float
    leverage_share: float
    variance_weights: Array


@functools.lru_cache(maxsize=1024)
def _terms(kappa: float, a: float, dt: float) -> _Terms:
    powers, average = np.arange(3), float(exprel(-kappa * dt))
    weights = a**2 * np.exp(-powers * kappa * dt) * decay_integral((2 - powers) * kappa + a**2, dt)
    return _Terms(math.exp(-kappa * dt), average, min(average / math.sqrt(exprel(-2 * kappa * dt)), 1), weights)


@dataclass
class _State:
    rho: Array
    exposures: Array | None = None
    extremes: Array | None = None
    read_at: float = -math.inf


class JacobiMatched(OneFactorScheme):
    """Gives ``rho`` its exact conditional mean and variance at any step, and keeps it within 0 and 1.

    The assets are mixed by the expected average of ``rho`` over the step.
    """

    family = "Jacobi"

    def n_normals(self, process: Any, dim: int) -> int:
        return super().n_normals(process, dim) + 1

    def start(self, process: Any, step: Step) -> _State:
        return _State(np.full(step.n_paths, process.rho0))

    def _rho(self, process: Any, state: _State, step: Step) -> Array:
        return state.rho

    def advance(self, process: Any, state: _State, step: Step) -> _State:
        terms, target = _terms(process.kappa, process.a, step.dt), process._target_on_paths(step)
        average = target + terms.average_decay * (state.rho - target)
        self._mix(average, step)
        noise = step.normals.T[-1]
        if process.leverage and step.market is not None:
            if step.number % _HELD_STEPS == 0 or step.time - state.read_at >= _HELD_YEARS:
                exposures = step.spots * step.local_vols * step.market.index_units
                state.exposures, state.read_at = np.ascontiguousarray(exposures.T), step.time
                state.extremes = np.array([base_variance(process, exposures), exposures.sum(axis=1) ** 2])
            leverage = process.leverage * terms.leverage_share
            noise = tie_to_index(noise, leverage, average, state.exposures, state.extremes, step.shocks.T)
        state.rho = jacobi_step(state.rho, target, noise, terms.decay, terms.variance_weights)
        return state
