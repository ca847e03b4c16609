"""The joint law of an asset over its forward, ``x``, and of its variance over its mean, ``u``.

``law`` holds probabilities by ``x`` and ``u``. They move by the transpose of a generator that is exact for quadratics,
so mass and means are kept however badly Feller's condition fails (Wyns and in 't Hout, 2018). Time steps are those of
the modified Craig-Sneyd scheme.
"""

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels.jit import inline, kernel

_THETA = 0.6
_NEGLIGIBLE = 1e-7
"""Where a level has less probability, its moments fade into those of its neighbour."""


@inline
def _flows(law: Array, x: Array, rates: Array, u_rates: Array, cross: Array, out: Array) -> None:
    """The rate of change of ``law``: along ``x``, along ``u``, and from their correlation."""
    n, m = law.shape
    for i in range(n):
        below, above = max(i - 1, 0), min(i + 1, n - 1)  # the rates are 0 at the ends
        for j in range(m):
            arriving = rates[0, below, j] * law[below, j] + rates[1, above, j] * law[above, j]
            out[0, i, j] = arriving - (rates[0, i, j] + rates[1, i, j]) * law[i, j]
            out[1, i, j] = out[2, i, j] = 0.0
        for j in range(m - 1):
            flow = u_rates[0, j] * law[i, j] - u_rates[1, j + 1] * law[i, j + 1]
            out[1, i, j] -= flow
            out[1, i, j + 1] += flow
    lean = 1 if cross.sum() < 0 else 0  # each cell is crossed along the diagonal that the correlation favours
    for i in range(n - 1):
        left, right = cross[i] / (x[i + 1] - x[i]), cross[i + 1] / (x[i + 1] - x[i])
        for j in range(m - 1):
            a, b = j + lean, j + 1 - lean
            flow = left * u_rates[2 + lean, a] * law[i, a] + right * u_rates[3 - lean, b] * law[i + 1, b]
            out[2, i, j] += flow
            out[2, i + 1, j + 1] += flow
            out[2, i, j + 1] -= flow
            out[2, i + 1, j] -= flow


@inline
def _solve(law: Array, up: Array, down: Array, weight: float, carry: Array) -> None:
    """An implicit step along the first axis, in place."""
    n, m = law.shape
    for j in range(m):
        pivot = 1 / (1 + weight * up[0, j])
        law[0, j], carry[0, j] = law[0, j] * pivot, weight * down[1, j] * pivot
    for i in range(1, n):
        above = min(i + 1, n - 1)
        for j in range(m):
            inflow = weight * up[i - 1, j]
            pivot = 1 / (1 + weight * (up[i, j] + down[i, j]) - inflow * carry[i - 1, j])
            law[i, j], carry[i, j] = (law[i, j] + inflow * law[i - 1, j]) * pivot, weight * down[above, j] * pivot
    for i in range(n - 2, -1, -1):
        for j in range(m):
            law[i, j] += carry[i, j] * law[i + 1, j]


@inline
def _solve_rows(law: Array, up: Array, down: Array, weight: float, carry: Array) -> None:
    """As ``_solve``, along the second axis, whose rates every row shares."""
    n, m = law.shape
    for j in range(m):
        before = max(j - 1, 0)
        inflow = weight * up[before] if j else 0.0
        pivot = 1 / (1 + weight * (up[j] + down[j]) - inflow * carry[before])
        carry[j] = weight * down[min(j + 1, m - 1)] * pivot
        for i in range(n):
            law[i, j] = (law[i, j] + inflow * law[i, before]) * pivot
    for j in range(m - 2, -1, -1):
        for i in range(n):
            law[i, j] += carry[j] * law[i, j + 1]


@kernel
def advance_law(law: Array, x: Array, u: Array, terms: Array, u_rates: Array, dt: float, stages: int) -> Array:
    """The law after ``dt``: at first order with one stage, and at second with two.

    By ``x``, ``terms`` holds the variance of its returns over ``u``, their drift over ``sqrt(u)``, and their covariance
    with ``u`` over ``u``. ``u_rates`` holds the rates of moves up and down, then each one's share of ``u`` over its
    length.
    """
    n, m = law.shape
    rates, cross, roots = np.zeros((2, n, m)), np.zeros(n), np.sqrt(u)
    for i in range(1, n - 1):
        left, right = x[i] - x[i - 1], x[i + 1] - x[i]
        spread, drift, cross[i] = terms[0, i] * x[i] ** 2, terms[1, i] * x[i], terms[2, i] * x[i]
        up, down = 1 / (right * (left + right)), 1 / (left * (left + right))
        for j in range(m):
            rates[0, i, j] = (spread * u[j] + drift * left * roots[j]) * up
            rates[1, i, j] = (spread * u[j] - drift * right * roots[j]) * down
    flows, later, new, carry = np.zeros((3, n, m)), np.zeros((3, n, m)), np.zeros((n, m)), np.zeros((n, m))
    for stage in range(stages):
        _flows(new if stage else law, x, rates, u_rates, cross, later if stage else flows)
        last = later if stage else flows
        for i in range(n):
            for j in range(m):
                change = last[0, i, j] + last[1, i, j] - flows[0, i, j] - flows[1, i, j]
                explicit = (1 - _THETA) * flows[0, i, j] + flows[1, i, j] + 0.5 * (flows[2, i, j] + last[2, i, j])
                new[i, j] = law[i, j] + dt * (explicit + (0.5 - _THETA) * change)
        _solve(new, rates[0], rates[1], _THETA * dt, carry)
        for i in range(n):
            for j in range(m):
                new[i, j] -= _THETA * dt * flows[1, i, j]
        _solve_rows(new, u_rates[0], u_rates[1], _THETA * dt, carry[0])
    return new


@kernel
def given_level(law: Array, u: Array) -> Array:
    """The means of ``u`` and of its root, given ``x``. They level off where ``x`` has no probability."""
    n, m = law.shape
    sums, roots = np.zeros((4, n)), np.sqrt(u)
    for i in range(n):
        for j in range(m):
            sums[0, i] += law[i, j] * u[j]
            sums[1, i] += law[i, j] * roots[j]
            sums[2, i] += law[i, j]
            sums[3, i] -= min(law[i, j], 0.0)
    centre, held = 0, sums[2, 0]
    while held < 0.5 and centre < n - 1:
        centre += 1
        held += sums[2, centre]
    out = np.ones((2, n))
    for row in range(2):
        for side in (-1, 1):
            mean = 1.0
            for i in range(centre, n if side > 0 else -1, side):
                doubt = _NEGLIGIBLE + sums[3, i] ** 2 / (abs(sums[2, i]) + _NEGLIGIBLE)
                mean = (max(sums[row, i], 0.0) + doubt * mean) / (max(sums[2, i], 0.0) + doubt)
                out[row, i] = mean
    return out
