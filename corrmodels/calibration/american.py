"""European prices from American ones.

Each quote is matched by a flat vol, with the spot dropping by its cash on each ex-date, and the premium for early
exercise at that vol comes off its price. Both prices are from one grid, whose errors cancel in the premium.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels.american import exercise_premiums
from corrmodels.market import black
from corrmodels.market.asset import Dividend
from corrmodels.market.local_vol_fit import Period

_STEPS = 160
_LEAST_WAIT = 0.1
"""What waiting must be worth, as a share of the European time value, for a price to tell a vol."""
_BUSIER = 0.44
"""The extra variance a day near an ex-date: a vol a fifth higher, which needs no finer steps."""


@dataclass(frozen=True)
class Carry:
    """What the price of a vanilla needs besides its vol. ``dividends`` are to come, and their cash is cash."""

    forward: Callable[[Array], Array]
    discount: Callable[[Array], Array]
    dividends: Sequence[Dividend] = ()
    american: bool = False

    def european(self, time: Array, strike: Array, sign: Array, price: Array) -> Array:
        """The prices without early exercise; 0 for an option that is as good as exercised."""
        if not self.american:
            return price
        forward, discount, result = self.forward(time), self.discount(time), price.copy()
        with np.errstate(all="ignore"):
            intrinsic = discount * np.maximum(sign * (forward - strike), 0)
            guess = black.implied_vol((price - intrinsic) / (forward * discount), strike / forward, time)
        solvable = np.isfinite(guess) & (guess > 0)
        for expiry in np.unique(time[solvable]):
            rows, steps = np.flatnonzero(solvable & (time == expiry)), self._steps(expiry)
            exercised = (sign[rows, None] * (steps[1] - strike[rows, None]) * steps[2]).max(axis=1)
            waiting = price[rows] - np.maximum(exercised, 0)
            result[rows] = 0.0
            rows, waiting = rows[waiting > 0], waiting[waiting > 0]
            premiums = np.empty(rows.size)
            exercise_premiums(sign[rows], strike[rows], price[rows], guess[rows], steps, premiums)
            values = price[rows] - premiums
            result[rows] = np.where(waiting > _LEAST_WAIT * (values - intrinsic[rows]), values, 0.0)
        return result

    def _steps(self, expiry: float) -> Array:
        """As ``exercise_premiums`` takes them."""
        due = [paid for paid in self.dividends if paid.time <= expiry]
        ex_dates = np.array([paid.time for paid in due], dtype=float)
        times = np.sort(np.concatenate([np.union1d(np.linspace(0, expiry, _STEPS + 1), ex_dates), ex_dates]))
        forwards, cash = self.forward(times), np.zeros(times.size)
        places = np.searchsorted(times, ex_dates) + np.arange(len(due)) - np.searchsorted(ex_dates, ex_dates)
        for k, paid in zip(places[::-1], due[::-1], strict=True):
            forwards[k] = (forwards[k + 1] + paid.cash) / (1 - paid.proportional)
            cash[k] = paid.cash / forwards[k + 1]
        return np.array([times, forwards, self.discount(times), cash])

    def variance_jumps(self) -> tuple[tuple[float, float], ...]:
        """Each ex-date, and the years of variance that it adds to the Black vols of later options.

        Under the model that American prices are read with, the same moves of the spot are a larger share of it
        once the cash is paid.
        """
        paying = [paid for paid in self.dividends if paid.cash and self.american]
        shares = [paid.cash / float(self.forward(np.array(paid.time))) for paid in paying]
        return tuple(
            (paid.time, paid.time * ((1 + share) ** 2 - 1)) for paid, share in zip(paying, shares, strict=True)
        )


def with_jumps(
    periods: Sequence[Period], expiries: Array, horizon: float, jumps: Sequence[tuple[float, float]]
) -> tuple[list[Period], Array]:
    """The periods, cut so that the variance of ``jumps`` comes near their dates, and the end of each.

    Local vols are constant within a period, so this change of its clock leaves every expiry's prices as they are.
    """
    cut, ends = list[Period](), list[float]()
    for period, begins, end in zip(periods, [0.0, *expiries[:-1]], expiries, strict=True):
        spans = []
        for time, years in jumps:
            if begins < time <= end:
                start = max(time - years / _BUSIER, begins)
                spans.append((start, min(start + years / _BUSIER, end)))
        edges = np.union1d([begins, end], np.ravel(spans))
        middles = (edges[1:] + edges[:-1]) / 2
        rates = np.array([1 + _BUSIER * sum(start < t < stop for start, stop in spans) for t in middles])
        rates /= np.average(rates, weights=np.diff(edges))
        cut += [period._replace(vols=period.vols * np.sqrt(rate)) for rate in rates]
        ends += list(edges[1:])
    if horizon > ends[-1]:
        cut.append(periods[-1])
        ends.append(horizon)
    return cut, np.array(ends)
