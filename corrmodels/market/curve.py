"""Discount and growth curves."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from corrmodels._checks import Array, array, number
from corrmodels._errors import CorrModelsError


@dataclass(frozen=True, eq=False, init=False)
class Curve:
    """Positive factors by time: 1 today, log-linear between pillars, at the last rate beyond them."""

    times: Array
    factors: Array

    def __init__(self, times: ArrayLike, factors: ArrayLike) -> None:
        pillars, values = array(times, "a curve's times", ndim=1), array(factors, "a curve's factors", ndim=1)
        if pillars.size == 0 or pillars.size != values.size:
            raise CorrModelsError("a curve needs at least one time, and one factor for each time")
        if (np.diff(pillars, prepend=0.0) <= 0).any():
            raise CorrModelsError("a curve's times must be positive and increasing; today's factor is always 1")
        if (values <= 0).any():
            raise CorrModelsError(f"a curve's factors must be positive, not {values.min():g}")
        object.__setattr__(self, "times", pillars)
        object.__setattr__(self, "factors", values)

    @classmethod
    def exponential(cls, rate: float) -> "Curve":
        """The curve ``exp(rate * t)``: pass ``-r`` for discounting and ``r - q`` for growth."""
        return cls([1.0], [np.exp(number(rate, "rate"))])

    def __call__(self, t: ArrayLike) -> Array:
        t = np.asarray(t, dtype=float)
        times, logs = np.append(0.0, self.times), np.append(0.0, np.log(self.factors))
        last_rate = (logs[-1] - logs[-2]) / (times[-1] - times[-2])
        return np.exp(np.interp(t, times, logs) + last_rate * np.maximum(t - times[-1], 0.0))

    def __mul__(self, other: "Curve") -> "Curve":
        """The curve whose rates are the sums of theirs; ``/`` gives their differences."""
        if not isinstance(other, Curve):
            return NotImplemented
        bent = [curve.times for curve in (self, other) if curve.times.size > 1]
        times = np.unique(np.concatenate(bent)) if bent else np.ones(1)
        return Curve(times, self(times) * other(times))

    def __truediv__(self, other: "Curve") -> "Curve":
        return self * Curve(other.times, 1 / other.factors) if isinstance(other, Curve) else NotImplemented
