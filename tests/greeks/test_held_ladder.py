"""Ladders with quotes held, against Black's prices at the vols that are held."""

import dataclasses
import datetime
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.special import ndtr

import corrmodels as cm
from corrmodels.greeks.moved_quotes import Shifts, moved_generator, moved_market
from corrmodels.market.dupire import LocalVolSurface
from tests.calibration.markets import MATRIX, members, ssvi, with_flat_index, with_index

T = 0.5
CONSTANT = cm.ConstantCorrelation(MATRIX)
FLAT = cm.Market.flat({"A": 40, "B": 90, "C": 15, "D": 200}, [0.25, 0.3, 0.28, 0.22])
QUICK = {"seed": 1, "n_paths": 2000, "dt": 0.05}


def black_put(forward, strike, vol, t=T):
    d = np.log(forward / strike) / (vol * t**0.5) + vol * t**0.5 / 2
    return strike * ndtr(vol * t**0.5 - d) - forward * ndtr(-d)


def vol_of(asset, strikes, t=T):
    return LocalVolSurface(asset).implied_vol(t, np.asarray(strikes) / asset.forward(t))


def black_changes(market, asset, strike, hold, spots, vols):
    """By spot shift and vol shift."""

    def value(spot, vol):
        held = vol_of(asset, [strike if hold == "strike" else strike / (1 + spot)])[0]
        return market.discount(T) * black_put(asset.forward(T) * (1 + spot), strike, held + vol)

    return np.array([[value(spot, vol) - value(0, 0) for vol in vols] for spot in spots])


def assert_changes(grid, expected, slack):
    np.testing.assert_array_less(np.abs(grid.change.values - expected), 4 * grid.change_stderr.values + slack)


@pytest.fixture(scope="module")
def quoted():
    return with_index(members(), lambda t, m: ssvi(t, m, steepness=0.3), [0.25, T])


@pytest.mark.parametrize("hold", ["strike", "moneyness"])
def test_a_members_option_changes_as_blacks_does(hold):
    market, spots, vols = members(), [-0.15, 0], [0, 0.03]
    generator, put = cm.PathGenerator(market, CONSTANT), cm.BasketOption("put", 38.0, T, {"A": 1.0})
    grid = cm.ladder(put, generator, 100_000, seed=1, spot=spots, vol=vols, hold=hold)
    assert_changes(grid, black_changes(market, market.asset("A"), 38.0, hold, spots, vols), 0.002)
    today = grid.sel(spot_shift=0, vol_shift=0)
    assert today.change == today.change_stderr == 0
    assert today.price == pytest.approx(cm.price(put, generator, 100_000, seed=1).price.item(), rel=1e-12)
    assert grid.attrs["hold"] == hold


@pytest.mark.parametrize("hold", ["strike", pytest.param("moneyness", marks=pytest.mark.study)])
def test_an_index_option_follows_the_indexs_quotes_and_not_its_members(quoted, hold, tmp_path):
    cm.save_model(cm.calibration.particle(quoted, T, MATRIX, seed=1, n_paths=10_000).process, tmp_path / "fit.json")
    generator, put = cm.PathGenerator(quoted, cm.load_model(tmp_path / "fit.json")), cm.IndexOption("put", 100.0, T)
    grid = cm.ladder(put, generator, 40_000, seed=2, spot=[-0.05], index_vol=[0.01], vol=[0.02], hold=hold)
    assert_changes(grid.isel(vol_shift=0), black_changes(quoted, quoted.index, 100.0, hold, [-0.05], [0.01]), 0.01)


@pytest.mark.parametrize(
    "fit",
    [
        lambda market: cm.calibration.implied_constant(market, T, **QUICK).process,
        lambda market: cm.calibration.implied_constant(market.replace(index=None), T, vol=0.2, **QUICK).process,
        pytest.param(
            lambda market: cm.calibration.parametric(market, T, rho_min=0.0, **QUICK).process, marks=pytest.mark.study
        ),
        lambda market: cm.BlendedCorrelation(**cm.calibration.particle(market, T, **QUICK).process.parameters()),
        lambda market: cm.LocalCorrelation(0.0, base=cm.calibration.implied_constant(market, T, **QUICK).process),
    ],
    ids=["implied_constant", "at a given vol", "parametric", "a blend of no record", "inside another"],
)
def test_every_fit_is_made_again_in_any_order_of_the_assets(fit):
    market = with_flat_index(FLAT, 0.2)
    generator = cm.PathGenerator(market.replace(assets=market.assets[::-1]), fit(market), dt=0.05)
    put = cm.IndexOption("put", 100.0, T)
    grid = cm.ladder(put, generator, 20_000, seed=2, vol=[0.03], index_vol=[0.01], hold="strike")
    assert_changes(grid, black_changes(market, market.index, 100.0, "strike", [0], [0.01]), 0.02)


