"""Crank-Nicolson steps of Dupire's forward equation, with derivatives."""

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels.jit import kernel


@kernel
def dupire_steps(
    strikes: Array, values: Array, variances: Array, steps: Array, loadings: Array, tangents: Array
) -> None:
    """Advance out-of-the-money option ``values`` on a unit forward through ``steps``, in place.

    ``strikes`` holds 1 itself, and ``variances`` is by step and strike. ``tangents``, by strike and
    parameter, are the values' derivatives. The last ``loadings.shape[1]`` parameters move the log of the
    local vol by ``loadings`` during these steps; the others acted earlier.
    """
    n, width = tangents.shape
    first_active = width - loadings.shape[1]
    below, above, kink = np.zeros(n), np.zeros(n), np.zeros(n)
    for i in range(1, n - 1):
        left, right = strikes[i] - strikes[i - 1], strikes[i + 1] - strikes[i]
        scale = strikes[i] ** 2 / (left + right)
        below[i], above[i] = scale / left, scale / right
        kink[i] = scale if strikes[i] == 1.0 else 0.0

    # Each step is an implicit half step to its middle, then the same change again.
    carry, pivot, middle = np.zeros(n), np.zeros(n), np.zeros(n)
    middles = np.zeros((n, width))
    for step in range(steps.size):
        half = variances[step] * (steps[step] / 2)
        for i in range(1, n - 1):
            pivot[i] = 1 / (1 + half[i] * (above[i] + below[i] * (1 - carry[i - 1])))
            carry[i] = half[i] * above[i] * pivot[i]
            middle[i] = (values[i] + half[i] * (kink[i] + below[i] * middle[i - 1])) * pivot[i]
        for i in range(n - 2, 0, -1):
            middle[i] += carry[i] * middle[i + 1]
        for i in range(1, n - 1):
            change = 2 * (middle[i] - values[i])
            values[i] += change
            own, inherited = pivot[i], half[i] * below[i] * pivot[i]
            for p in range(width):
                middles[i, p] = own * tangents[i, p] + inherited * middles[i - 1, p]
            for p in range(first_active, width):
                middles[i, p] += own * change * loadings[i, p - first_active]
        for i in range(n - 2, 0, -1):
            share = carry[i]
            for p in range(width):
                middles[i, p] += share * middles[i + 1, p]
                tangents[i, p] = 2 * middles[i, p] - tangents[i, p]
