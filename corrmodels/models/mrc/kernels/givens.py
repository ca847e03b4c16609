"""Reordering a Cholesky factor in O(d^2), with no pivoting, so that singular matrices need no care."""

from corrmodels._checks import Array
from corrmodels.kernels.jit import inline
from corrmodels.kernels.lanes import load, sqrt, store, where

_NEGLIGIBLE = 1e-280


@inline
def cycle_rows(tile: Array, dim: int) -> None:
    """Move the first row of a lower factor to the bottom, and restore the triangle by Givens rotations.

    The diagonal stays nonnegative, the upper triangle is not touched, and ``dim`` calls restore the order.
    """
    moved = load(tile, (0, 0))
    for k in range(dim - 1):
        left, right = load(tile, (k + 1, k)), load(tile, (k + 1, k + 1))
        square = left * left + right * right
        length, proper = sqrt(square), square > _NEGLIGIBLE
        inverse = length * (1.0 / square)  # the root and the quotient do not wait for each other
        cosine, sine = where(proper, right * inverse, 1.0), where(proper, left * inverse, 0.0)
        store(tile, (k, k), length)
        for i in range(k + 2, dim):
            left, right = load(tile, (i, k)), load(tile, (i, k + 1))
            store(tile, (i, k + 1), cosine * left - sine * right)
            store(tile, (i - 1, k), sine * left + cosine * right)
        store(tile, (dim - 1, k), sine * moved)
        moved = cosine * moved
    store(tile, (dim - 1, dim - 1), moved)
