"""Implied vols hold by strike, on the forward net of dividends, by every route."""

import functools
import pickle

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import corrmodels as cm
import corrmodels_desk as desk
import corrmodels_quantlib as cmql
from corrmodels.market.dupire import LocalVolSurface
from tests.quantlib.desk import TODAY, black_vols, heston, process, skew, surface

STRIKES = np.geomspace(15, 400, 40)
PAID = (cm.Dividend(60 / 365, cash=6.0), cm.Dividend(425 / 365, cash=5.0, proportional=0.03))


@pytest.fixture(autouse=True)
def _evaluation_date():
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = TODAY
        yield


def smile(strike, t=None):
    return 0.28 - 0.06 * np.tanh(np.log(strike / 100))


def quotes(days):
    rows = [(n / 365, k) for n in days for k in 95 * np.exp(np.linspace(-0.8, 0.7, 21) * np.sqrt(n / 365))]
    return pd.DataFrame(rows, columns=["expiry", "strike"]).assign(vol=lambda rows: smile(rows.strike))


def from_quantlib(paid, days, names="A"):
    source = process(surface(smile, STRIKES, days, interpolation="bicubic"), dividend_yield=0.0)
    return cmql.market(dict.fromkeys(names, source), horizon=days[-1] / 365, dividends=dict.fromkeys(names, paid))


def from_quotes(paid, days):
    fit = cm.calibration.fit_surface(quotes(days), name="A", spot=100.0, rate=0.03, dividends=paid)
    return cm.Market([fit.asset], cm.Curve.exponential(-0.03))


def from_folder(folder, paid, days, names="A"):
    (folder / "market.toml").write_text("date = 2025-01-15\nrate = 0.03\n")
    pd.DataFrame({"name": list(names), "spot": 100}).to_csv(folder / "assets.csv", index=False)
    vols = pd.concat([quotes(days).assign(name=name) for name in names]).rename(columns={"expiry": "years"})
    vols.to_csv(folder / "implied_vols.csv", index=False)
    rows = [(name, round(365 * each.time), each.cash, each.proportional) for name in names for each in paid]
    pd.DataFrame(rows, columns=["name", "days", "cash", "proportional"]).to_csv(folder / "dividends.csv", index=False)
    return desk.read_market(folder)


def net_forward(paid, t):
    level, last = 100.0, 0.0
    for each in (each for each in paid if each.time <= t):
        level, last = level * np.exp(0.03 * (each.time - last)) * (1 - each.proportional) - each.cash, each.time
    return level * np.exp(0.03 * (t - last))


def assert_smile(asset, paid, days, atol=3e-4):
    assert not any(each.cash for each in asset.dividends)  # the forward equation has no cash dividends
    for t in np.array(days) / 365:
        assert asset.forward(t) == pytest.approx(net_forward(paid, t))
        moneyness = np.exp(np.linspace(-0.25, 0.2, 7) * np.sqrt(t))
        for source in (LocalVolSurface(asset), asset.surface):
            np.testing.assert_allclose(source.implied_vol(t, moneyness), smile(moneyness * asset.forward(t)), atol=atol)


@pytest.mark.parametrize("route", ["quantlib", "quotes", "folder"])
def test_dividends_given_changed_and_removed(route, tmp_path):
    read = {"quantlib": from_quantlib, "quotes": from_quotes, "folder": functools.partial(from_folder, tmp_path)}[route]
    days, other = (58, 62, 200, 423, 427, 730), [cm.Dividend(0.4, cash=15.0)]
    market = pickle.loads(pickle.dumps(read(PAID, days)))
    assert_smile(market.asset("A"), PAID, days)
    assert "cash dividends of 'A' are paid as proportional" in market.notes[-1]
    changed = market.with_asset("A", quanto=cm.Quanto(0.1, 0.5)).with_asset("A", dividends=other)
    assert_smile(changed.asset("A"), other, days)
    assert changed.asset("A").quanto == cm.Quanto(0.1, 0.5)
    removed = changed.with_asset("A", dividends=[])
    assert_smile(removed.asset("A"), [], days)
    assert not any("proportional" in note for note in removed.notes)