@pytest.mark.parametrize("process", [CONSTANT, cm.ParametricLocalCorrelation(1.0, 6.0, 0.1)], ids=repr)
def test_flat_vols_and_an_unfitted_model_are_the_same_under_every_hold(process):
    """So a start today stays struck, today's cash counts, and local correlation keeps its levels."""
    trades = {
        "note": cm.Autocallable([0.25, T], trigger=1.0, coupon=0.04, knock_in=0.8),
        "due": cm.Autocallable([0.0, T], trigger=1.05, coupon=0.04, start_date=-T, fixings={-T: FLAT.spots}),
        "bermudan": cm.BermudanBasketOption(
            "put", 1.0, [0.1, 0.3, T], basket="min", relative=True, training_paths=2000
        ),
        "swap": cm.CorrelationSwap(T, 0.4),
    }
    generator = cm.PathGenerator(FLAT, process, dt=0.05)
    shifts = {"spot": [-0.1, 0.1], "vol": [0.02], "correlation": [0, 0.2]}
    model, strike = (cm.ladder(trades, generator, 1000, seed=1, hold=hold, **shifts) for hold in ("model", "strike"))
    for name in model:
        np.testing.assert_allclose(strike[name], model[name], atol=1e-9)


def test_a_bermudan_is_the_same_whichever_way_its_spot_moves():
    """By moneyness, a put's value is homogeneous in spot and strike."""
    generator = cm.PathGenerator(members(), CONSTANT, dt=0.05)

    def put(strike):
        return cm.BermudanBasketOption("put", strike, [0.1, 0.3, T], {"A": 1.0}, relative=True, training_paths=2000)

    moved = cm.ladder(put(1.0), generator, 2000, seed=1, spot=[-0.1], hold="moneyness").price.item()
    assert moved == pytest.approx(0.9 * cm.price(put(1 / 0.9), generator, 2000, seed=1).price.item(), rel=1e-5)


class Pickling(ThreadPoolExecutor):
    def submit(self, function, *arguments):
        return super().submit(pickle.loads(pickle.dumps(function)), *arguments)


def test_batches_of_scenarios_give_one_result_on_an_executor():
    arguments = cm.IndexOption("put", 100.0, T), cm.PathGenerator(FLAT, CONSTANT), 20_000, 1
    shifts, seen = {"spot": np.linspace(-0.1, 0.1, 21), "assets": ["B"]}, []
    with Pickling(2) as pool:
        grid = cm.ladder(*arguments, None, pool, hold="strike", progress=lambda *done: seen.append(done), **shifts)
    np.testing.assert_allclose(grid.change, cm.ladder(*arguments, **shifts).change, atol=1e-10)
    assert seen == sorted(seen)
    assert seen[-1][0] == seen[-1][1]


@pytest.mark.parametrize("hold", ["strike", "moneyness"])
@pytest.mark.parametrize(
    "shifts",
    [
        Shifts(spots={"A": -0.1}),
        Shifts(rate=0.03, dividend_yields={"A": 0.08}),
        Shifts(vols={"A": lambda t, m: 0.01 * t - 0.02 * np.tanh(np.log(m))}, index_vols=0.01),
        Shifts(roll=True),
    ],
    ids=["spot", "carry", "vols", "roll"],
)
def test_a_moved_market_has_the_quotes_shares_and_basis_that_it_should(quoted, hold, shifts):
    market = quoted.with_asset("A", dividends=[cm.Dividend(0.2, proportional=0.03)])
    market = market.replace(date=datetime.date(2030, 1, 1))
    moved = moved_market(market, hold, shifts, T)
    np.testing.assert_allclose(moved.index_units, market.index_units)
    assert (moved.date - market.date).days == shifts.roll
    for t in (0.1, 0.25, T):
        later = t - shifts.elapsed
        basis = market.index_basis(t) / market.index_basis(shifts.elapsed)
        assert moved.index_basis(later) == pytest.approx(basis, rel=1e-5)
        discount = market.discount(t) / market.discount(shifts.elapsed) * np.exp(-(shifts.rate or 0) * t)
        assert moved.discount(later) == pytest.approx(discount)
        pairs = (
            (market.assets[0], moved.assets[0], shifts.vols.get("A")),
            (market.index, moved.index, shifts.index_vols),
        )
        for old, new, shift in pairs:
            moneyness = np.exp(np.array([-0.3, 0, 0.2]) * t**0.5)
            strikes = moneyness * (old.forward(t) if hold == "strike" else new.forward(later))
            expected = vol_of(old, moneyness * old.forward(t), t) + (
                shift(t, moneyness) if callable(shift) else shift or 0
            )
            np.testing.assert_allclose(vol_of(new, strikes, later), expected, atol=2e-4)


