import datetime
import math
import pickle

import numpy as np
import pytest

import corrmodels as cm

ONE = cm.Market.flat(100, 0.2)


def test_forwards_and_the_index():
    market = cm.Market.flat({"A": 50, "B": 200}, {"B": 0.3, "A": 0.2}, 0.05, [0.01, 0.02], weights=[75, 25])
    np.testing.assert_allclose(market.forwards(2.0), [50 * math.exp(0.08), 200 * math.exp(0.06)])
    assert market.index_forward(2.0) == pytest.approx(75 * math.exp(0.08) + 25 * math.exp(0.06))
    assert market.discount(2.0) == pytest.approx(math.exp(-0.1))
    assert market.asset("B").vol(1.0, 123.0) == 0.3


def test_a_market_is_immutable_and_picklable():
    market = cm.Market.flat([100, 90], 0.2)
    with pytest.raises(ValueError, match="read-only"):
        market.spots[0] = 1
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(market)).forwards(1.0), market.forwards(1.0))


def test_dividends_come_off_the_forward():
    dividends = [cm.Dividend(1.0, proportional=0.1), cm.Dividend(0.5, cash=4.0)]
    asset = cm.Market.flat(100, 0.2, 0.05).with_asset("S0", dividends=dividends).assets[0]
    assert asset.forward(2.0) == pytest.approx((100 * math.exp(0.025) - 4) * 0.9 * math.exp(0.075))


def test_dividends_take_dates_and_those_up_to_today_are_past():
    dividends = [cm.Dividend(day, cash=4.0) for day in ("2030-01-01", "2030-03-15", "2029-03-15")]
    market = cm.Market.flat(100, 0.2, date="2030-01-01").with_asset("S0", dividends=dividends)
    assert market.assets[0].dividends == (cm.Dividend(73 / 365, cash=4.0),)
    assert market.assets[0].past_dividends == (cm.Dividend(-292 / 365, cash=4.0), cm.Dividend(0.0, cash=4.0))
    assert market.forwards(0.0) == 100
    assert market.with_asset("S0", spot=90.0).assets[0].past_dividends == market.assets[0].past_dividends
    assert market.with_asset("S0", dividends=[]).assets[0].past_dividends == ()


def test_weights_follow_their_names_when_assets_are_reordered():
    market = cm.Market.flat({"A": 50, "B": 200}, 0.2, 0.0, [0.0, 0.1], weights=[75, 25])
    assert market.replace(assets=market.assets[::-1]).index_forward(1) == pytest.approx(75 + 25 * math.exp(-0.1))


def test_a_new_vol_drops_the_surface_of_the_old_one():
    market = cm.Market.flat(100, 0.2).with_asset("S0", surface=object())
    assert market.with_asset("S0", vol=cm.LocalVol.flat(0.3)).assets[0].surface is None


def test_local_vols_are_linear_inside_and_flat_outside():
    vol = cm.LocalVol([1.0, 2.0], [[80, 120], [60, 100, 140]], [[0.3, 0.2], [0.5, 0.4, 0.1]])
    np.testing.assert_allclose(vol(1.5, [10, 100, 500]), [0.4, 0.325, 0.15])
    np.testing.assert_allclose([vol(0.0, 100), vol(9.0, 120)], [0.25, 0.25])


def test_dates_count_on_actual_365():
    market = cm.Market.flat(100, 0.2, date=datetime.date(2028, 1, 1))
    assert market.time("2029-01-01") == market.time(np.datetime64("2029-01-01")) == 366 / 365


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: cm.Market.flat([100, 90], [20, 30]), "vol of S0.*0.2 for 20%"),
        (lambda: cm.Market.flat([100, 90], 0.2, rate=3), "0.03 for 3%"),
        (lambda: cm.Market.flat([100, -1], 0.2), "spot of S1 must be positive"),
        (lambda: cm.Market.flat([100, 90, 80], [0.2, 0.3]), "one value for each of 3"),
        (lambda: cm.Market.flat([100, 90], 0.2, weights=[0.5, 0.4]), "sum to 0.9"),
        (lambda: cm.Market.flat([100, 90], 0.2, names=["A", "A"]), "more than once"),
        (lambda: cm.Market.flat([100] * 2001, 0.2), "above the limit of 2,000"),
        (lambda: cm.Market.flat(100, 0.2).time("2030-01-01"), "no valuation date"),
        (
            lambda: cm.Market.flat(100, 0.2).with_asset("S0", dividends=[cm.Dividend(1, 200)]),
            "exceed its forward",
        ),
        (lambda: ONE.with_asset("S0", dividends=[(0.5, 2.0)]), "list of corrmodels.Dividend"),
        (lambda: ONE.with_asset("S0", dividends=[cm.Dividend("2030-01-01", 1)]), "no valuation date"),
        (lambda: ONE.with_asset("S0", quanto=(0.1, 0.3)), "must be a corrmodels.Quanto"),
        (lambda: ONE.with_asset("S0", horizon="2030-01-01"), "horizon of S0, in years"),
        (lambda: ONE.with_asset("S0", dividend=[]), "did you mean 'dividends'"),
        (lambda: ONE.replace(index=18_000), "must each be a corrmodels.Asset"),
        (lambda: cm.Market(["S0"], ONE.discount), "must each be a corrmodels.Asset"),
        (lambda: cm.Market(ONE.assets, 0.03), "discount must be a Curve"),
        (lambda: cm.LocalVol([0], 100, 0.2), "a list of levels"),
        (lambda: cm.Curve([2, 1], [0.9, 0.95]), "increasing"),
        (lambda: cm.LocalVol([0], [100, 90], [[0.2, 0.3]]), "must increase"),
    ],
)
def test_bad_markets_are_refused_with_the_cause(build, cause):
    with pytest.raises(cm.CorrModelsError, match=cause):
        build()
