"""Fitting stochastic-local vol."""

import dataclasses

import numpy as np
import pytest

import corrmodels as cm
import corrmodels_desk
from corrmodels.calibration import particle, stochastic_local_vol
from corrmodels.market import black
from corrmodels.market.dupire import implied_vols
from tests.helpers import assert_within_errors
from tests.heston import ALONE, MILD, WILD, one_name, simulated_vols

SKEW = cm.LocalVol([0.0], [0.5, 0.9, 1.1, 1.6], [[0.4, 0.27, 0.21, 0.2]])
MONEYNESS = np.linspace(0.7, 1.3, 7)
STRONG = cm.Heston(0.04, 2.0, 0.06, 1.0, -0.7)


def test_vanillas_stay_as_they_were():
    fit = stochastic_local_vol(one_name(vol=SKEW), 1.0, MILD, seed=1, n_paths=40_000)
    report = fit.report.sel(asset="A")
    assert_within_errors(report.error, report.stderr, 0, 2e-4)
    assert report.stderr.max() < 0.002
    assert report.leverage.max() > 1.5 * report.leverage.min()
    assert fit.market.asset("A").vol is SKEW
    assert "in vol points" in repr(fit)
    assert not fit.notes


@pytest.mark.study
@pytest.mark.parametrize("heston", [MILD, STRONG, cm.Heston(0.04, 1.0, 0.04, 1.0, -0.7), WILD])
def test_a_flat_surface_comes_back(heston):
    found, stderr = simulated_vols(one_name(heston=heston), 1.0, MONEYNESS, 0.2, 400_000)
    assert_within_errors(found, stderr, 0.2, 5e-4)


@pytest.mark.study
@pytest.mark.parametrize("heston", [MILD, STRONG])
def test_the_dax_names_come_back(shared, heston):
    dax = corrmodels_desk.read_market(shared / "data" / "dax-2010-10-04")
    for asset in dax.assets[::5]:
        quoted = implied_vols(asset).implied_vol(1.0, MONEYNESS)
        market = cm.Market([dataclasses.replace(asset, heston=heston)], dax.discount)
        assert_within_errors(*simulated_vols(market, 1.0, MONEYNESS, quoted, 300_000), quoted, 5e-4)


@pytest.mark.parametrize(
    "terms",
    [
        {"dividends": [cm.Dividend(0.1, cash=0.1), cm.Dividend(0.3, proportional=0.1)]},
        {"quanto": cm.Quanto(0.4, -0.9)},
    ],
    ids=["dividends", "quanto"],
)
def test_prices_stay_with(terms):
    market = one_name(vol=SKEW, **terms)
    fit = stochastic_local_vol(market, 0.5, STRONG, seed=1, n_paths=1000)
    options = {f"{kind} {k}": cm.BasketOption(kind, k, 0.5, {"A": 1}) for kind in ("call", "put") for k in (0.8, 1.0)}
    before, after = (
        cm.price(options, cm.PathGenerator(each, ALONE), 60_000, 1, control_variates=True)
        for each in (market, fit.market)
    )
    assert_within_errors(after.price, np.hypot(before.stderr, after.stderr), before.price)


def test_mixing_scales_the_vol_of_variance_and_0_is_local_vol():
    market = cm.Market.flat([1.0] * 3, 0.2, names=["A", "B", "C"])
    fit = stochastic_local_vol(market, [0.1], {"A": MILD, "C": MILD}, 1, mixing={"A": 0.4, "C": 0}, n_paths=500)
    assert [asset.heston for asset in fit.market.assets] == [dataclasses.replace(MILD, sigma=0.2), None, None]
    assert fit.report.asset.values.tolist() == ["A", "C"]


def test_a_miss_is_warned_of():
    with pytest.warns(cm.CorrModelsWarning, match="too coarse"), pytest.warns(cm.CorrModelsWarning, match="A misses"):
        stochastic_local_vol(one_name(), [1.0], STRONG, seed=1, dt=0.25)


