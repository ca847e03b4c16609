"""The arbitrage in sampled smiles."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from corrmodels._checks import Array
from corrmodels.market import black
from corrmodels.market.smiles import CHECKED_REACH, Smile, call_prices


@dataclass(frozen=True)
class Arbitrage:
    """A point with arbitrage, and the change of implied vol that would remove it.

    The kinds "calendar" and "butterfly" are negative local variance. A "wing" can have positive local
    variance, and yet be too steep for any distribution of the spot.
    """

    kind: str
    day: int
    strike: float
    size: float


def _convex_hull(x: Array, y: Array) -> Array:
    widths = np.diff(x)
    slopes = scipy.optimize.isotonic_regression(np.diff(y) / widths, weights=widths).x
    return np.cumsum(np.append(y[0], slopes * widths))


def arbitrages(smiles: Sequence[Smile]) -> Iterator[Arbitrage]:
    """The worst arbitrage of each kind in each smile, among its quoted strikes.

    Smiles are not compared across an ex-date, where vols that hold by strike jump by share of the forward.
    """
    earlier: list[tuple[Array, Array]] = []
    for smile in smiles:
        if smile.after_dividend:
            earlier.clear()
        checked = smile.quoted & (smile.distances <= CHECKED_REACH)
        if checked.sum() < 3:
            continue
        moneyness, variances, vols = smile.moneyness[checked], smile.variances[checked], smile.vols[checked]
        # Total variance at a fixed share of the forward must never fall.
        highest = np.max([variances, *(np.interp(moneyness, *row, 0.0, 0.0) for row in earlier)], axis=0)
        earlier.append((moneyness, variances))
        # Calls must be convex in the strike; also together with the call struck at 0, and never rising.
        calls, vegas = call_prices(moneyness, variances), black.vega(moneyness, vols, smile.time)
        whole = _convex_hull(np.append(0.0, moneyness), np.append(1.0, calls))[1:]
        for kind, sizes in (
            ("calendar", np.sqrt(highest / smile.time) - vols),
            ("butterfly", (calls - _convex_hull(moneyness, calls)) / vegas),
            ("wing", (calls - np.minimum.accumulate(whole)) / vegas),
        ):
            worst = int(sizes.argmax())
            yield Arbitrage(kind, smile.day, smile.forward * moneyness[worst], sizes[worst])
