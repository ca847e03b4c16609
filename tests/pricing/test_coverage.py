"""Over many seeds, the 95% interval of each estimator covers the true value about 95% of the time."""

import itertools
import math

import numpy as np
import pytest
from scipy.stats import binom, norm

import corrmodels as cm

SWITCHES = ("antithetic", "control_variates", "sobol")
REDUCTIONS = [names for count in range(4) for names in itertools.combinations(SWITCHES, count)]
SEEDS = [200, pytest.param(2000, marks=pytest.mark.study)]
MARKET = cm.Market.flat([100, 100], [0.2, 0.3], rate=0.0)
CONSTANT = cm.PathGenerator(MARKET, cm.ConstantCorrelation(cm.equicorrelation(2, 0.4)), dt=0.25)
EXCHANGE = cm.BasketOption("call", 0, 1.0, [1, -1])
DEVIATION = math.sqrt(0.04 + 0.09 - 2 * 0.4 * 0.06)
MARGRABE = 100 * (2 * norm.cdf(DEVIATION / 2) - 1)


def assert_coverage(estimates, errors, truth):
    """The count of hits is no rarer than 1 in 2,000 for a true rate between 94% and 95%."""
    hits = (np.abs(np.array(estimates) - truth) < 1.96 * np.array(errors)).sum(axis=0)
    assert np.all(hits >= binom.ppf(5e-4, len(estimates), 0.94)), hits
    assert np.all(hits <= binom.isf(5e-4, len(estimates), 0.95)), hits


def prices(payoff, generator, n_seeds, reductions):
    options = dict.fromkeys(reductions, True)
    results = [cm.price(payoff, generator, 4096, seed, 1, **options) for seed in range(n_seeds)]
    return [result.price for result in results], [result.stderr for result in results]


@pytest.mark.parametrize("reductions", [*REDUCTIONS[:4], SWITCHES], ids="+".join)
def test_prices_on_a_few_seeds(reductions):
    assert_coverage(*prices(EXCHANGE, CONSTANT, 100, reductions), MARGRABE)


@pytest.mark.study
@pytest.mark.parametrize("reductions", REDUCTIONS, ids="+".join)
def test_prices_under_constant_correlation(reductions):
    assert_coverage(*prices(EXCHANGE, CONSTANT, 2000, reductions), MARGRABE)


@pytest.mark.study
@pytest.mark.parametrize("reductions", REDUCTIONS, ids="+".join)
def test_prices_under_mrc(reductions):
    """The second asset's call is Black's, whatever correlation does."""
    c = cm.equicorrelation(2, 0.4)
    generator = CONSTANT.replace(process=cm.MRC(x0=c, kappa=0.5, c=c, a=0.5))
    call = cm.BasketOption("call", 100, 1.0, [0, 1])
    assert_coverage(*prices(call, generator, 1000, reductions), 100 * (2 * norm.cdf(0.15) - 1))


@pytest.mark.parametrize("n_seeds", SEEDS)
def test_prices_to_a_tolerance_and_smiles(n_seeds):
    one_asset = cm.PathGenerator(cm.Market.flat(100, 0.3), cm.ConstantCorrelation([[1]]))
    results = [cm.price(EXCHANGE, CONSTANT, 500, seed, 1, tolerance=0.3) for seed in range(n_seeds)]
    assert_coverage([each.price for each in results], [each.stderr for each in results], MARGRABE)
    smiles = [cm.index_smile(one_asset, 1.0, [0.8, 1.2], 4096, seed, 1) for seed in range(n_seeds)]
    assert_coverage([each.implied_vol for each in smiles], [each.stderr for each in smiles], 0.3)


@pytest.mark.parametrize("n_seeds", SEEDS)
def test_risk(n_seeds):
    by_deviation = 100 * norm.pdf(DEVIATION / 2)
    truths = {
        "delta": [norm.cdf(DEVIATION / 2), -norm.cdf(-DEVIATION / 2)],
        "gamma": by_deviation / DEVIATION / 100**2,
        "vega": by_deviation / DEVIATION * np.array([0.2 - 0.4 * 0.3, 0.3 - 0.4 * 0.2]),
        "correlation_risk": -by_deviation * 0.06 / DEVIATION,
    }
    truths |= dict.fromkeys(["pair_risk", "parameter_risk"], truths["correlation_risk"])
    results = [
        cm.risk(EXCHANGE, CONSTANT, 8000, seed, 1, pairs="all", parameters="all").isel(asset2=1)
        for seed in range(n_seeds)
    ]
    for name, truth in truths.items():
        place = 0 if name == "pair_risk" else ...
        figures = ([each[label].values[place] for each in results] for label in (name, f"{name}_stderr"))
        assert_coverage(*figures, truth)
