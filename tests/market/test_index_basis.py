"""The simulated index has the index's own forward."""

import dataclasses

import numpy as np
import pytest

import corrmodels as cm
from corrmodels.market.quanto import quanto_forward
from tests.calibration import markets

INDEX = cm.Asset("INDEX", 1000.0, cm.Curve([0.5, 1.0], [1.04, 1.05]), cm.LocalVol.flat(0.2))
FLAT = cm.Market.flat({"A": 40.0, "B": 90.0}, [0.2, 0.3], rate=0.01, weights=[0.6, 0.4]).replace(index=INDEX)
QUANTO, PAID = cm.Quanto(0.2, 0.8), [cm.Dividend(0.3, 2.0), cm.Dividend(1.0, 1.0, 0.02)]
MARKETS = {
    "plain": FLAT,
    "another level": FLAT.replace(index_level=250.0),
    "a member's dividends": FLAT.with_asset("A", dividends=PAID),
    "the index's dividends": FLAT.replace(index=dataclasses.replace(INDEX, dividends=[cm.Dividend(1.0, 30.0)])),
    "a quanto member": FLAT.with_asset("A", dividends=PAID, quanto=QUANTO),
    "two foreign currencies": FLAT.with_asset("A", quanto=QUANTO).with_asset("B", quanto=cm.Quanto(0.1, 0.5)),
    "a skewed quanto member": markets.members().replace(index=INDEX).with_asset("A", dividends=PAID, quanto=QUANTO),
}


def generator(market):
    return cm.PathGenerator(market, cm.ConstantCorrelation(cm.equicorrelation(market.dim, 0.5)))


def assert_forward(market, t, wanted):
    result = cm.price(cm.IndexOption("call", 0.0, t), generator(market), 16_384, seed=1, control_variates=True)
    error = float(result.stderr / market.discount(t))
    assert error < 1e-3 * wanted
    assert float(result.price / market.discount(t)) == pytest.approx(wanted, abs=4 * error, rel=1e-9)


@pytest.mark.parametrize("name", MARKETS)
@pytest.mark.parametrize("t", [0.4, 1.0])
def test_the_simulated_index_has_its_own_forward(name, t):
    market = MARKETS[name]
    wanted = market.index.forward(t) * market.index_level / 1000
    assert market.index_forward(t) == pytest.approx(wanted)
    assert_forward(market, t, wanted)


@pytest.mark.parametrize("quanto", [None, QUANTO])
def test_past_its_horizon_the_index_grows_as_its_members(quanto):
    market = FLAT.replace(index=dataclasses.replace(INDEX, horizon=0.5)).with_asset("A", quanto=quanto)
    later, last = (np.exp(0.01 * t) * (0.6 * np.exp(-0.032 * t * bool(quanto)) + 0.4) for t in (2.0, 0.5))
    assert market.index_forward([0.5, 2.0]) == pytest.approx([1040, 1040 * later / last])
    assert_forward(market, 2.0, 1040 * later / last)


def test_an_index_of_one_foreign_currency_keeps_its_quanto_drift():
    market = FLAT.with_asset("A", quanto=QUANTO).with_asset("B", quanto=QUANTO)
    assert_forward(market, 1.0, 1050 * (0.6 * np.exp(-0.16 * 0.2) + 0.4 * np.exp(-0.16 * 0.3)))
    with_terms = market.replace(index=dataclasses.replace(INDEX, quanto=cm.Quanto(0.2, 0.5)))
    assert_forward(with_terms, 1.0, 1050 * np.exp(-0.1 * 0.2))


def test_the_quanto_forward_of_a_vol_inverse_to_the_spot_falls_in_a_line():
    levels = np.geomspace(2, 1000, 600)
    asset = cm.Asset("A", 100.0, cm.Curve.exponential(0.0), cm.LocalVol([0.0], levels, [10 / levels]), quanto=QUANTO)
    times = np.array([0.0, 0.1, 5.0])
    assert quanto_forward(asset, times) == pytest.approx(100 - 0.16 * 10 * times, rel=1e-4)


def test_recorded_paths_are_the_basket_times_the_basis():
    paths = generator(FLAT).generate([0.0, 0.5], 8, seed=1)
    basis = [1.0, 1.04 / np.exp(0.005)]
    assert FLAT.index_basis([0.0, 0.5]) == pytest.approx(basis)
    assert paths.index_level.values == pytest.approx(paths.spot.values @ FLAT.index_units * basis)
    assert FLAT.replace(index=None).index_basis(0.5) == 1


@pytest.mark.parametrize("local", [False, True])
def test_a_forward_s_deltas_include_the_basis(local):
    model = cm.PathGenerator(FLAT, cm.ParametricLocalCorrelation(1.0, 0.0, 0.0), dt=0.25) if local else generator(FLAT)
    risk = cm.risk(cm.IndexOption("call", 0.0, 1.0), model, 20_000, seed=1)
    wanted = FLAT.index_units * 1.05 * FLAT.discount(1.0)
    assert (np.abs(risk.delta.values - wanted) < 4 * risk.delta_stderr.values).all()


@pytest.mark.parametrize("quanto", [None, QUANTO])
def test_the_smile_of_an_index_that_is_lognormal_is_flat(quanto):
    market = FLAT.replace(weights=[1.0, 0.0]).with_asset("B", quanto=quanto)
    smile = cm.index_smile(generator(market), 1.0, [0.9, 1.1], 20_000, seed=1)
    assert smile.strike.values == pytest.approx([945, 1155])
    assert (np.abs(smile.implied_vol - 0.2) < 4 * smile.stderr).all()


@pytest.mark.parametrize("method", ["particle", "parametric", "implied_constant"])
def test_a_fit_reprices_the_index_in_money(method):
    with pytest.warns(cm.CorrModelsWarning, match="basis"):
        fit = getattr(cm.calibration, method)(FLAT, 0.5, seed=1, n_paths=2_000, dt=0.02, workers=1)
    assert fit.report.index_basis.values[-1] == pytest.approx(1.04 / np.exp(0.005))
    assert fit.report.forward_gap.values[-1] == pytest.approx(np.exp(0.005) / 1.04 - 1)
    assert "+3.48% at 0.5" in repr(fit)
    model = cm.PathGenerator(FLAT, fit.process, dt=0.02)
    call = cm.price(cm.IndexOption("call", 1040.0, 0.5), model, 20_000, seed=2, control_variates=True)
    assert float(call.price) == pytest.approx(58.336, rel=0.015)  # Black's formula


def test_a_process_with_vols_of_its_own_warns_that_quanto_members_may_move_the_forward():
    wishart = cm.WishartCovariance(x0=0.04 * np.eye(2), alpha=3.0, b=-1.5, a=0.2)
    cm.PathGenerator(FLAT, wishart)
    with pytest.warns(cm.CorrModelsWarning, match="may miss its forward"):
        cm.PathGenerator(MARKETS["a quanto member"], wishart)
