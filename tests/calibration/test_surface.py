import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr
from scipy.stats import ncx2

import corrmodels as cm
from corrmodels.calibration import fit_surface, fit_surfaces
from corrmodels.market import black
from corrmodels.market.dupire import implied_vols
from tests.calibration.markets import ssvi

TERMS = {"name": "A", "spot": 100.0, "rate": 0.03}


def vol_quotes(expiries=(0.1, 0.5, 1.0), n=21):
    rows = [
        (t, 100 * np.exp(0.03 * t) * m, ssvi(t, m))
        for t in expiries
        for m in np.exp(np.linspace(-2.5, 1.8, n) * 0.2 * np.sqrt(t))
    ]
    return pd.DataFrame(rows, columns=["expiry", "strike", "vol"])


def price_quotes(dividend_yield=0.0):
    rows = []
    for t, strike, vol in vol_quotes().to_numpy():
        forward = 100 * np.exp((0.03 - dividend_yield) * t)
        for kind, code in (("call", ql.Option.Call), ("put", ql.Option.Put)):
            rows.append((t, strike, kind, ql.blackFormula(code, strike, forward, vol * t**0.5, np.exp(-0.03 * t))))
    return pd.DataFrame(rows, columns=["expiry", "strike", "type", "price"])


def assert_no_arbitrage(fit, times):
    strikes = np.linspace(0.7, 1.4, 141)
    values = np.array([black.time_value(strikes, fit.implied_vol(t, strikes), t) for t in times])
    assert np.diff(values, axis=0).min() > -1e-7
    assert np.diff(values + np.maximum(1 - strikes, 0), 2, axis=1).min() > -1e-7


def test_a_local_vol_table_gives_the_constant_elasticity_closed_form():
    levels, strikes, t = np.geomspace(0.01, 2000, 2000), np.linspace(0.5, 1.8, 14), 2.0
    table = cm.LocalVol([0.0], levels, [np.minimum(2.5 / np.sqrt(levels), 10)])
    asset = cm.Asset("A", 100.0, cm.Curve.exponential(0.0), table)
    x = 4 / (0.25**2 * t)
    call = ncx2.sf(x * strikes, 4, x) - strikes * ncx2.cdf(x, 2, x * strikes)
    exact = black.implied_vol(call - np.maximum(1 - strikes, 0), strikes, t)
    np.testing.assert_allclose(implied_vols(asset).implied_vol(t, strikes), exact, atol=5e-5)


def test_a_term_structure_gives_its_root_mean_square():
    asset = cm.Asset("A", 50.0, cm.Curve.exponential(0.05), cm.LocalVol.piecewise([0.3, 1.0], [0.4, 0.1]))
    exact = np.sqrt(0.3 * 0.16 + 0.7 * 0.01)
    np.testing.assert_allclose(implied_vols(asset).implied_vol(1.0, [0.7, 1.0, 1.4]), exact, atol=5e-5)


def test_a_clean_grid_from_one_day_to_ten_years_is_matched_also_between_its_strikes():
    expiries = (1 / 365, 7 / 365, 0.1, 0.5, 1.0, 2.0, 5.0, 10.0)
    fit = fit_surface(vol_quotes(expiries, n=13), **TERMS)
    assert fit.dropped.empty
    assert fit.asset.horizon == 10.0
    for t in expiries:
        moneyness = np.exp(np.linspace(-2.4, 1.7, 30) * 0.2 * np.sqrt(t))
        np.testing.assert_allclose(fit.implied_vol(t, moneyness), ssvi(t, moneyness), atol=3e-4)


def test_a_sparse_clean_grid_is_matched():
    assert fit_surface(vol_quotes((0.5, 1.0, 2.0), n=5), **TERMS).error < 2e-4


def test_noise_is_smoothed_away():
    quotes = vol_quotes(n=60)
    noisy = quotes.assign(vol=quotes.vol + np.random.default_rng(1).normal(0, 0.004, len(quotes)))
    fit = fit_surface(noisy, **TERMS)
    assert fit.error == pytest.approx(0.004, rel=0.2)
    assert np.std(fit.quotes.fitted_vol - quotes.vol) < 0.002


