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


ONE_ASSET = cm.PathGenerator(cm.Market.flat(100, 0.2, rate=0.0), cm.ConstantCorrelation([[1]]))


def chance_above(level):
    return norm.cdf(np.log(100 / level) / 0.2 - 0.1)


def call_value(strike):
    return 100 * norm.cdf(np.log(100 / strike) / 0.2 + 0.1) - strike * chance_above(strike)


JUMPS = {
    "digital": (cm.Autocallable([1.0], trigger=1.2, coupon=1.0), 1 + chance_above(120)),
    "far digital": (cm.Autocallable([1.0], trigger=1.5, coupon=1.0), 1 + chance_above(150)),
    "knock-out": (
        cm.BarrierBasketOption("call", 100, 1.0, [1], 120, "up-and-out", schedule=[1.0]),
        call_value(100) - call_value(120) - 20 * chance_above(120),
    ),
    "call": (cm.BasketOption("call", 100, 1.0, [1]), call_value(100)),
}
JUMPING = {name: payoff for name, (payoff, _) in JUMPS.items()}


@pytest.mark.parametrize(
    ("reductions", "n_seeds"),
    [(("sobol",), 60)] + [pytest.param(each, 300, marks=pytest.mark.study) for each in REDUCTIONS if "sobol" in each],
)
def test_sobol_errors_of_payoffs_that_jump(reductions, n_seeds):
    estimates, errors = prices(JUMPING, ONE_ASSET, n_seeds, reductions)
    assert np.min(errors) > 1e-6
    assert_coverage(estimates, errors, [truth for _, truth in JUMPS.values()])


@pytest.mark.study
def test_sobol_errors_of_a_smile():
    smiles = [cm.index_smile(ONE_ASSET, 1.0, [0.8, 1.0, 1.2], 4096, seed, 1, sobol=True) for seed in range(300)]
    assert_coverage([each.implied_vol for each in smiles], [each.stderr for each in smiles], 0.2)


@pytest.mark.study
def test_risk_and_ladders_of_a_digital():
    digital, truth = JUMPS["digital"]
    risks = [cm.risk(digital, ONE_ASSET, 4096, seed, 1) for seed in range(300)]
    delta = norm.pdf(norm.ppf(chance_above(120))) / 20
    assert_coverage([each.delta for each in risks], [each.delta_stderr for each in risks], delta)
    ladders = [cm.ladder(digital, ONE_ASSET, 4096, seed, 1, spot=[0.1]) for seed in range(300)]
    change = 1 + chance_above(120 / 1.1) - truth
    assert_coverage([each.change for each in ladders], [each.change_stderr for each in ladders], change)


def test_an_exact_price_has_no_error_under_sobol():
    book = {"bond": cm.Autocallable([1.0], trigger=1e-3, coupon=0.05), "forward": cm.BasketOption("call", 0, 1.0, [1])}
    assert cm.price(book["bond"], ONE_ASSET, 4096, 1, sobol=True).stderr < 1e-14
    result = cm.price(book, ONE_ASSET, 4096, 1, sobol=True, control_variates=True)
    assert result.price.values == pytest.approx([1.05, 100])
    assert result.stderr.max() < 1e-9
