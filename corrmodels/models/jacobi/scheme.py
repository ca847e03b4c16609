"""The scheme of the Jacobi model."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from corrmodels._checks import Array
from corrmodels.engine.step import Step
from corrmodels.engine.trace import Reversion
from corrmodels.market.market import Market
from corrmodels.models.catch_up import Arrears, CatchUp
from corrmodels.models.decay import decay_integral
from corrmodels.models.jacobi.kernels import jacobi_step, pulled, tie_to_index
from corrmodels.models.local.process import LocalCorrelation
from corrmodels.models.one_factor import BaseVariance, FactorScheme, Mix, OneFactorProcess
from corrmodels.models.process import CorrelationProcess

# The make-up of the index's noise drifts slowly, and reading it costs as much as a step. Holding it this long
# lowers the leverage by a few thousandths of itself at most, and does not touch rho's own law.
_HELD_YEARS, _HELD_STEPS = 1 / 12, 21
_NUDGE = 0.005


class JacobiTerms(OneFactorProcess):
    """What the scheme reads of ``JacobiCorrelation``."""

    rho0: float
    kappa: float
    target: float | LocalCorrelation
    a: float
    leverage: float


class _Weights(NamedTuple):
    """What a step keeps of ``rho - target`` at its end and on average, and what it keeps of the leverage."""

    decay: float
    average_decay: float
    leverage_share: float
    missed_share: float
    """Of the surprise in ``rho`` at the end, what the average over the step has, as the index's return sees it."""
    variance_weights: Array


@functools.lru_cache(maxsize=1024)
def _weights(kappa: float, a: float, dt: float) -> _Weights:
    powers, average = np.arange(3), float(exprel(-kappa * dt))
    weights = a**2 * np.exp(-powers * kappa * dt) * decay_integral((2 - powers) * kappa + a**2, dt)
    tied = min(average / math.sqrt(exprel(-2 * kappa * dt)), 1)
    missed = (1 / average - 1) / (kappa * dt) if kappa * dt > 1e-6 else 0.5
    return _Weights(math.exp(-kappa * dt), average, tied, missed * tied**2, weights)


def _slopes(function: Callable[[Array], Array], values: Array) -> Array:
    """By differences, which count the jumps of the law near its bounds."""
    above, below = np.minimum(values + _NUDGE, 1.0), np.maximum(values - _NUDGE, 0.0)
    return (function(above) - function(below)) / (above - below)


def _reversion(rho: Array, target: Array, noise: Array, used: Array, terms: _Weights, is_tied: bool) -> Reversion:
    rest = noise, terms.decay, terms.variance_weights
    in_start = _slopes(lambda moved: jacobi_step(moved, target, *rest), rho)
    in_target = _slopes(lambda moved: jacobi_step(rho, moved, *rest), target)
    end = jacobi_step(rho, target, *rest)
    return Reversion(used, end, in_start, in_target, terms.decay, terms.average_decay, terms.missed_share * is_tied)


class _IndexNoise:
    """Each asset's part in the index's noise, and that noise's variance where ``rho`` is 0 and where it is 1."""

    def __init__(self, step: Step, market: Market, variance: BaseVariance) -> None:
        if step.variances is None:
            exposures, (self.highs, _) = step.index_exposures()
        else:
            exposures = step.spots * np.sqrt(step.variances) * market.index_units
            self.highs = exposures.sum(axis=1) ** 2
        self.exposures, self.time = np.ascontiguousarray(exposures.T), step.time
        self.read_base(step, variance)

    def read_base(self, step: Step, variance: BaseVariance) -> None:
        self.lows, self.base_time = np.ascontiguousarray(variance(self.exposures.T), dtype=float), step.time

    def is_stale(self, step: Step) -> bool:
        return step.number % _HELD_STEPS == 0 or step.time - self.time >= _HELD_YEARS or step.variances is not None


@dataclass
class _State:
    rho: Array
    target: Array
    base_is_held_for: float
    """In years: a base that is a process is read at every third step of its own default length."""
    index: _IndexNoise | None = None
    catch_up: CatchUp = field(default_factory=CatchUp)
    arrears: Arrears = field(default_factory=Arrears)


class JacobiMatched(FactorScheme[JacobiTerms, _State]):
    """Gives ``rho`` its exact conditional mean and variance at any step, and keeps it within 0 and 1.

    The assets are mixed by the expected average of ``rho`` over the step. What that misses of a move with the
    index, through leverage or a local target, the next steps make up.
    """

    family = "Jacobi"
    own_normals = 1

    def mixes_at_midstep(self) -> bool:
        return True

    def is_traceable(self, process: JacobiTerms) -> bool:
        return True

    def start(self, process: JacobiTerms, step: Step) -> _State:
        target = 0.0 if isinstance(process.target, LocalCorrelation) else process.target
        held = 2.5 * process.base.resolution().dt if isinstance(process.base, CorrelationProcess) else math.inf
        return _State(np.full(step.n_paths, process.rho0), np.full(step.n_paths, target), held)

    def _rho(self, process: JacobiTerms, state: _State, step: Step) -> Array:
        return state.rho

    def move(self, process: JacobiTerms, state: _State, step: Step, mix: Mix, variance: BaseVariance) -> None:
        if isinstance(process.target, LocalCorrelation):
            state.target = process.target.rho_over_step(state.catch_up, step)
        terms, before, noise = _weights(process.kappa, process.a, step.dt), state.rho, step.normals.T[-1]
        average = pulled(before, state.target, terms.average_decay)
        used, own = average, noise
        is_tied = bool(process.leverage) and step.market is not None
        if is_tied:
            index, used = self._index_noise(state, step, variance), state.arrears.paid(average, step.dt, 0.0)
        mix(used)
        if is_tied:
            leverage = process.leverage * terms.leverage_share
            noise = tie_to_index(own, leverage, used, index.exposures, index.lows, index.highs, step.shocks.T)
        state.rho = jacobi_step(before, state.target, noise, terms.decay, terms.variance_weights)
        if is_tied:
            state.arrears.owe(terms.missed_share, state.rho, pulled(before, state.target, terms.decay))
        if step.trace and isinstance(process.target, LocalCorrelation):
            step.trace.follows(*state.catch_up.latest, step.shocks.T, two_sided=False)
            step.trace.following[-1].reversion = _reversion(before, state.target, noise, used, terms, is_tied)
        if step.trace and is_tied:
            fresh = step.shocks.T if index.time == step.time else None
            step.trace.tied(index.exposures, index.lows + used * (index.highs - index.lows), own, leverage, fresh)

    def _index_noise(self, state: _State, step: Step, variance: BaseVariance) -> _IndexNoise:
        assert step.market is not None
        if state.index is None or state.index.is_stale(step):
            state.index = _IndexNoise(step, step.market, variance)
        elif step.time - state.index.base_time >= state.base_is_held_for:
            state.index.read_base(step, variance)
        return state.index
