"""Steps of the squared Bessel process, and of the Wishart process that moves one row.

With Gaussian draws they are exact. With draws that match five Gaussian moments they are of second order.
"""

from corrmodels._checks import Array
from corrmodels.kernels.elementary import log
from corrmodels.kernels.jit import inline
from corrmodels.kernels.lanes import Lanes, load, splat, sqrt, store, where


@inline
def squared_bessel_step(start: Lanes, root_t: Lanes, first: Lanes, second: Lanes, uniform: Lanes) -> Lanes:
    """``Z`` after ``root_t^2``, where ``dZ = 2 sqrt(Z) dW``, from two draws and a uniform.

    The law is a Poisson mixture of gammas. If the first arrival comes too late, ``Z`` is absorbed at 0;
    otherwise it is the squared length of a plane Brownian motion, from what that arrival leaves of ``start``.
    """
    left = start + 2.0 * root_t * root_t * log(uniform)
    along, across = sqrt(left) + root_t * first, root_t * second
    return where(left > 0.0, along * along + across * across, 0.0)


@inline
def wishart_last_row(tile: Array, dim: int, root_t: Lanes, noise: Array, uniform: Lanes, extra: Lanes) -> Lanes:
    """Move the last row ``(w, r)`` of a lower factor by ``dim + 1`` draws, and return its squared length.

    ``w`` is a Brownian motion and ``r^2`` a squared Bessel process. ``extra`` is added to ``r^2``: 0 for
    ``dim - 1`` degrees of freedom, and for more, ``t`` times a chi-square variable with the excess.
    """
    last, total = dim - 1, splat(0.0)
    root = load(tile, (last, last))
    square = squared_bessel_step(root * root, root_t, load(noise, last), load(noise, dim), uniform) + extra
    store(tile, (last, last), sqrt(square))
    for k in range(last):
        entry = load(tile, (last, k)) + root_t * load(noise, k)
        store(tile, (last, k), entry)
        total += entry * entry
    return total + square
