"""The second-order scheme of the paper's appendix."""

import numpy as np

from corrmodels._checks import Array
from corrmodels.models.mrc.kernels.ball import ball_rows
from corrmodels.models.mrc.schemes.row_by_row import RowByRowScheme

_FORGOTTEN = 100.0
"""After this much of its own clock, a row has its limiting law to within rounding."""


class DirectSecondOrder(RowByRowScheme):
    """Second-order splitting for any MRC process that makes no use of Wishart processes, O(d^3) a step.

    As ``SecondOrder``, but a row's generator is split into one part for each coordinate and the radius.
    Each takes Ninomiya and Victoir's step, except that a radius near 1 takes one that matches two moments.
    That needs ``a^2 dt <= 0.4``, so a row takes a longer step in parts.
    """

    _move_rows = staticmethod(ball_rows)

    def _clocks(self, elapsed: Array, dim: int) -> Array:
        return np.minimum(elapsed, _FORGOTTEN)