def test_prices_give_the_vols_that_made_them_by_yield_or_by_forwards():
    forwards = {t: 100 * np.exp(-0.02 * t) for t in (0.1, 0.5, 1.0)}
    for terms in ({"dividend_yield": 0.05}, {"forwards": forwards}):
        fit = fit_surface(price_quotes(0.05), **TERMS, **terms)
        np.testing.assert_allclose(fit.quotes.fitted_vol, vol_quotes().vol, atol=3e-4)
        np.testing.assert_allclose(fit.asset.forward(list(forwards)), list(forwards.values()))


def test_prices_that_imply_another_forward_warn():
    with pytest.warns(cm.CorrModelsWarning) as caught:
        fit_surface(price_quotes(0.05), **TERMS)
    assert "imply another forward" in str(caught[0].message)


def test_each_bad_quote_is_dropped_with_its_reason_and_leaves_the_fit_alone():
    bad = {
        "expired": (0.0, 100, "call", 1.0, 5),
        "no positive strike": (0.5, 0, "put", 1.0, 5),
        "no quote": (0.5, 97, "put", np.nan, 5),
        "not traded": (0.5, 98, "put", 9.0, 0),
        "at or below intrinsic value": (0.5, 80, "call", 19.0, 5),
        "vol above 500%": (0.5, 110, "call", 150.0, 5),
        "too far from the money": (0.1, 150, "call", 1e-9, 5),
        "out of line with the other quotes": (0.5, 103, "call", 7.0, 5),
    }
    good = price_quotes().assign(volume=5)
    fit = fit_surface(pd.concat([good, pd.DataFrame(bad.values(), list(bad), good.columns)]), **TERMS)
    assert list(fit.dropped.reason[list(bad)]) == list(bad)
    assert len(fit.quotes) + len(fit.dropped) == len(good) + len(bad)
    assert fit.error < 2e-4


def test_an_expiry_with_one_quote_borrows_its_shape_and_one_with_none_is_extrapolated():
    extra = pd.DataFrame({"expiry": [1.5, 2.0], "strike": [105.0, 100.0], "vol": [0.21, np.nan]})
    fit = fit_surface(pd.concat([vol_quotes(), extra]), **TERMS)
    assert fit.quotes.fitted_vol.iloc[-1] == pytest.approx(0.21, abs=1e-3)
    assert np.diff(fit.implied_vol(1.5, [0.8, 1.0])) < -0.02
    assert fit.asset.horizon == 2.0
    assert "extrapolated from 1.5 to 2 years" in str(fit)


def test_quotes_with_calendar_arbitrage_warn_and_give_a_surface_without():
    quotes = vol_quotes((0.5, 0.6))
    quotes.loc[quotes.expiry == 0.6, "vol"] *= 0.6
    with pytest.warns(cm.CorrModelsWarning, match="no smooth surface free of arbitrage"):
        fit = fit_surface(quotes, **TERMS)
    assert_no_arbitrage(fit, [0.25, 0.5, 0.6])


@pytest.mark.filterwarnings("ignore::corrmodels.CorrModelsWarning")
@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(1, 30), st.sampled_from([0.0, 0.02, 0.3]))
def test_any_quotes_give_a_surface_free_of_arbitrage(seed, n, noise):
    rng = np.random.default_rng(seed)
    quotes = vol_quotes((1 / 365, 0.1, 0.5, 1.0)).sample(n, random_state=rng)
    quotes["vol"] *= np.exp(rng.normal(0, noise, n))
    assert_no_arbitrage(fit_surface(quotes, **TERMS), [0.05, 0.1, 0.3, 0.5, 1.0])