def test_simulated_vanillas_on_each_side_of_an_ex_date():
    generator = cm.PathGenerator(from_quantlib(PAID, (365, 730)), cm.ConstantCorrelation([[1.0]]))
    times = np.array([59, 60, 424, 425, 500]) / 365
    result = cm.price({str(t): cm.BasketOption("put", 92.0, t, [1]) for t in times}, generator, 50_000, seed=1)
    exact = [
        ql.blackFormula(ql.Option.Put, 92.0, net_forward(PAID, t), smile(92.0) * t**0.5, np.exp(-0.03 * t))
        for t in times
    ]
    np.testing.assert_array_less(np.abs(result.price - exact), 4 * result.stderr)


def test_default_steps_resolve_the_day_on_which_a_steep_smile_jumps():
    source, t = process(surface(skew, STRIKES, interpolation="bicubic")), 60 / 365
    market = cmql.market({"A": source}, horizon=0.2, dividends={"A": [cm.Dividend(t, cash=12.0)]})
    forward, generator = market.forwards(t)[0], cm.PathGenerator(market, cm.ConstantCorrelation([[1.0]]))
    result = cm.price(cm.BasketOption("put", 0.85 * forward, t, [1]), generator, 200_000, seed=1)
    deviation = black_vols(source, 60, [0.85 * forward])[0] * t**0.5
    exact = ql.blackFormula(ql.Option.Put, 0.85 * forward, forward, deviation, np.exp(-0.03 * t))
    assert abs(result.price - exact) < 4 * result.stderr


@pytest.mark.study
def test_an_autocallable_has_one_price_from_quantlib_and_from_a_folder(tmp_path):
    paid, days = [cm.Dividend((60 + 365 * k) / 365, cash=4.0) for k in range(5)], [365 * k for k in range(1, 6)]
    note = cm.Autocallable(list(np.arange(1, 21) / 4), coupon=0.02, knock_in=0.6, notional=100)
    first, second = (
        cm.price(note, cm.PathGenerator(market, cm.ConstantCorrelation([[1, 0.6], [0.6, 1]])), 200_000, seed=1)
        for market in (from_quantlib(paid, days, "AB"), from_folder(tmp_path, paid, days, "AB"))
    )
    assert abs(first.price - second.price) < 4 * np.hypot(first.stderr, second.stderr)


def test_a_steep_surface_is_repriced_after_very_large_dividends():
    source, paid = process(heston()), [cm.Dividend(TODAY + n, cash=15.0) for n in (200, 565, 930)]
    asset = cmql.market({"A": source}, horizon=2.6, dividends={"A": paid}).asset("A")
    for days in (929, 930):
        quoted = black_vols(source, days, asset.forward(days / 365) * np.array([0.8, 1.0, 1.2]))
        np.testing.assert_allclose(LocalVolSurface(asset).implied_vol(days / 365, [0.8, 1.0, 1.2]), quoted, atol=8e-4)


def test_an_ex_date_on_a_monday_when_vols_accrue_on_business_days():
    source = process(surface(interpolation="bicubic", counter=ql.Business252(ql.TARGET())))
    asset = cmql.market({"A": source}, horizon=0.5, dividends={"A": [cm.Dividend(TODAY + 110, cash=4.0)]}).asset("A")
    for days in (107, 110, 111):
        quoted = black_vols(source, days, asset.forward(days / 365) * np.array([0.9, 1.0, 1.05]))
        np.testing.assert_allclose(LocalVolSurface(asset).implied_vol(days / 365, [0.9, 1.0, 1.05]), quoted, atol=5e-4)


