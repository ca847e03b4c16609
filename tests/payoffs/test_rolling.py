"""Running trades from one day to the next: business days, ex-dates, fixings and payments."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import corrmodels as cm
import corrmodels_desk as desk
from tests.payoffs.scenarios import exact_price

DAYS = pd.bdate_range("2026-03-02", periods=12)
START, EX_DATE, END = DAYS[0], DAYS[5], DAYS[-1]
UNITS = np.array([4.0, 12.0])
MOVES = 0.01 * np.random.default_rng(1).standard_normal((len(DAYS), 2))
DIVIDENDS = {"A": cm.Dividend(EX_DATE, cash=8), "B": cm.Dividend(EX_DATE, cash=1, proportional=0.1)}


def closes(moves=0 * MOVES, paying=True):
    frame = pd.DataFrame(np.exp(moves.cumsum(axis=0)) * [100, 50], DAYS, ["A", "B"])
    if paying:
        frame.loc[EX_DATE:] = frame.loc[EX_DATE:] * [1, 0.9] - [8, 1]
    return frame.assign(index=frame @ UNITS)


def on(day, history, vol=0.0, rate=0.0, paying=True):
    """The generator on ``day``, at the latest closes."""
    row = history[:day].iloc[-1]
    spots = row[["A", "B"]]
    market = cm.Market.flat(spots, vol, rate, weights=UNITS * spots / row["index"], date=day)
    for name, paid in DIVIDENDS.items() if paying else ():
        market = market.with_asset(name, dividends=[paid])
    return cm.PathGenerator(market.replace(index_level=row["index"]), cm.ConstantCorrelation(np.eye(2)))


def running(trade, day, history):
    return dataclasses.replace(trade, fixings=history[history.index < day])


ON_RETURNS = {
    "name": cm.VarianceSwap(END, assets=["B"], start_date=START),
    "basket": cm.VolatilitySwap(END, weights=[0.3, 0.7], start_date=START),
    "index": cm.VarianceSwap(END, start_date=START),
    "covariance": cm.CovarianceSwap(END, start_date=START),
    "dispersion": cm.VarianceDispersion(END, weights=[0.3, 0.7], against="basket", start_date=START),
}
ON_CORRELATION = {
    "correlation": cm.CorrelationSwap(END, start_date=START),
    "option": cm.CorrelationOption("call", -0.5, END, start_date=START),
}


@pytest.mark.parametrize("day", pd.date_range(START, END, inclusive="left")[::2], ids=str)
def test_with_no_schedule_the_returns_are_those_of_the_weekdays(day):
    history = closes(MOVES)
    book = {name: running(trade, day, history) for name, trade in (ON_RETURNS | ON_CORRELATION).items()}
    scheduled = {name: dataclasses.replace(trade, schedule=list(DAYS)) for name, trade in book.items()}
    ours, expected = (cm.price(each, on(day, history, 0.2), 16, seed=1).price for each in (book, scheduled))
    np.testing.assert_allclose(ours, expected)


@pytest.mark.parametrize("name", ["name", "index", "correlation"])
@pytest.mark.parametrize("blank", [False, True])
def test_a_weekday_with_no_fixings_is_a_holiday(name, blank):
    history, today = closes(MOVES).drop(DAYS[[2, 6]]), DAYS[7]
    trade = running((ON_RETURNS | ON_CORRELATION)[name], today, history.reindex(DAYS) if blank else history)
    expected = cm.price(dataclasses.replace(trade, schedule=list(history.index)), on(today, history, 0.2), 16, seed=1)
    with pytest.warns(cm.CorrModelsWarning, match="holidays.*2026-03-04.*2026-03-10"):
        assert cm.price(trade, on(today, history, 0.2), 16, seed=1).price == expected.price


def test_gaps_that_cannot_be_holidays_are_refused():
    history = closes(MOVES)
    one_blank = history.assign(B=history.B.mask(history.index == DAYS[3]))
    for fixings in (history.iloc[::5], history.iloc[:2], one_blank):
        with pytest.raises(cm.CorrModelsError, match="no fixing of"):
            cm.price(running(ON_RETURNS["covariance"], DAYS[10], fixings), on(DAYS[10], history), 16)


def test_a_long_future_of_weekdays_asks_for_a_schedule():
    history = closes(MOVES)
    with pytest.warns(cm.CorrModelsWarning, match="every coming weekday"):
        cm.price(
            cm.VarianceSwap("2027-03-02", assets=["A"], start_date=START, fixings=history[:2]), on(DAYS[2], history), 16
        )


@pytest.mark.parametrize("start", [START, "2026-06-01"])
def test_a_long_new_swap_has_252_returns_a_year(start):
    generator = cm.PathGenerator(cm.Market.flat([100.0], 0.2, date=START), cm.ConstantCorrelation(np.eye(1)))
    swap = cm.price(cm.VarianceSwap("2027-03-02", start_date=start), generator, 1000, seed=1)
    paid = float(generator.market.discount(1.0))
    assert swap.price.item() == pytest.approx(0.04 * paid, abs=4 * swap.stderr.item())


@pytest.mark.parametrize("name", ON_RETURNS)
@pytest.mark.parametrize("schedule", [None, list(DAYS[[0, 3, 8, 11]])])
def test_adjusted_returns_never_see_a_dividend(name, schedule):
    trade = dataclasses.replace(ON_RETURNS[name], dividend_adjusted=True, schedule=schedule, annualisation=252)
    for day in DAYS[[0, 4, 5, 6, 10]]:
        assert exact_price(running(trade, day, closes()), on(day, closes())) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("day", DAYS[4:7], ids=str)
@pytest.mark.parametrize("own_dividends", [False, True])
def test_an_index_with_its_own_forward_is_adjusted_for_the_drop_that_it_shows(day, own_dividends):
    history = closes()
    generator = on(day, history)
    market, drop = generator.market, -history["index"].diff().min()
    paid = [cm.Dividend(market.time(EX_DATE), drop)] * own_dividends
    index = cm.Asset("X", market.index_level, cm.Curve.exponential(0.0), cm.LocalVol.flat(0.0), dividends=paid)
    trade = running(dataclasses.replace(ON_RETURNS["index"], dividend_adjusted=True), day, history)
    assert exact_price(trade, generator.replace(market=market.replace(index=index))) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("name", ["name", "index"])
@pytest.mark.parametrize("day", DAYS[[5, 8]], ids=str)
def test_closes_that_are_already_adjusted(name, day):
    adjusted = pd.DataFrame([closes().iloc[-1]] * len(DAYS), DAYS)
    trade = running(dataclasses.replace(ON_RETURNS[name], dividend_adjusted=True), day, adjusted)
    with pytest.warns(cm.CorrModelsWarning, match="no clear drop for .* on 2026-03-09.*fixings_adjusted"):
        twice = exact_price(trade, on(day, adjusted))
    assert exact_price(dataclasses.replace(trade, fixings_adjusted=False), on(day, adjusted)) == twice > 0.1
    assert exact_price(dataclasses.replace(trade, fixings_adjusted=True), on(day, adjusted)) == pytest.approx(0)


DATES, STARTED = list(DAYS[[3, 5, 11]]), {"start_date": START}
EVERY_KIND = (
    ON_RETURNS
    | ON_CORRELATION
    | {
        "basket option": cm.BasketOption("call", 100, EX_DATE, [1, 1]),
        "index option": cm.IndexOption("put", 1000, EX_DATE),
        "worst": cm.WorstOfOption("put", 1, END, **STARTED),
        "best, forward start": cm.BestOfOption("call", 0.9, END, start_date=EX_DATE),
        "rainbow": cm.RainbowOption("call", 0.5, END, [0.7, 0.3], **STARTED),
        "everest": cm.EverestOption(END, **STARTED),
        "himalaya": cm.HimalayaOption("call", 0.5, DATES[:2], **STARTED),
        "outperformance": cm.OutperformanceOption("A", None, END, **STARTED),
        "straddles": cm.StraddleDispersion(END, weights=[0.3, 0.7], **STARTED),
        "index dispersion": cm.VarianceDispersion(END, weights=[0.3, 0.7], dividend_adjusted=True, **STARTED),
        "average": cm.AsianBasketOption("call", 100, DATES, [1, 1]),
        "knock-in": cm.BarrierBasketOption("put", 150, END, [1, 1], 140, "down-and-in", **STARTED),
        "rebate": cm.BarrierBasketOption("put", 150, END, [1, 1], 140, "down-and-out", rebate=3, **STARTED),
        "note": cm.Autocallable(DATES, 1.2, 0.02, 0.95, 0.9, memory=True, knock_in_observed="daily", **STARTED),
        "called note": cm.Autocallable(DATES, [1.2, 0.8, 1], 0.02, **STARTED),
    }
)


@pytest.mark.parametrize("name", EVERY_KIND)
def test_a_trade_keeps_its_value_along_the_forward(name):
    """With no vol, the value grows at the rate until the one day on which all is paid."""
    rate, history = 0.5, closes(paying=False)[["A", "B"]]
    history = history.mul(np.exp(rate * (DAYS - START).days / 365), axis=0)
    after = history.loc[EX_DATE] * [1, 0.9] - [8, 1]
    history.loc[EX_DATE:] *= after / history.loc[EX_DATE]
    history["index"] = history @ UNITS
    trade = dataclasses.replace(EVERY_KIND[name], payment_dates=[END + pd.Timedelta(days=3)])
    values = [
        exact_price(running(trade, day, history), on(day, history, rate=rate)) * np.exp(rate * (END - day).days / 365)
        for day in DAYS[[0, 3, 4, 5, 6, 11]]
    ]
    assert values == pytest.approx([values[0]] * len(values), rel=1e-6)
    assert values[0] != 0


def test_a_note_loses_a_coupon_on_the_day_that_it_is_paid():
    history = closes(paying=False)
    note = cm.Autocallable(DATES, 1.2, 0.02, 0.5, payment_lag_days=1, **STARTED)
    values = [exact_price(running(note, day, history), on(day, history, paying=False)) for day in DAYS[2:7]]
    assert values == pytest.approx([1.06, 1.06, 1.04, 1.04, 1.02])


def test_a_book_counts_the_days_of_its_calendar_with_or_without_it(tmp_path):
    easter = pd.bdate_range("2026-03-30", periods=12).drop(["2026-04-03", "2026-04-06"])
    history = closes(MOVES, paying=False).iloc[: len(easter)].set_axis(easter)
    history.iloc[:6].rename_axis("date").to_csv(tmp_path / "closes.csv")
    swap = 'type = "VarianceSwap"\nstart_date = 2026-03-30\nmaturity = 2026-04-14\nfixings = { file = "closes.csv" }\n'
    (tmp_path / "book.toml").write_text(
        f'[models.m]\ntype = "ConstantCorrelation"\nmatrix = 0.5\n[trades.plain]\n{swap}[trades.scheduled]\n{swap}'
        'schedule = { calendar = "TARGET", every = "1D" }\n'
    )
    book = desk.read_book(tmp_path / "book.toml", on(easter[6], history, 0.2, paying=False).market)
    with pytest.warns(cm.CorrModelsWarning, match="2026-04-03.*2026-04-06"):
        plain, scheduled = book.price(n_paths=16, seed=1).price.values[0]
    assert plain == scheduled
