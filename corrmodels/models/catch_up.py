"""Order two for a correlation that follows the index, though a step's matrix cannot depend on its own shocks.

A step uses the value at its start, and so misses half of what the index's move does to it, on average over the
step. The next steps make that up. Only the last step's share is lost, which is of second order.
"""

from collections.abc import Callable

import numpy as np

from corrmodels._checks import Array
from corrmodels.engine.grid import Resolution
from corrmodels.kernels.blend import add_difference, draw_down

FOLLOWING = Resolution(1 / 52, 50)
"""Default steps. The kinks of a capped correlation leave a small error of first order, so they are not fewer."""

ByLevel = Callable[[Array], Array]


class Arrears:
    """For one block of paths: what is still owed, as a value times years."""

    def __init__(self) -> None:
        self._owed: Array = np.zeros(0)
        self._length = 0.0

    def owe(self, share: float, after: Array, before: Array) -> None:
        """The last step should have added ``share`` of ``after - before`` to its values."""
        add_difference(self._owed, share * self._length, after, before)

    def paid(self, own: Array, dt: float, low: float) -> Array:
        """What mixes a step of ``dt`` in place of ``own``, between ``low`` and 1.

        A short step takes only its share. What a bound cuts off stays owed.
        """
        if not self._owed.size:
            self._owed = np.zeros(own.size)
        used, self._length = draw_down(self._owed, own, dt, max(dt, self._length), low), dt
        return used


class CatchUp:
    """The arrears of a function of the index."""

    def __init__(self) -> None:
        self._last: tuple[ByLevel, Array] | None = None
        self._arrears = Arrears()

    def values(self, function: ByLevel, levels: Array, dt: float, low: float) -> Array:
        """What mixes a step of ``dt`` from ``levels``, between ``low`` and 1."""
        if self._last is not None:
            earlier, before = self._last
            self._arrears.owe(0.5, earlier(levels), before)
        own = function(levels)
        self._last = function, own
        used = self._arrears.paid(own, dt, low)
        self.latest = function, levels, used, low
        """What a trace keeps. ``greeks.adjoint.following`` is the reverse of this method."""
        return used
