import numpy as np
import pytest
from scipy import stats

import corrmodels as cm
from tests.helpers import assert_within_errors
from tests.models.catalogue import BASE, MARKET, PROCESSES

SPREAD = cm.CorrelationSpreadOption("call", 0.0, 0.5, ("A", "B"), ("A", "C"), "instantaneous")
C = cm.equicorrelation(3, 0.5)


def priced(payoffs, process, n_paths=2000):
    return cm.price(payoffs, cm.PathGenerator(MARKET, process), n_paths, seed=1)


@pytest.mark.parametrize("name", ["local function", "parametric", "Jacobi"])
def test_equicorrelation_makes_the_spread_option_worthless(name):
    assert float(priced(SPREAD, PROCESSES[name]).price) == 0


@pytest.mark.parametrize("process", [cm.MRC(C, 2.0, C, 0.6), PROCESSES["stochastic local"]])
def test_pairwise_noise_gives_the_spread_option_value(process):
    result = priced(SPREAD, process)
    assert result.price > 20 * result.stderr


def test_the_spread_is_first_less_second():
    result = priced(SPREAD, cm.ConstantCorrelation(BASE))
    assert float(result.price) == pytest.approx(0.8 * MARKET.discount(0.5))


def test_an_option_on_independent_returns_has_its_beta_price():
    law = stats.beta(10, 10, loc=-1, scale=2)  # of the sample correlation of 21 independent Gaussian pairs
    result = priced(cm.CorrelationOption("call", 0.1, 21 / 252, ("B", "C")), cm.ConstantCorrelation(np.eye(3)), 50_000)
    expected = law.expect(lambda r: r - 0.1, lb=0.1) * MARKET.discount(21 / 252)
    assert_within_errors(result.price, result.stderr, expected)


@pytest.mark.parametrize("realised", ["returns", "instantaneous"])
def test_a_call_less_a_put_is_the_swap(realised):
    payoffs = {kind: cm.CorrelationOption(kind, 0.4, 0.2, realised=realised) for kind in ("call", "put")}
    call, put, swap = priced(
        {**payoffs, "swap": cm.CorrelationSwap(0.2, 0.4, None, realised)}, PROCESSES["Jacobi"]
    ).price
    assert min(call, put) > 0
    assert float(call - put) == pytest.approx(float(swap))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cm.CorrelationOption("call", 60, 1.0), "0.6 for 60%"),
        (lambda: cm.CorrelationOption("straddle", 0.6, 1.0), "kind"),
        (lambda: cm.CorrelationSpreadOption("call", 0.0, 1.0, ("A", "B"), ("B", "A")), "the same pairs"),
        (lambda: cm.CorrelationSpreadOption("call", 0.0, 1.0, ("A", "B"), ("A", "Z")), "in second"),
        (lambda: cm.CorrelationSpreadOption("call", 0.0, 1.0, "A", "B"), "first must be a pair"),
    ],
)
def test_bad_terms_are_named(build, message):
    with pytest.raises(cm.CorrModelsError, match=message):
        priced(build(), cm.ConstantCorrelation(C))
