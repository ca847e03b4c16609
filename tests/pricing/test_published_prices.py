"""Constant correlation against published tables; each file in tests/reference names its source."""

import json
from pathlib import Path

import numpy as np
import pytest

import corrmodels as cm
import corrmodels_desk as desk
from tests.helpers import assert_within_errors


def cases(name):
    table = json.loads((Path(__file__).parents[1] / "reference" / f"{name}.json").read_text())
    return [pytest.param(case, id=f"{name}-{k}") for k, case in enumerate(table["cases"])]


def generator_of(case):
    market = cm.Market.flat(case["spots"], case["vols"], case["rate"], case["dividend_yields"])
    matrix = cm.equicorrelation(market.dim, case["rho"]) if "rho" in case else case["correlation"]
    return cm.PathGenerator(market, cm.ConstantCorrelation(matrix))


@pytest.mark.parametrize("case", cases("krekel_baskets") + cases("choi_spreads_and_baskets"))
def test_baskets_and_spreads(case):
    option = cm.BasketOption(case["type"], case["strike"], case["T"], case["weights"])
    result = cm.price(option, generator_of(case), 500_000, seed=1)
    assert_within_errors(result.price, result.stderr, case["value"], slack=1e-6)


@pytest.mark.parametrize("case", cases("two_asset_min_max"))
def test_options_on_the_lower_and_higher_of_two(case):
    kind = {"min": cm.WorstOfOption, "max": cm.BestOfOption}[case["basket"]]
    option = kind(case["type"], case["strike"], case["T"], relative=False)
    result = cm.price(option, generator_of(case), 500_000, seed=1)
    assert_within_errors(result.price, result.stderr, case["value"], slack=case["tolerance"])


def test_dax_smile_at_constant_correlation_with_default_steps(shared):
    reference = json.loads((shared / "reference" / "dax_smiles.json").read_text())
    market = desk.read_market(shared / "data" / "dax-2010-10-04")
    generator = cm.PathGenerator(market, cm.ConstantCorrelation(cm.equicorrelation(30, 0.67968)))
    smile = cm.index_smile(generator, 1.0, reference["moneyness"], 32_768, seed=1, sobol=True, control_variates=True)
    assert np.abs(smile.implied_vol - reference["constant"]["implied_vol"]).max() < 0.0015