def test_a_smile_that_falls_across_an_ex_date_is_reported_and_not_refused():
    source = process(surface(functools.partial(skew, rho=0.5), STRIKES, interpolation="bicubic"))
    with pytest.warns(cm.CorrModelsWarning) as caught:
        market = cmql.market({"A": source}, horizon=2, dividends={"A": [cm.Dividend(0.5, cash=5.0)]})
    assert "miss its Black surface" in str(caught[0].message)
    quoted = black_vols(source, 730, market.forwards(2.0))
    np.testing.assert_allclose(LocalVolSurface(market.asset("A")).implied_vol(2.0, [1.0]), quoted, atol=2e-4)


def test_a_flat_vol_is_that_between_dividends_unless_it_is_implied(tmp_path):
    (tmp_path / "market.toml").write_text("date = 2025-01-15\nrate = 0.03\n")
    (tmp_path / "assets.csv").write_text("name,spot,vol\nA,100,0.3\n")
    (tmp_path / "dividends.csv").write_text("name,days,cash\nA,292,10\n")
    paid, flat = [cm.Dividend(0.8, cash=10.0)], {"A": process(0.3, dividend_yield=0.0)}
    exact = ql.blackFormula(ql.Option.Put, 90.0, net_forward(paid, 1.0), 0.3, np.exp(-0.03))
    for read in (
        functools.partial(cm.Market.flat({"A": 100}, 0.3).with_asset, "A", dividends=paid),
        functools.partial(cmql.market, flat, horizon=1, dividends={"A": paid}),
        functools.partial(desk.read_market, tmp_path),
    ):
        assert read().asset("A").dividends == tuple(paid)
        assert "set vol_is_implied" in read().notes[-1]
        generator = cm.PathGenerator(read(vol_is_implied=True), cm.ConstantCorrelation([[1.0]]))
        result = cm.price(cm.BasketOption("put", 90.0, 1.0, [1]), generator, 200_000, seed=1)
        assert abs(result.price - exact) < 4 * result.stderr
        with pytest.raises(cm.CorrModelsError, match="vol_is_implied"):
            read(vol_is_implied="yes")


def test_a_grid_of_equal_vols_is_implied():
    source = process(surface(lambda strike, t: 0.3))
    assert cmql.market({"A": source}, horizon=2, dividends={"A": PAID}).asset("A").vol_is_implied


def test_local_vols_keep_their_meaning_unless_they_are_said_to_be_implied():
    vol = cm.LocalVol([0.0], STRIKES, [smile(STRIKES)])
    market = cm.Market([cm.Asset("A", 100.0, cm.Curve.exponential(0.03), vol, horizon=1.5)], cm.Curve.exponential(0))
    kept = market.with_asset("A", dividends=PAID).asset("A")
    assert (kept.vol, kept.dividends) == (vol, PAID)
    before, after = market.asset("A"), market.with_asset("A", dividends=PAID, vol_is_implied=True).asset("A")
    vols = [LocalVolSurface(each).implied_vol(1.5, [70, 90, 120] / each.forward(1.5)) for each in (before, after)]
    np.testing.assert_allclose(*vols, atol=2e-4)


def test_prices_give_their_vols_and_quoted_forwards_hold_across_dividends():
    rows = quotes([200, 730])
    forwards = {t: 0.99 * net_forward(PAID, t) for t in rows.expiry}
    prices = [
        ql.blackFormula(ql.Option.Put, k, forwards[t], vol * t**0.5, np.exp(-0.03 * t)) for t, k, vol in rows.to_numpy()
    ]
    given = rows.drop(columns="vol").assign(type="put", price=prices)
    fit = cm.calibration.fit_surface(given, name="A", spot=100.0, rate=0.03, forwards=forwards, dividends=PAID)
    np.testing.assert_allclose(fit.asset.forward(list(forwards)), list(forwards.values()))
    again = cm.Market([fit.asset], cm.Curve.exponential(-0.03)).with_asset("A", dividends=[]).asset("A").surface
    for each in (fit, again):
        np.testing.assert_allclose(each.quotes.fitted_vol, smile(each.quotes.strike), atol=2e-4)
        assert len(each.quotes) + len(each.dropped) == len(rows)
