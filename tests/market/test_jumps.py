import warnings

import numpy as np
import pandas as pd
import pytest

import corrmodels as cm
import corrmodels_desk as desk
from corrmodels import CorrModelsWarning

DAYS = pd.bdate_range(end="2026-03-13", periods=300)
MOVES = 0.012 * np.random.default_rng(1).standard_normal((len(DAYS), 2))
CLOSES = pd.DataFrame(50 * np.exp(MOVES.cumsum(axis=0)), DAYS, ["ACME", "BOLT"])
MARKET = cm.Market.flat(CLOSES.iloc[-1].to_dict(), 0.25, date="2026-03-16")
GENERATOR = cm.PathGenerator(MARKET, cm.ConstantCorrelation(np.eye(2)))


def scaled(rows, factor):
    closes = CLOSES.copy()
    closes.iloc[rows, 0] *= factor
    return closes


def said(job, *arguments):
    with warnings.catch_warnings(record=True, action="always") as caught:
        job(*arguments)
    return [str(each.message) for each in caught if each.category is CorrModelsWarning]


def put(fixings, start=DAYS[0], **terms):
    return cm.WorstOfOption("put", 1.0, "2026-06-15", start_date=start, fixings=fixings, **terms)


def price(payoffs):
    return cm.price(payoffs, GENERATOR, 64, seed=1, workers=1)


@pytest.mark.parametrize(
    ("rows", "factor", "day"),
    [
        (100, 100, 100),
        (100, 0.01, 100),
        (0, 100, 0),
        (-1, 0.01, -1),
        (slice(100, 110), 100, 100),
        *((slice(100), ratio, 100) for ratio in (2, 3, 4, 10, 1 / 2, 1 / 8)),
    ],
)
def test_a_jump_is_named_once_wherever_closes_enter(tmp_path, rows, factor, day):
    closes = scaled(rows, factor)
    closes.to_csv(tmp_path / "closes.csv")
    for messages in (
        said(cm.calibration.from_history, closes),
        said(lambda: cm.calibration.from_history(desk.read_history(tmp_path / "closes.csv"))),
        said(price, {"one": put(closes), "two": put(closes)}),
    ):
        (message,) = messages
        assert "ACME" in message
        assert "BOLT" not in message
        assert message.count(f"{DAYS[day]:%Y-%m-%d}") == 1


@pytest.mark.parametrize("fall", [0.2, 0.35, 0.42, 0.6])
def test_a_crash_passes(fall):
    closes = scaled(slice(100), 1 / (1 - fall))
    assert said(cm.calibration.from_history, closes) == said(price, put(closes)) == []


def test_the_reader_s_notes_reach_the_fit(tmp_path):
    pd.concat({"Close": CLOSES, "Open": CLOSES}, axis=1).to_csv(tmp_path / "closes.csv")
    fit = cm.calibration.from_history(desk.read_history(tmp_path / "closes.csv"))
    assert any("the closes are 'Close', not 'Open'" in note for note in fit.notes)


@pytest.mark.parametrize("ratio", [2, 10, 100, 1 / 2, 1 / 20])
@pytest.mark.parametrize("day", [-5, -100])
def test_one_fixing_is_set_against_the_spot(ratio, day):
    start = DAYS[day].date()
    fixings = {start: {"ACME": ratio * MARKET.spots[0], "BOLT": MARKET.spots[1]}}
    (message,) = said(price, put(fixings, start))
    assert f"ACME goes from {ratio * MARKET.spots[0]:g} on {start}" in message


@pytest.mark.parametrize(
    ("ratios", "day", "asked"),
    [
        ((1.5, 1), -1, True),
        ((1.47, 1), -10, True),
        ((1.35, 1), -1, False),
        ((1.65, 1), -1, False),
        ((1.5, 1.45), -1, False),
        ((1.5, 1), -100, False),
    ],
)
def test_a_sudden_lone_fall_of_a_third_may_be_a_three_for_two_split(ratios, day, asked):
    messages = said(price, put({DAYS[day]: ratios * MARKET.spots}, DAYS[day]))
    assert ["ACME goes from" in message for message in messages] == [True] * asked


def test_a_slow_fall_passes():
    closes = scaled(slice(None), np.geomspace(10, 1, len(DAYS)))
    assert said(price, put(closes)) == []


def test_names_that_halve_together_pass_but_not_all_in_pence():
    def fixed_at(ratio):
        return put({DAYS[-5]: ratio * MARKET.spots}, DAYS[-5])

    assert said(price, fixed_at(2)) == []
    (message,) = said(price, fixed_at(100))
    assert "ACME" in message
    assert "BOLT" in message


def test_a_split_outside_the_trade_passes():
    closes = scaled(slice(100), 4)
    assert said(price, put(closes, DAYS[100])) == said(price, put(closes, assets=["BOLT"])) == []


@pytest.mark.parametrize("zone", ["Europe/Paris", "Asia/Tokyo", "America/New_York"])
def test_tables_stamped_in_utc_keep_their_days(zone):
    stamps = DAYS.tz_localize(zone).tz_convert("UTC")
    wanted = price(put(CLOSES, DAYS[7])).price
    assert price(put(CLOSES.set_axis(stamps), DAYS[7])).price == wanted
    assert price(put(CLOSES.set_axis(stamps).to_dict("index"), DAYS[7])).price == wanted
    (message,) = said(cm.calibration.from_history, scaled(100, 100).set_axis(stamps))
    assert f"{DAYS[100]:%Y-%m-%d}" in message
