"""The reverse of ``CatchUp``: from derivatives in the blends that mixed each step to those in the index."""

from collections.abc import Callable

import numpy as np

from corrmodels._checks import Array
from corrmodels.engine.trace import HIGHEST_BLEND, Following
from corrmodels.greeks.adjoint.record import Record

_NUDGE = 0.002

Weighing = Callable[[int, Array, Array], tuple[np.ndarray, Array]]
"""From a step's number, levels and blends: on each path, the two parameters that the blend has, and their weights."""


class Reading:
    """A step's function at some levels: its ``values``, their ``slopes`` in the index, and the ``weights`` of a fit."""

    def __init__(self, step: Following, number: int, levels: Array, index: Array, weigh: Weighing | None) -> None:
        above, below = (step.function(levels * (1 + nudge)) for nudge in (_NUDGE, -_NUDGE))
        self.values, self.slopes = (above + below) / 2, (above - below) / (2 * _NUDGE * index)
        self.weights = weigh and weigh(number, levels, self.values)


class Follower:
    """What every sweep shares of one blend that follows the index: each step's reading at its start and its end."""

    def __init__(self, record: Record, which: int, weigh: Weighing | None) -> None:
        self.steps, index = [each[which] for each in record.following], record.index_levels
        self.lengths = np.diff(record.plan.times).tolist()
        levels = [step.levels for step in self.steps] + [self.steps[-1].levels * index[-1] / index[-2]]
        self.readings = [
            [Reading(step, k, levels[at], index[at], weigh) for at in (k, k + 1)] for k, step in enumerate(self.steps)
        ]
        self.record = record
        self.is_free = [(step.used > step.low) & (step.used < 1) for step in self.steps]


class _Factor:
    """One sweep's derivatives in a factor that reverts to what follows the index, and in what that factor owes."""

    def __init__(self, follower: Follower) -> None:
        self._follower = follower
        self._steps = [step.reversion for step in follower.steps if step.reversion]
        self._in_value: Array | float = 0.0
        self._in_owed: Array | float = 0.0

    def observe(self, number: int, toward_ones: Array) -> None:
        self._in_value = self._in_value + toward_ones / np.maximum(1 - self._steps[number].end, 1e-9)

    def in_target(self, number: int, in_used: Array, in_shocks: Array) -> Array:
        """Go back through a step, from the derivative in what mixed it."""
        step, lengths, record = self._steps[number], self._follower.lengths, self._follower.record
        dt, in_owed, in_average = lengths[number], self._in_owed, in_used
        if step.missed:
            added = record.exposures[number].in_blend(record.ties[number], in_shocks)
            in_used = in_used + added / np.maximum(1 - step.used, 1 - HIGHEST_BLEND)
            passed = (in_used - dt * in_owed) * ((step.used > 0) & (step.used < 1))
            in_average, self._in_owed = passed + dt * in_owed, in_owed + passed / max(dt, lengths[max(number - 1, 0)])
        in_surprise = step.missed * dt * in_owed
        in_end = self._in_value + in_surprise
        self._in_value = in_end * step.in_start - step.decay * in_surprise + step.average_decay * in_average
        return in_end * step.in_target - (1 - step.decay) * in_surprise + (1 - step.average_decay) * in_average


class Arrears:
    """One sweep's derivative in what a ``Follower`` owes. Those in the fit's parameters add to ``in_fit``."""

    def __init__(self, follower: Follower, in_fit: Array | None) -> None:
        self._follower, self._in_fit = follower, in_fit
        self._in_owed: Array | float = 0.0
        self._factor = _Factor(follower) if follower.steps[0].reversion else None
        self._paths = np.arange(len(follower.steps[0].used))

    def _through(self, reading: Reading, derivative: Array | float) -> Array:
        if self._in_fit is not None and reading.weights:
            for parameters, weights in zip(*reading.weights, strict=True):
                self._in_fit[parameters, self._paths] += weights * derivative
        return reading.slopes * derivative

    def at_end(self, number: int, toward: Array | None) -> Array:
        """The derivative in the index at the end of a step. ``toward`` is as in ``Seeds``."""
        follower = self._follower
        reading, derivative = follower.readings[number][1], follower.lengths[number] / 2 * self._in_owed
        if toward is not None and self._factor:
            self._factor.observe(number, toward[0])
        elif toward is not None:
            inward = (reading.values < 0) & follower.steps[number].two_sided
            room = np.maximum(1 - np.where(inward, -reading.values, reading.values), 1e-6)
            derivative = derivative + np.where(inward, -toward[1], toward[0]) / room
        return self._through(reading, derivative)

    def at_start(self, number: int, in_shocks: Array) -> Array:
        """The derivative in the index at the start of a step, from those in its shocks."""
        follower, in_owed = self._follower, self._in_owed
        dt, before = follower.lengths[number], follower.lengths[max(number - 1, 0)]
        in_used = np.einsum("ip,ip->p", in_shocks, follower.steps[number].slopes)
        if self._factor:
            in_used = self._factor.in_target(number, in_used, in_shocks)
        passed = (in_used - dt * in_owed) * follower.is_free[number]
        self._in_owed = in_owed + passed / max(dt, before)
        return self._through(follower.readings[number][0], passed + dt / 2 * in_owed)
