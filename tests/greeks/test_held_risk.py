"""Risk with the quotes held, against Black's figures and against moving the quotes and fitting again."""

import dataclasses
import functools
import warnings

import numpy as np
import pytest

import corrmodels as cm
from corrmodels.greeks.moved_quotes import Shifts, moved_generator
from tests.calibration.markets import MATRIX, NAMES, members, mrc, ssvi, with_flat_index, with_index
from tests.greeks.black_risk import assert_figures, put_figures
from tests.greeks.test_held_ladder import CONSTANT, FLAT, QUICK

T = 0.5
STUDY = pytest.mark.study
FIRST_ORDER = ["delta", "vega", "correlation_risk", "rho", "dividend_risk"]


@functools.cache
def fitted(method, n_paths=40_000):
    market = with_index(members(), lambda t, m: ssvi(t, m, steepness=0.3), [0.25, T])
    if method in ("parametric", "implied_constant"):
        fit = getattr(cm.calibration, method)(market, T, seed=1, n_paths=n_paths // 4)
    else:
        fit = cm.calibration.particle(market, T, mrc(MATRIX) if method == "mrc" else MATRIX, 1, n_paths=n_paths)
    return cm.PathGenerator(market, fit.process)


def assert_vanillas_are_blacks(generator, hold, n_paths, moneyness=0.97, **options):
    market = generator.market
    strike = moneyness * float(market.index_forward(T))
    puts = [
        (None, cm.BasketOption("put", strike, T, market.index_units)),  # whose hedge must be found from nothing
        (None, cm.IndexOption("put", strike, T)),
        ("A", cm.BasketOption("put", 40.0, T, {"A": 1.0})),
    ]
    risk = cm.risk({str(k): put for k, (_, put) in enumerate(puts)}, generator, n_paths, 2, hold=hold, **options)
    found = []
    for k, (name, put) in enumerate(puts):
        expected = put_figures(market, name, put.strike, T, hold)
        vega = expected["index_vega"] + expected["vega"].sum()
        scales = dict.fromkeys(["vega", "index_vega"], vega) | {"correlation_risk": 0.2 * vega}
        assert_figures(risk.isel(payoff=k), expected, 0.015, scales)
        found.append((risk.isel(payoff=k), expected, vega))
    return found


def test_vanillas_have_blacks_figures_under_a_saved_particle_fit(tmp_path):
    generator = fitted("particle", 10_000)
    cm.save_model(generator.process, tmp_path / "fit.json")
    reloaded = generator.replace(process=cm.load_model(tmp_path / "fit.json"))
    (index, _, vega), _, (member, _, _) = assert_vanillas_are_blacks(reloaded, "strike", 8_000, figures=FIRST_ORDER)
    assert index.index_vega_stderr < 0.04 * vega
    assert member.index_vega == 0
    assert "the index's" in index.attrs["held"]


@STUDY
@pytest.mark.parametrize(("base", "hold"), [("particle", "strike"), ("mrc", "strike"), ("particle", "moneyness")])
def test_delta_and_vega_are_within_three_percent_of_blacks(base, hold):
    for risk, expected, vega in assert_vanillas_are_blacks(fitted(base), hold, 150_000, figures=FIRST_ORDER):
        np.testing.assert_allclose(risk.delta, expected["delta"], rtol=0.03)
        for name in ("vega", "index_vega"):
            np.testing.assert_allclose(risk[name], expected[name], atol=0.03 * vega)


@STUDY
@pytest.mark.parametrize("hold", ["strike", "moneyness"])
@pytest.mark.parametrize("fit", ["particle", "mrc", "parametric", "implied_constant"])
def test_every_figure_of_a_vanilla_is_blacks(fit, hold):
    assert_vanillas_are_blacks(fitted(fit), hold, 20_000, 1.0 if fit == "implied_constant" else 0.97, figures="all")


@STUDY
def test_bumps_hold_the_quotes_as_adjoints_do():
    found = assert_vanillas_are_blacks(fitted("particle"), "strike", 10_000, figures=FIRST_ORDER, method="bumps")
    assert found[0][0].attrs["method"] == "bumps"


def test_a_trade_that_expires_soon_leaves_the_gamma_and_theta_of_another_as_precise():
    put, soon = cm.WorstOfOption("put", 1.0, T), cm.WorstOfOption("put", 1.0, 1 / 365)
    alone, in_a_book = (
        cm.risk(trades, fitted("particle", 10_000), 1000, 2, hold="strike", figures=["gamma", "theta"], assets=["A"])
        for trades in ({"put": put}, {"put": put, "soon": soon})
    )
    for name in ("gamma_stderr", "theta_stderr"):
        assert in_a_book[name].sel(payoff="put").item() < 1.5 * alone[name].item()


def assert_lies_at(buckets, errors, vega, t, moneyness, share=0.08):
    own = buckets.sel(expiry=t, moneyness=moneyness, method="nearest")
    expected = vega * ((buckets.expiry == own.expiry) & (buckets.moneyness == own.moneyness))
    assert (own.expiry.item(), own.moneyness.item()) == pytest.approx((t, moneyness))
    assert (abs(buckets - expected) <= 4 * errors + share * vega).all(), f"{buckets.values.round(2)} against {vega}"


@pytest.mark.parametrize("market", [members(), FLAT], ids=["skewed", "flat"])
@pytest.mark.parametrize("t", [7 / 365, *(pytest.param(t, marks=STUDY) for t in (0.25, 1.0, 5.0))])
def test_a_vanillas_buckets_lie_at_its_own_expiry_and_strike(market, t):
    strike = float(market.asset("A").forward(t))
    put, generator = cm.BasketOption("put", strike, t, {"A": 1.0}), cm.PathGenerator(market, CONSTANT)
    risk = cm.risk(put, generator, 40_000, 1, hold="strike", figures="vega", buckets=True).sel(asset="A")
    vega = put_figures(market, "A", strike, t, "strike")["vega"][0]
    assert_figures(risk, {"vega": vega})
    assert risk.vega_buckets.sum() == pytest.approx(risk.vega.item(), rel=1e-3)
    assert_lies_at(risk.vega_buckets, risk.vega_buckets_stderr, vega, t, 1.0)


@STUDY
def test_an_index_options_buckets_lie_at_its_own_expiry_and_strike():
    generator = fitted("particle")
    places, forward = [(0.25, 1.0), (T, 0.9)], generator.market.index_forward
    puts = {str(t): cm.IndexOption("put", m * float(forward(t)), t) for t, m in places}
    risk = cm.risk(puts, generator, 40_000, 1, hold="strike", figures="vega", buckets=True)
    for name in ("vega", "index_vega"):
        np.testing.assert_allclose(risk[f"{name}_buckets"].sum(["expiry", "moneyness"]), risk[name], atol=0.01)
    for k, place in enumerate(places):
        own = risk.isel(payoff=k)
        assert_lies_at(own.index_vega_buckets, own.index_vega_buckets_stderr, own.index_vega.item(), *place)
        assert (abs(own.vega_buckets) < 4 * own.vega_buckets_stderr + 0.03 * own.index_vega).all()


@STUDY
@pytest.mark.parametrize("hold", ["strike", "moneyness"])
def test_exotics_agree_with_moving_the_quotes_and_fitting_again(hold):
    generator = fitted("particle")
    market = generator.market
    struck = {"assets": NAMES[:3], "start_date": -0.1, "fixings": {-0.1: dict(zip(NAMES, market.spots, strict=True))}}
    trades = {
        "worst-of": cm.WorstOfOption("put", 1.0, T, **struck),
        "note": cm.Autocallable([0.25, T], 1.0, 0.03, 0.8, 0.8, **struck),
        "swap": cm.CorrelationSwap(T, 0.5, realised="instantaneous", assets=NAMES[:3]),
    }
    risk = cm.risk(trades, generator, 30_000, 2, hold=hold, figures=FIRST_ORDER)
    moves = {
        "delta": (lambda h: Shifts(spots={"A": h / market.spots[0]}), 1.0),
        "vega": (lambda h: Shifts(vols={"A": h}), 0.015),
        "index_vega": (lambda h: Shifts(index_vols=h), 0.01),
    }
    misses = []
    for name, (shifts, size) in moves.items():
        up, down = (
            cm.price(trades, moved_generator(generator, hold, shifts(h), T), 100_000, 3, batch_errors=True)
            for h in (size, -size)
        )
        slope = (up.price - down.price) / (2 * size)
        noise = ((up.batch_error - down.batch_error) ** 2).sum("batch") ** 0.5 / (2 * size)
        own = risk.sel(asset="A")
        misses += [name] * bool(
            (abs(own[name] - slope) > 4 * np.hypot(own[f"{name}_stderr"], noise) + 0.05 * abs(slope)).any()
        )
    assert not misses
    assert risk.index_vega.sel(payoff="worst-of") < 0 < risk.index_vega.sel(payoff="swap")


@STUDY
def test_quotes_that_a_capped_fit_cannot_hold_are_warned_of():
    market = with_index(members(), lambda t, m: ssvi(t, m, 0.23, 0.9), [0.25, T])
    with pytest.warns(cm.CorrModelsWarning, match="out of reach"):
        generator = cm.PathGenerator(market, cm.calibration.particle(market, T, MATRIX, 1, n_paths=10_000).process)
    trades = {"index": cm.IndexOption("put", 88.0, T), "member": cm.BasketOption("put", 40.0, T, {"A": 1.0})}
    with pytest.warns(cm.CorrModelsWarning, match="that hedge 'index', so it cannot hold their quotes"):
        cm.risk(trades, generator, 8_000, 2, hold="strike", figures="vega")


@STUDY
def test_a_steep_blend_over_many_independent_names_has_blacks_vega():
    """The blend reaches 1 within two deviations of the money, where a sweep can blow up."""
    market = with_index(cm.Market.flat([100.0] * 40, 0.24), lambda t, m: ssvi(t, m, 0.13, 0.7), [0.125])
    with warnings.catch_warnings(action="ignore", category=cm.CorrModelsWarning):
        generator = cm.PathGenerator(market, cm.calibration.particle(market, 0.125, seed=1, n_paths=10_000).process)
        risk = cm.risk(cm.IndexOption("put", 100.0, 0.125), generator, 8_000, 2, hold="strike", figures="vega")
    vega = put_figures(market, None, 100.0, 0.125, "strike")["index_vega"]
    assert_figures(risk, {"index_vega": vega})
    assert risk.index_vega_stderr < 0.06 * vega


def held(market, process, **options):
    put = cm.WorstOfOption("put", 1.0, 0.1)
    return cm.risk({"put": put}, cm.PathGenerator(market, process), 500, 1, **{"hold": "strike"} | options)


def test_it_says_where_there_are_no_quotes_to_hold():
    market = with_flat_index(FLAT, 0.2)
    assert "no index quotes" in held(market, CONSTANT).attrs["held"]
    with pytest.warns(cm.CorrModelsWarning, match="no quotes of that index"):
        assert "index_vega" not in held(FLAT, cm.calibration.implied_constant(market, T, **QUICK).process)
    paying = dataclasses.replace(FLAT.asset("B"), dividends=[cm.Dividend(0.05, 2.0)])
    with pytest.warns(cm.CorrModelsWarning, match="B has no quotes"):
        held(FLAT.replace(assets=[paying if each.name == "B" else each for each in FLAT.assets]), CONSTANT)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hold": "delta"}, "hold"),
        ({"hold": None}, "hold"),
        ({"figures": "vanna"}, "figures.*vanna"),
        ({"figures": 3}, "figures"),
        ({"figures": [["delta"]]}, "figures"),
        ({"buckets": "yes"}, "buckets"),
        ({"net": "yes"}, "net"),
        ({"net": {}}, "net holds no position"),
        *(({"net": {"all": names}}, r"net\['all'\]") for names in ("put", [], ["call"], ["put", "put"], [["put"]])),
        ({"method": "exact"}, "method"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(cm.CorrModelsError, match=message):
        held(FLAT, CONSTANT, **options)


def test_a_model_of_variances_has_no_quotes_to_hold():
    with pytest.raises(cm.CorrModelsError, match=r"WishartCovariance.*no quotes"):
        held(FLAT, cm.WishartCovariance(0.04 * MATRIX, 6.0, -1.0, 0.1 * np.eye(4)))
