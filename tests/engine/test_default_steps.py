"""Default steps on real markets: index vols within 0.05 points, and products within 0.1% of notional."""

import dataclasses

import numpy as np
import pytest

import corrmodels as cm
from corrmodels_desk import read_market
from tests.calibration.markets import mrc
from tests.engine.finer import bias, differences, smile_bias

pytestmark = pytest.mark.study

PAPER = cm.ParametricLocalCorrelation(eta=0.500714, gamma=8.672568, rho_min=0.1)
QUARTERS = list(np.arange(1, 9) / 4)
PRODUCTS = {
    "note": cm.Autocallable(QUARTERS, 1.0, 0.02, 0.8, 0.6),
    "continuous knock-in": cm.Autocallable(QUARTERS, 1.0, 0.02, 0.8, 0.7, knock_in_observed="continuous"),
    "forward note": cm.Autocallable([1.1, 1.5], 1.0, 0.02, 0.8, 0.7, start_date=1.0),
    "cliquet": cm.CliquetOption(list(np.arange(1, 13) / 12), local_cap=0.02),
    "correlation call": cm.CorrelationOption("call", 0.5, 0.5),
}


@pytest.fixture(scope="module")
def four(shared):
    """Four names of the DAX, whose cash dividends fall on different dates."""
    dax = read_market(shared / "data" / "dax-2010-10-04")
    assets = [
        dataclasses.replace(asset, dividends=[cm.Dividend(0.11 + 0.13 * k + y, 0.03 * asset.spot) for y in range(5)])
        for k, asset in enumerate(dax.assets[:4])
    ]
    return cm.Market(assets, dax.discount, date=dax.date)


@pytest.fixture(scope="module")
def banks(shared):
    return read_market(shared / "data" / "banknifty-2025-02-07")


def generator(market, model):
    matrix = cm.equicorrelation(market.dim, 0.4)
    processes = {"constant": cm.ConstantCorrelation(matrix), "MRC": mrc(matrix), "parametric": PAPER}
    return cm.PathGenerator(market, processes[model])


def assert_within(limit, measured, error):
    print(measured.round(3), error.round(3))
    assert (error < limit / 2).all()
    assert (np.abs(measured) < limit + 2 * error).all()


@pytest.mark.parametrize("model", ["constant", "parametric"])
@pytest.mark.parametrize("maturity", [1 / 52, 0.25, 1.0, 5.0])
def test_the_index_smile_from_a_week_to_five_years(four, model, maturity):
    assert_within(0.05, *smile_bias(generator(four, model), maturity, 10_000))


@pytest.mark.parametrize(("days", "n_paths"), [(7, 20_000), (48, 100_000)])
def test_the_index_smile_under_mrc(banks, days, n_paths):
    """The two runs do not share the process's noise, so they need more paths."""
    assert_within(0.05, *smile_bias(generator(banks, "MRC"), days / 365, n_paths))


@pytest.mark.parametrize(("days", "n_paths"), [(7, 20_000), (20, 80_000)])
def test_the_index_smile_under_a_particle_fit(banks, days, n_paths):
    fit = cm.calibration.particle(banks, 20 / 365, cm.equicorrelation(banks.dim, 0.4), seed=1)
    assert_within(0.05, *smile_bias(cm.PathGenerator(banks, fit.process), days / 365, n_paths))


@pytest.mark.parametrize("model", ["constant", "parametric"])
@pytest.mark.parametrize("product", PRODUCTS)
def test_products(four, model, product):
    assert_within(0.1, *bias(100 * differences(PRODUCTS[product], generator(four, model), 20_000)))


@pytest.mark.parametrize(("product", "n_paths"), [("note", 350_000), ("correlation call", 40_000)])
def test_products_under_mrc(four, product, n_paths):
    assert_within(0.1, *bias(100 * differences(PRODUCTS[product], generator(four, "MRC"), n_paths)))