def test_a_variance_that_no_leverage_can_offset_is_refused():
    with pytest.raises(cm.CorrModelsError, match=r"leverage of A cannot be fitted.*lower sigma"):
        stochastic_local_vol(one_name(), 1.0, cm.Heston(0.01, 0.1, 0.01, 3.0, -0.95))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"heston": {"B": MILD}}, "a name in heston"),
        ({"heston": {}}, "at least one"),
        ({"heston": (0.04, 1, 0.04, 0.5, 0)}, "must be a corrmodels.Heston"),
        ({"heston": MILD, "mixing": 50}, "mixing of A must be at most 1"),
    ],
)
def test_bad_input_is_refused(terms, message):
    with pytest.raises(cm.CorrModelsError, match=message):
        stochastic_local_vol(one_name(), 1.0, **terms)


def test_the_particle_fit_allows_for_independent_vols_and_remembers_them(tmp_path):
    index = cm.Asset("I", 100.0, cm.Curve.exponential(0.03), cm.LocalVol.flat(0.19))
    local = cm.Market.flat([1.0] * 3, 0.25).replace(index=index)
    heston = cm.Heston(0.06, 2.0, 0.06, 0.7, -0.3)
    market = local.replace(assets=[dataclasses.replace(asset, heston=heston) for asset in local.assets])
    fit = particle(market, [0.5], seed=1)
    central = fit.report.sel(delta=slice(0.2, 0.8))
    assert_within_errors(central.error, central.stderr, 0, 1e-3)
    assert fit.report.average_correlation > (3 * 0.19**2 / 0.25**2 - 1) / 2 + 0.04
    cm.save_model(fit.process, tmp_path / "model.json")
    loaded = cm.load_model(tmp_path / "model.json")
    cm.PathGenerator(market, loaded)
    with pytest.warns(cm.CorrModelsWarning, match="stochastic variance of S0 is not that of the fit"):
        cm.PathGenerator(local, loaded)


@pytest.mark.parametrize("dt", [None, 1 / 365])
def test_vanillas_stay_when_weekends_have_no_vol(dt):
    ends = (7 * np.arange(26)[:, None] + [5, 7]).ravel() / 365
    market = one_name(vol=cm.LocalVol.piecewise(ends, [0.24, 0.0] * 26))
    report = stochastic_local_vol(market, ends[-1:], MILD, seed=1, dt=dt).report
    assert_within_errors(report.error, report.stderr, 0)


@pytest.mark.study
@pytest.mark.filterwarnings("ignore:.*(out of reach|basis)")
def test_bankniftys_members_and_index_reprice_together(shared):
    market = corrmodels_desk.read_market(shared / "data" / "banknifty-2025-02-07")
    closes = corrmodels_desk.read_history(shared / "data" / "histories" / "banknifty_members_to_2025-02-07.csv")
    base = cm.calibration.from_history(closes, common_factor=True).process
    maturity = min(market.horizon, market.index.horizon)
    members = stochastic_local_vol(market, maturity, cm.Heston(0.06, 3.0, 0.06, 0.9, -0.5), 1, variance_correlation=0.5)
    index = particle(members.market, maturity, base, seed=1, n_paths=60_000)
    report = index.report.sel(delta=slice(0.1, 0.9))
    assert_within_errors(report.error + report.shortfall, report.stderr, 0, 0.001)
    quotes = members.report.isel(maturity=-1).sel(delta=[0.2, 0.5])
    puts = {
        f"{name} {strike}": cm.BasketOption("put", strike, maturity, {name: 1})
        for name, row in zip(market.names, quotes.strike.values.tolist(), strict=True)
        for strike in row
    }
    found = cm.price(puts, cm.PathGenerator(members.market, index.process), 100_000, 2, control_variates=True)
    scale = market.discount(maturity) * quotes.strike / quotes.moneyness
    terms = quotes.moneyness, quotes.market_vol, maturity
    expected = scale * (black.time_value(*terms) + np.maximum(quotes.moneyness - 1, 0))
    slack = 0.001 * scale * black.vega(*terms)
    assert_within_errors(found.price, found.stderr, expected.values.ravel(), slack.values.ravel())


def test_a_fit_to_swaps_says_that_returns_realise_less():
    market, matrix = cm.Market.flat([1.0] * 2, 0.2).with_asset("S0", heston=MILD), cm.equicorrelation(2, 0.5)
    with pytest.warns(cm.CorrModelsWarning, match="swaps on returns realise less"):
        cm.calibration.from_swaps(market, {1.0: 0.55}, cm.MRC(matrix, 2.0, matrix, 0.3))
