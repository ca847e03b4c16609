"""The premium for early exercise in an American option's price, on a trinomial grid that follows the forward."""

import math

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels.jit import inline, kernel

_DEVIATIONS = 5.0
_VOL_TOLERANCE = 2e-4
"""As a share of the vol."""


@inline
def _before_dividend(values: Array, levels: Array, cash: float, out: Array) -> None:
    """The values just before ``cash``, a share of the forward after it, is paid. Quadratic, and linear outside."""
    last, spacing = levels.size - 1, math.log(levels[1] / levels[0])
    for i in range(levels.size):
        level = max(levels[i] + cash * (levels[i] - 1), 1e-12)
        j = min(max(int(math.log(level / levels[0]) / spacing + 0.5), 1), last - 1)
        below = (values[j] - values[j - 1]) / (levels[j] - levels[j - 1])
        above = (values[j + 1] - values[j]) / (levels[j + 1] - levels[j])
        if level < levels[0] or level > levels[last]:
            slope = below if level < levels[0] else above
        else:
            slope = below + (above - below) * (level - levels[j - 1]) / (levels[j + 1] - levels[j - 1])
        out[i] = values[j] + slope * (level - levels[j])


@inline
def _prices(sign: float, strike: float, vol: float, steps: Array) -> tuple[float, float]:
    """The American and the European price."""
    times, forwards, discounts, cash = steps[0], steps[1], steps[2], steps[3]
    longest = 0.0
    for k in range(times.size - 1):
        longest = max(longest, times[k + 1] - times[k])
    spacing, deviation = vol * math.sqrt(2 * longest), vol * math.sqrt(times[-1])
    centre = int((_DEVIATIONS + min(deviation, 4.0) / 2) * deviation / spacing)
    size = 2 * centre + 1
    levels, american, european = np.empty(size), np.empty(size), np.empty(size)
    new_american, new_european = np.empty(size), np.empty(size)
    for i in range(size):
        levels[i] = math.exp((i - centre) * spacing)
        american[i] = european[i] = discounts[-1] * max(sign * (levels[i] * forwards[-1] - strike), 0.0)
    for k in range(times.size - 2, -1, -1):
        if cash[k] > 0:
            _before_dividend(american, levels, cash[k], new_american)
            _before_dividend(european, levels, cash[k], new_european)
        else:
            moves = (times[k + 1] - times[k]) / (2 * longest)
            up = moves / (1 + math.exp(spacing))  # the level is a martingale
            down, stay = moves - up, 1 - moves
            for i in range(size - 2):
                new_american[i + 1] = down * american[i] + stay * american[i + 1] + up * american[i + 2]
            for i in range(size - 2):
                new_european[i + 1] = down * european[i] + stay * european[i + 1] + up * european[i + 2]
            for i in (0, size - 1):
                new_american[i], new_european[i] = american[i], european[i]
        slope, offset = sign * discounts[k] * forwards[k], sign * discounts[k] * strike
        for i in range(size):
            american[i], european[i] = max(new_american[i], slope * levels[i] - offset), new_european[i]
    return american[centre], european[centre]


@kernel
def exercise_premiums(signs: Array, strikes: Array, prices: Array, guesses: Array, steps: Array, out: Array) -> None:
    """American less European price, at the flat vol that gives each of ``prices``; NaN where none does.

    The rows of ``steps`` are times, forwards, discount factors, and the cash paid before the next time, as a share
    of the forward after it. An ex-date has two times, before and after the drop.
    """
    for q in range(prices.size):
        low, high, vol, earlier, earlier_miss = 0.0, math.inf, guesses[q], 0.0, 0.0
        out[q] = math.nan
        for attempt in range(40):
            american, european = _prices(signs[q], strikes[q], vol, steps)
            miss = american - prices[q]
            if miss > 0:
                high = vol
            else:
                low = vol
            trial = vol * (0.95 if miss > 0 else 1.05)
            if attempt:  # the secant, within the bracket
                trial = vol - miss * (vol - earlier) / (miss - earlier_miss)
                if not max(low, vol / 2) <= trial <= min(high, 2 * vol):
                    trial = (low + min(high, 3 * vol)) / 2
            if abs(trial - vol) < _VOL_TOLERANCE * vol or (attempt == 0 and american - european < 1e-7 * prices[q]):
                out[q] = max(american - european, 0.0)
                break
            if not 1e-3 < trial < 10:
                break
            earlier, earlier_miss, vol = vol, miss, trial
