"""Cash dividends under implied vols are paid in proportion, and yet stay cash when the spot or a rate moves."""

import dataclasses
import functools
import pickle

import numpy as np
import pytest

import corrmodels as cm
from corrmodels.market.dupire import LocalVolSurface
from tests.calibration.markets import MATRIX, members, ssvi, with_index
from tests.greeks.black_risk import assert_figures, black_put, figures_of, put_figures

T, STUDY = 1.0, pytest.mark.study
CASH = {"A": [cm.Dividend(0.3, 2.5), cm.Dividend(0.8, 2.0)], "B": [cm.Dividend(0.6, 9.0)]}
PUT = cm.BasketOption("put", 40.0, T, {"A": 1.0})
CONSTANT = cm.ConstantCorrelation(MATRIX)
LOCAL = cm.ParametricLocalCorrelation(eta=1.0, gamma=4.0, rho_min=0.1)


def paying(**terms):
    market = members()
    assets = [dataclasses.replace(a, dividends=CASH.get(a.name, ()), vol_is_implied=True) for a in market.assets]
    return market.replace(assets=assets).with_asset("A", **terms)


def test_a_copy_at_another_spot_keeps_the_cash():
    market = paying()
    old = market.asset("A")
    assert [paid.cash for paid in old.dividends] == [0, 0]
    copies = (
        market.with_asset("A", spot=44.0).asset("A"),
        dataclasses.replace(old, spot=44.0),
        dataclasses.replace(pickle.loads(pickle.dumps(old)), spot=44.0),
    )
    for new in copies:
        assert new.forward(T) - old.forward(T) == pytest.approx(4 * np.exp(0.1))
        assert new.vol_is_implied
    assert copies[0].vol is old.vol
    assert list(market.with_asset("A", vol=cm.LocalVol.flat(0.2)).asset("A").dividends) == CASH["A"]


def test_dividends_that_are_declared_in_proportion_follow_the_spot():
    old = dataclasses.replace(paying().asset("A"), dividends=[cm.Dividend(0.3, proportional=0.05)])
    assert dataclasses.replace(old, spot=44.0).forward(T) == pytest.approx(1.1 * old.forward(T))


@pytest.mark.parametrize(
    ("hold", "method", "heston"),
    [
        ("strike", None, None),
        ("moneyness", "bumps", None),
        pytest.param("strike", "bumps", None, marks=STUDY),
        pytest.param("moneyness", None, None, marks=STUDY),
        pytest.param("strike", None, cm.Heston(0.05, 2.0, 0.05, 0.4, -0.5), marks=STUDY),
        pytest.param("moneyness", None, cm.Heston(0.05, 2.0, 0.05, 0.4, -0.5), marks=STUDY),
    ],
)
def test_a_vanilla_has_blacks_figures(hold, method, heston):
    market = paying(heston=heston)
    risk = cm.risk(PUT, cm.PathGenerator(market, CONSTANT), 100_000, 1, hold=hold, figures="all", method=method)
    assert_figures(risk, put_figures(market, "A", 40.0, T, hold))


@pytest.mark.parametrize("method", [None, "bumps"])
def test_with_the_model_held_figures_match_dupires_equation(method):
    market = paying()

    def value(spots, vols=0.0, yields=0.0, rate=0.0, elapsed=0.0):
        growth = cm.Curve.exponential(0.1 + rate - np.sum(yields))
        asset = dataclasses.replace(market.asset("A"), spot=spots.item(), growth=growth)
        forward = asset.forward(T)
        return np.exp(-0.08 - rate) * black_put(forward, 40.0, LocalVolSurface(asset).implied_vol(T, 40 / forward), T)

    expected = figures_of(value, market.spots[:1], 0.01, 0.002)
    names = ["delta", "gamma", "rho", "dividend_risk"]
    risk = cm.risk(PUT, cm.PathGenerator(market, CONSTANT), 100_000, 1, assets=["A"], figures=names, method=method)
    assert_figures(risk, expected)


@pytest.mark.parametrize("hold", ["model", "strike", "moneyness"])
def test_a_ladder_moves_a_forward_by_the_whole_of_the_spots_move(hold):
    forward = cm.BasketOption("call", 0.01, T, {"A": 1.0})
    grid = cm.ladder(forward, cm.PathGenerator(paying(), CONSTANT), 20_000, 1, spot=[-0.2, 0.2], hold=hold)
    assert (abs(grid.change - 40 * grid.spot_shift * np.exp(0.02)) < 4 * grid.change_stderr + 1e-9).all()


@STUDY
def test_swept_gammas_agree_with_bumps_where_correlation_follows_the_index():
    risk = functools.partial(cm.risk, cm.IndexOption("put", 100.0, T), cm.PathGenerator(paying(), LOCAL), 300_000, 1)
    swept, bumped = (risk(figures=["delta", "gamma"], method=method) for method in ("adjoint", "bumps"))
    assert "gamma: adjoint" in swept.attrs["methods"]
    for name in ("delta", "gamma"):
        errors = np.hypot(swept[f"{name}_stderr"], bumped[f"{name}_stderr"])
        assert (abs(swept[name] - bumped[name]) < 4 * errors).all()


@STUDY
@pytest.mark.parametrize("hold", ["strike", "moneyness"])
def test_an_index_option_has_blacks_figures_under_a_particle_fit(hold):
    market = with_index(paying(), lambda t, m: ssvi(t, m, steepness=0.3), [0.25, 0.5, 0.75, T])
    generator = cm.PathGenerator(market, cm.calibration.particle(market, T, MATRIX, 1, n_paths=40_000).process)
    risk = cm.risk(cm.IndexOption("put", 100.0, T), generator, 60_000, 2, hold=hold, figures=["delta", "rho"])
    assert_figures(risk, put_figures(market, None, 100.0, T, hold), 0.015)