def test_a_shift_is_added_to_a_term_structures_implied_vols():
    market = FLAT.with_asset("A", vol=cm.LocalVol.piecewise([0.1, 0.3, 1.0], [0.5, 0.15, 0.3]))
    moved = moved_generator(cm.PathGenerator(market, CONSTANT), "strike", Shifts(vols={"A": 0.05}), T).market
    for t in (0.05, 0.3, T):
        np.testing.assert_allclose(
            vol_of(moved.assets[0], [40], t), vol_of(market.assets[0], [40], t) + 0.05, atol=1e-4
        )


def held(market, process, **shifts):
    generator = cm.PathGenerator(market, process, dt=0.1)
    return cm.ladder(cm.IndexOption("put", 100.0, T), generator, 500, seed=1, **{"hold": "strike", **shifts})


def test_it_says_where_there_are_no_quotes_and_holds_the_model():
    paying = FLAT.with_asset("A", dividends=[cm.Dividend(0.2, cash=1.0)])
    fit = cm.calibration.particle(with_flat_index(FLAT, 0.2), T, **QUICK).process
    for market, process in ((paying, CONSTANT), (FLAT, fit)):
        with pytest.warns(cm.CorrModelsWarning, match="no quotes"):
            grid = held(market, process, spot=[-0.1], vol=[0.02])
        np.testing.assert_allclose(grid.change, held(market, process, spot=[-0.1], vol=[0.02], hold="model").change)
    with pytest.warns(cm.CorrModelsWarning, match="index_vol moves nothing"):
        assert held(with_flat_index(FLAT, 0.2), CONSTANT, index_vol=[0.01]).change == 0


def test_quotes_that_cannot_be_held_are_named_with_their_scenario():
    market = with_flat_index(FLAT, 0.2)
    with pytest.warns(cm.CorrModelsWarning, match=r"at index_vol \+0.1: .*out of reach"):
        held(market, cm.calibration.implied_constant(market, T, **QUICK).process, index_vol=[0.1])
    inverted = FLAT.with_asset("A", vol=cm.LocalVol.piecewise([0.1, 1.0], [0.8, 0.1]))
    with pytest.warns(cm.CorrModelsWarning, match="at vol -0.1: .* of A have arbitrage"):
        held(inverted, CONSTANT, vol=[-0.1])


def test_a_fit_in_the_indexs_currency_is_made_again_for_quantos():
    market = with_flat_index(FLAT, 0.2)
    process = cm.calibration.implied_constant(market, T, **QUICK).process
    quanto = market.replace(assets=[dataclasses.replace(a, quanto=cm.Quanto(0.1, 0.0)) for a in market.assets])
    np.testing.assert_allclose(*(held(each, process, index_vol=[0.01]).change for each in (quanto, market)))


@pytest.mark.parametrize(
    ("process", "shifts", "message"),
    [
        (CONSTANT, {"spot": [0.1], "hold": "delta"}, "hold"),
        (CONSTANT, {"index_vol": [0.01], "hold": "model"}, "index_vol.*needs hold"),
        (CONSTANT, {"vol": [-0.23]}, "vol of D.*below 0"),
        (cm.WishartCovariance(0.04 * MATRIX, 6.0, -1.0, 0.1 * np.eye(4)), {"spot": [0.1]}, "WishartCovariance"),
    ],
)
def test_refusals(process, shifts, message):
    with pytest.raises(cm.CorrModelsError, match=message):
        held(FLAT, process, **shifts)
