"""An example book that suits any market."""

import dataclasses
import datetime
import json
import math
from pathlib import Path

import numpy as np

import corrmodels as cm
from corrmodels.toolkit import DAYS_PER_YEAR
from corrmodels_desk._books.book import BOOK_FORMAT, Book, Models, build_book
from corrmodels_desk._example.market import example_market

_CORRELATION, _KAPPA, _NOTIONAL = 0.5, 2.0, 1_000_000
_PARTICLES = 8_000


def example_book(market: cm.Market | None = None, *, models: Models | None = None) -> Book:
    """Trades on the index and its largest members, under constant and MRC correlation or under ``models``.

    The market is by default ``example_market()``, on which the book also has a model calibrated to the index's
    smile, an autocallable and a dispersion trade, and without ``models`` its risk holds implied vols by strike.
    The book's ``text`` is TOML to start your own from.
    """
    if market is not None:
        return _book(market, models, in_full=False)
    return _book(example_market(), models, in_full=True)


def example_text() -> str:
    """That of ``example_book()``, without the wait for its fit."""
    return _text(example_market(), usual_maturity(example_market()), in_full=True)


def _book(market: cm.Market, models: Models | None, in_full: bool) -> Book:
    ends = [process.times[-1] for process in (models or {}).values() if isinstance(process, cm.BlendedCorrelation)]
    maturity = usual_maturity(market, *ends)
    book = build_book(_text(market, maturity, in_full), Path("the example book"), market, models)
    if models:  # not every model has quotes to hold
        return dataclasses.replace(book, risk_settings={})
    around = f"{_CORRELATION} for every pair" if market.correlation is None else "the market's matrix"
    return dataclasses.replace(book, notes=[f"constant and MRC are not fitted: they start at {around}"])


def usual_maturity(market: cm.Market, *ends: float) -> float:
    """A year, or the whole days that the market's data and all of ``ends`` cover."""
    last = min(1.0, market.horizon, market.index.horizon if market.index else 1.0, *ends)
    return math.floor(last * DAYS_PER_YEAR + 1e-6) / DAYS_PER_YEAR or last


def example_mrc(market: cm.Market) -> cm.MRC:
    """MRC around the market's matrix, with most of the volatility that the fast schemes allow."""
    c = cm.equicorrelation(market.dim, _CORRELATION) if market.correlation is None else market.correlation
    largest = min(cm.MRC.largest_a(_KAPPA, c, "fast"), 1.0)
    return cm.MRC(c, _KAPPA, c, math.floor(95 * largest) / 100, names=market.names)


def _when(market: cm.Market, time: float) -> datetime.date | float:
    days = time * DAYS_PER_YEAR
    return market.date + datetime.timedelta(round(days)) if market.date and math.isclose(days, round(days)) else time


def _text(market: cm.Market, maturity: float, in_full: bool) -> str:
    when = _when(market, maturity)
    matrix = _CORRELATION if market.correlation is None else '"market"'
    largest = [market.names[k] for k in np.argsort(-market.weights, kind="stable")[:6]]
    names = [json.dumps(name, ensure_ascii=False) for name in largest]
    first, last = (f"[{', '.join(three)}]" for three in (names[:3], names[-3:]))
    level = market.index_level

    def trade(name: str, payoff: str, notional: float = _NOTIONAL, **terms: object) -> str:
        end = {} if "schedule" in terms else {"maturity": when}
        lines = {"type": f'"{payoff}"', **terms, **end, "notional": f"{_rounded(notional):_}"}
        return f'\n[trades."{name}"]\n' + "".join(f"{key} = {value}\n" for key, value in lines.items())

    text = f"""\
# An example book. The parameters of constant and MRC are illustrative, and are not fitted to the market.
format_version = {BOOK_FORMAT}
market = "market"

[run]
n_paths = {max(4_000, 100 * market.dim):_}
seed = 1
control_variates = true

[models.constant]
type = "ConstantCorrelation"
matrix = {matrix}

[models.MRC]
type = "MRC"
x0 = {matrix}
kappa = {_KAPPA}
c = {matrix}
a = {example_mrc(market).a[0]}
"""
    if in_full:
        text += f"""
[models.calibrated]  # to the index's smile, each time the book is read
fit = "particle"
maturity = {when}
n_paths = {_PARTICLES:_}

[risk]
hold = "strike"  # implied vols stay fixed by strike, so that deltas and vegas are hedges
"""
    text += trade("index call 100%", "IndexOption", _NOTIONAL / level, kind='"call"', strike=_rounded(level))
    text += trade("index put 90%", "IndexOption", _NOTIONAL / level, kind='"put"', strike=_rounded(0.9 * level))
    text += trade("worst-of put", "WorstOfOption", kind='"put"', strike=1.0, assets=first)
    text += trade("best-of call", "BestOfOption", kind='"call"', strike=1.0, assets=last)
    if market.dim > 1:
        text += trade("outperformance", "OutperformanceOption", outperformer=names[0], benchmark=names[1])
        today = _CORRELATION if market.correlation is None else market.correlation.loc[*largest[:2]].item()
        terms = {"kind": '"call"', "strike": round(today, 2), "assets": f"[{', '.join(names[:2])}]"}
        text += trade("correlation call", "CorrelationOption", _NOTIONAL / 10, **terms)
    if in_full:
        days = sorted({math.ceil(maturity * DAYS_PER_YEAR * k / 4 - 1e-6) for k in range(1, 5)})
        schedule = f"[{', '.join(str(_when(market, min(day / DAYS_PER_YEAR, maturity))) for day in days)}]"
        text += trade("autocallable", "Autocallable", assets=first, schedule=schedule, coupon=0.04, knock_in=0.7)
        text += trade("dispersion", "StraddleDispersion")
    return text


def _rounded(amount: float) -> float:
    rounded = float(f"{amount:.4g}")
    return int(rounded) if rounded.is_integer() else rounded
