"""A few of a process's values, which reveal a change of which QuantLib gives no notice.

Its Andreasen-Huge adapters, for one, do not pass on the notices of their quotes.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import QuantLib as ql

from corrmodels_quantlib._unused_times import keeps_answers, unused_scale
from corrmodels_quantlib._vols import has_own_local_vol

_POINTS = ((0.1, 0.0), (0.4, 0.2), (0.7, -0.3), (0.99, 0.05))
"""Shares of the horizon, each with a log moneyness."""


class Probe:
    """Remembers values of a process that has just been read, and its dividends."""

    def __init__(self, process: ql.GeneralizedBlackScholesProcess, dividends: Any, horizon: float) -> None:
        self._dividends, self._terms = dividends, _terms(dividends)
        self._questions: list[Callable[[], float]] = [process.x0]
        for curve in (process.riskFreeRate(), process.dividendYield()):
            self._questions += [functools.partial(curve.discount, share * horizon, True) for share, _ in _POINTS]
        if black := process.blackVolatility():
            self._add_vols(black, black.blackVol, process.x0(), horizon)
        if has_own_local_vol(process, horizon):
            local = process.localVolatility()
            self._add_vols(local, local.localVol, process.x0(), horizon)
        self._answers = self._ask()

    def _add_vols(self, structure: Any, vol: Callable[..., float], spot: float, horizon: float) -> None:
        points = [(share * horizon, spot * math.exp(log * min(share * horizon, 1) ** 0.5)) for share, log in _POINTS]
        if keeps_answers(structure, vol, spot):  # each answer costs memory, and the last depends on all earlier quotes
            time, strike = points[-1]
            self._questions.append(lambda: vol(time * unused_scale(), strike, True))
        else:
            self._questions += [functools.partial(vol, *point, True) for point in points]

    def _ask(self) -> list[float]:
        return [_answer(question) for question in self._questions]

    def has_changed(self) -> bool:
        same = np.allclose(self._ask(), self._answers, rtol=1e-11, atol=1e-11, equal_nan=True)
        return not same or _terms(self._dividends) != self._terms


def _terms(dividends: Any) -> list[Any]:
    given = dividends if hasattr(dividends, "__len__") else [dividends]
    return [(paid.date(), repr(_answer(paid.amount))) if isinstance(paid, ql.Dividend) else paid for paid in given]


def _answer(question: Callable[[], float]) -> float:
    """NaN for an error, which the reading proper reports if it matters."""
    try:
        return question()
    except RuntimeError:
        return math.nan
