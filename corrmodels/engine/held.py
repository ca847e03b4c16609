"""Two rates: a process on a coarse grid of its own, ahead of assets that take finer steps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple

import numpy as np

from corrmodels._checks import Array
from corrmodels.engine.grid import step_numbers
from corrmodels.engine.scheme import ProcessT, Scheme, StateT
from corrmodels.engine.step import Step
from corrmodels.kernels.duals import packed_duals
from corrmodels.kernels.held import factored_form, factorise_means, mix_packed
from corrmodels.kernels.lanes import aligned_zeros
from corrmodels.kernels.linalg import Work, new_work
from corrmodels.kernels.packed import packed_size
from corrmodels.kernels.random import fill_normals

_LONGEST = 1 / 24
_PERIODS_IN_A_TRADE = 12
_DEVIATION_ERROR = 0.001
_FEWEST_STEPS_IN_A_PERIOD = 1.7
"""With fewer on average, the second factorisation costs more than the periods save."""


def accurate_hold(speed: float, volatility: float) -> float:
    """The longest period for entries that revert at ``speed`` and move with ``volatility``.

    The trapezoid rule takes about ``volatility * speed * period^2 / 12`` off the deviation of a quarter's average.
    """
    speed = max(speed, 1.0)
    return min(_LONGEST, 0.5 / speed, math.sqrt(12 * _DEVIATION_ERROR / max(volatility * speed, 1e-9)))


def period_ends(times: Array, longest: float, lives: Array, breakpoints: Sequence[float]) -> list[int] | None:
    """The numbers of the times that cut the grid into periods, or None if too few steps would share one.

    ``lives`` holds each trade's first and last time, between which there must be several periods.
    """
    limits = np.full(len(times) - 1, longest)
    for first, last in np.unique(lives, axis=0):
        during = limits[slice(*step_numbers(times, np.array([first, last])))]
        np.minimum(during, (last - first) / _PERIODS_IN_A_TRADE, out=during)
    forced, ends, limit = set(step_numbers(times, np.array(breakpoints))), [0], math.inf
    for number, own in enumerate(limits.tolist()):
        limit = min(limit, own)
        if number > ends[-1] and (number in forced or times[number + 1] - times[ends[-1]] > limit * (1 + 1e-6)):
            ends.append(number)
            limit = own
    return [*ends, len(limits)] if len(limits) >= _FEWEST_STEPS_IN_A_PERIOD * len(ends) else None


class _Period(NamedTuple):
    number: int
    start: float
    length: float
    coefficients: Any


@dataclass
class _State(Generic[StateT]):
    """The process's own state and step, which stand at the end of period ``number``, and that period's factors."""

    own: StateT
    step: Step
    matrices: Array
    """Those of ``own``, packed. They end one period and begin the next."""
    factors: Array
    work: Work
    number: int = -1


class Held(Scheme[ProcessT, _State[StateT]]):
    """Steps ``own`` from one of ``ends`` to the next, and mixes the steps between by the mean of the two matrices.

    It suits a process that does not read the assets, and whose noise is independent of theirs. Its matrices are
    known at ``ends`` alone.
    """

    def __init__(self, own: Scheme[ProcessT, StateT], ends: Sequence[int]) -> None:
        self.own, self.ends = own, ends

    def plan(self, process: ProcessT, times: Array, dim: int) -> Sequence[_Period]:
        ends = times[list(self.ends)]
        terms = zip(ends[:-1].tolist(), np.diff(ends).tolist(), self.own.plan(process, ends, dim), strict=True)
        periods = [_Period(number, *each) for number, each in enumerate(terms)]
        return [periods[number - 1] for number in np.searchsorted(self.ends, np.arange(1, times.size))]

    def state_size(self, process: ProcessT, dim: int) -> int:
        return self.own.state_size(process, dim) + packed_size(dim)

    def start(self, process: ProcessT, step: Step) -> _State[StateT]:
        alone = step.without_assets(self.own.n_normals(process, step.dim))
        own = self.own.start(process, alone)
        matrices = self.own.packed(process, own, alone)
        return _State(own, alone, matrices, aligned_zeros(matrices.shape), new_work(step.dim))

    def advance(self, process: ProcessT, state: _State[StateT], step: Step) -> _State[StateT]:
        period, alone = step.coefficients, state.step
        if period.number != state.number:
            state.number = period.number
            alone.number, alone.time, alone.dt, alone.coefficients = period
            state.factors[:] = state.matrices
            if not self.own.normals_only_mix:
                fill_normals(alone.streams, alone.normals.T)
            state.own = self.own.advance(process, state.own, alone)
            state.matrices = self.own.packed(process, state.own, alone)
            factorise_means(state.factors, state.matrices, state.work)
        mix_packed(state.factors, step.normals.T, step.shocks.T, state.work[1])
        if step.trace:
            packed_duals(state.factors, step.normals.T, step.trace.duals, state.work[1])
        return state

    def mixes_at_midstep(self) -> bool:
        return True

    def is_traceable(self, process: ProcessT) -> bool:
        return True

    def basket_variance(self, process: ProcessT, state: _State[StateT], step: Step, exposures: Array) -> Array:
        """On the line between the period's two matrices, for a scheme or a fit that is built on this one."""
        known, period = self.own.basket_variance(process, state.own, state.step, exposures), step.coefficients
        if period.number != state.number:  # the period has yet to begin
            return known
        mean = factored_form(state.factors, np.ascontiguousarray(exposures.T))
        return known + 2 * (1 - (step.time - period.start) / period.length) * (mean - known)

    def correlation(self, process: ProcessT, state: _State[StateT], step: Step) -> Array:
        return self.own.correlation(process, state.own, state.step)

    def pair_sum(self, process: ProcessT, state: _State[StateT], step: Step, weights: Array) -> Array:
        return self.own.pair_sum(process, state.own, state.step, weights)
