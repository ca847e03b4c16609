"""The paper's general second-order scheme."""

from corrmodels._checks import Array
from corrmodels.models.mrc.kernels.row_by_row import wishart_rows
from corrmodels.models.mrc.laws.sphere import second_order_variance
from corrmodels.models.mrc.schemes.row_by_row import RowByRowScheme


class SecondOrder(RowByRowScheme):
    """Second-order splitting for any MRC process, O(d^3) a step.

    Between two half steps of the drift, each row of one Cholesky factor is rotated to the bottom, takes a
    step of a Wishart process on a changed clock, and is normalised. Needs ``kappa * dt`` well below 1.
    Coefficients that depend on the matrix are frozen over each step, which is of first order.
    """

    _move_rows = staticmethod(wishart_rows)

    def _clocks(self, elapsed: Array, dim: int) -> Array:
        return second_order_variance(elapsed, dim - 1)