def test_many_names_share_a_horizon_and_survive_pickling():
    today = datetime.date(2030, 1, 1)
    quotes = pd.concat(
        [vol_quotes(ts).assign(name=name) for name, ts in {"NA": [0.2], "B": [0.2, 1.0], "I": [0.2, 1.0, 2.0]}.items()]
    )
    quotes["expiry"] = [today + datetime.timedelta(days=round(365 * t)) for t in quotes.expiry]
    fits = fit_surfaces(quotes, spots=dict.fromkeys(["NA", "B", "I"], 100), rate=0.03, date=today)
    assert {name: fit.asset.horizon for name, fit in fits.items()} == {"NA": 1.0, "B": 1.0, "I": 2.0}
    copy = pickle.loads(pickle.dumps(fits["B"].asset))
    assert copy.surface.implied_vol(1.0, 0.9) == pytest.approx(ssvi(1.0, 0.9), abs=2e-4)


@pytest.mark.parametrize(
    ("quotes", "terms", "message"),
    [
        (vol_quotes().drop(columns="vol"), {}, "need the columns"),
        (vol_quotes().assign(vol=20.0), {}, "give decimals"),
        (vol_quotes().assign(volume=0), {}, "63 not traded"),
        (vol_quotes().iloc[:0], {}, "no rows"),
        (vol_quotes().assign(strike="high"), {}, "strike of A in row 0"),
        (vol_quotes().assign(expiry="2030-01-01"), {}, "no valuation date"),
        (price_quotes().assign(type="straddle"), {}, "'call' or 'put'"),
        (vol_quotes(), {"forwards": {1.0: 1.03}}, "too far from its spot"),
        (vol_quotes(), {"rate": 3}, "0.03 for 3%"),
    ],
)
def test_bad_input_is_refused(quotes, terms, message):
    with pytest.raises(cm.CorrModelsError, match=message):
        fit_surface(quotes, **TERMS | terms)


@pytest.mark.study
def test_real_surfaces_are_free_of_arbitrage_and_near_the_traded_quotes(nse):
    errors = []
    for asset in (nse.index, *nse.assets[:12]):
        assert_no_arbitrage(asset.surface, np.array([5, 20, 30, 48, 76]) / 365)
        front = asset.surface.quotes.query("time == time.min()")
        delta = ndtr(-np.log(front.moneyness) / (front.vol * np.sqrt(front.time)))
        errors.append((front.fitted_vol - front.vol)[delta.between(0.1, 0.9)].std())
    assert errors[0] < 0.001
    assert np.median(errors[1:]) < 0.003


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda q: pd.concat([q, q.assign(price=1.01 * q.price)], ignore_index=True), "in row 0 and .* in row 126"),
        (lambda q: q.assign(TradeDate=np.where(q.expiry < 1, "2030-01-02", "2030-01-03")), "of 2 days, '2030-01-02'"),
        (lambda q: q.assign(Volume=0), "name it 'volume'"),
        (lambda q: pd.concat([q, q.price], axis=1), "more than one column 'price'"),
        (lambda q: q.assign(expiry=365 * q.expiry), "within 100 years, not 182.5"),
        (lambda q: q[:1].assign(expiry=90.0, vol=2.0), "too high for so long an expiry"),
    ],
)
def test_tables_that_would_be_misread_are_refused(change, message):
    with pytest.raises(cm.CorrModelsError, match=message):
        fit_surface(change(price_quotes()), **TERMS)


def test_one_day_s_quotes_may_repeat_and_have_times_of_day():
    quotes = pd.concat([vol_quotes([0.5])] * 2).assign(as_of=pd.date_range("2030-01-02 16:00", periods=42, freq="s"))
    fit = fit_surface(quotes, date="2030-01-02", **TERMS)
    assert fit.implied_vol(0.5, 0.9) == pytest.approx(ssvi(0.5, 0.9), abs=2e-4)
    with pytest.warns(cm.CorrModelsWarning, match="are of 2030-01-02, .* 2030-01-03"):
        fit_surface(quotes, date="2030-01-03", **TERMS)


@pytest.mark.parametrize(
    ("days", "terms", "message"),
    [
        (["2030-01-02", "2030-01-03"], {}, "of 2 days"),
        (None, {"dividend_yields": {"BASFF": 0.05}}, "did you mean 'BASF'"),
        (None, {"forwards": pd.DataFrame({"name": ["SAP "], "expiry": 1.0, "forward": 95.0})}, "did you mean 'SAP'"),
    ],
)
def test_several_names_share_a_day_and_a_misspelt_one_does_not_lose_its_carry(days, terms, message):
    quotes = pd.DataFrame({"name": ["BASF", "SAP"], "expiry": 1.0, "strike": 100.0, "vol": 0.2, "date": days})
    with pytest.raises(cm.CorrModelsError, match=message):
        fit_surfaces(quotes, spots={"BASF": 100, "SAP": 100}, rate=0.03, **terms)


def test_a_few_quotes_whose_total_variance_falls_are_not_missed_in_silence():
    with pytest.warns(cm.CorrModelsWarning, match="vol points away, in root mean square"):
        fit_surface(pd.DataFrame({"expiry": [0.5, 1.0], "strike": 100.0, "vol": [0.4, 0.2]}), **TERMS)


def test_many_expiries_are_fitted_a_few_at_a_time_and_still_smoothed():
    quotes = vol_quotes(np.linspace(0.1, 3, 22))
    assert fit_surface(quotes, **TERMS).error < 5e-5
    fit = fit_surface(quotes.assign(vol=quotes.vol + np.random.default_rng(1).normal(0, 0.004, len(quotes))), **TERMS)
    assert np.std(fit.quotes.fitted_vol - quotes.vol) < 0.002
    last = fit.quotes[fit.quotes.time == 3]
    np.testing.assert_allclose(last.fitted_vol, fit.implied_vol(3.0, last.moneyness), atol=3e-5)


def test_a_bid_and_an_ask_count_without_volume_and_a_price_outside_them_does_not():
    quotes = price_quotes().assign(bid=lambda q: 0.99 * q.price, ask=lambda q: 1.01 * q.price, volume=0)
    fit = fit_surface(quotes.drop(columns="price"), **TERMS)
    np.testing.assert_allclose(fit.quotes.vol, vol_quotes().vol, atol=1e-9)
    assert len(fit.refitted(fit.asset).surface.quotes) == len(fit.quotes)
    with pytest.raises(cm.CorrModelsError, match="126 not traded"):
        fit_surface(quotes.assign(price=1.2 * quotes.price), **TERMS)


def test_vols_out_of_the_money_beat_those_in_it_at_other_strikes():
    quotes = vol_quotes().assign(type=np.resize(["call", "put"], 63))
    inside = (quotes.strike < 100 * np.exp(0.03 * quotes.expiry)) == (quotes.type == "call")
    fit = fit_surface(quotes.assign(vol=quotes.vol + 0.04 * inside), **TERMS)
    assert list(fit.dropped.index) == list(quotes.index[inside])
    assert fit_surface(quotes.assign(type="call"), **TERMS).dropped.empty


def test_an_option_under_several_roots_takes_the_quote_of_the_most_traded_standard_one():
    quotes = vol_quotes([0.5])
    roots = [("A", 5, 0.001), ("AW", 50, 0), ("A1", 500, 0.1)]
    listed = [quotes.assign(root=root, volume=volume, vol=quotes.vol + off) for root, volume, off in roots]
    assert list(fit_surface(pd.concat(listed), **TERMS).quotes.root) == ["AW"] * 21


@pytest.mark.parametrize("dtype", ["category", "Int64"])
def test_a_root_may_be_missing_from_a_typed_column(dtype):
    quotes = vol_quotes([0.5])
    assert len(fit_surface(quotes.assign(root=pd.array([None] + [7] * 20, dtype=dtype)), **TERMS).quotes) == 21


def test_moneyness_is_not_taken_for_strikes():
    with pytest.raises(cm.CorrModelsError, match="look like moneyness"):
        fit_surface(vol_quotes().assign(strike=lambda q: q.strike / 100), **TERMS)
    with pytest.warns(cm.CorrModelsWarning, match="look like moneyness"):
        fit_surface(vol_quotes([1.0]), **TERMS | {"spot": 190.0})
