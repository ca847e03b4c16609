import numpy as np
import pandas as pd
import pytest

import corrmodels as cm
from corrmodels import equicorrelation as equi
from tests.helpers import assert_mean
from tests.models.mrc.cases import MONOMIALS, PAPER, assert_moments

NAMES = ["A", "B", "C"]
OLD = cm.MRC(equi(3, 0.3), 2.0, equi(3, 0.2), [0.7, 0.6, 0.8], names=NAMES)
TARGET = pd.DataFrame([[1, 0.45, 0.0], [0.45, 1, 0.3], [0.0, 0.3, 1]], NAMES, NAMES)
CHANGES = {
    "c": (OLD, {"c": TARGET}),
    "both": (OLD, {"kappa": [3.0, 1.7, 2.5], "c": equi(3, 0.0)}),
    "an asset with no noise": (OLD.replace(a=[0.7, 0.0, 0.7]), {"c": TARGET}),
    "term structure": (OLD, {"c": cm.TermStructure([0.123, 1.0], [equi(3, 0.0), TARGET])}),
}


def check(case, n_paths):
    old, changes = CHANGES[case]
    change = old.change_of_measure(**changes)
    paths = change.simulate([0.0, 0.2, 0.4], n_paths, seed=1)
    matrices, weights = paths.correlation.values[:, -1], paths.weight.values
    assert_mean(weights, 1.0)
    assert_moments(matrices, old, 0.4)
    assert_moments(matrices, change.process, 0.4, weights=weights[:, -1])
    with pytest.raises(AssertionError):
        assert_moments(matrices, old, 0.4, weights=weights[:, -1])
    assert change.process.moment(MONOMIALS[3], 0.4) == old.replace(**changes).moment(MONOMIALS[3], 0.4)


@pytest.mark.parametrize("case", CHANGES)
def test_weights_average_one_and_give_the_new_measure_s_moments(case):
    check(case, 30_000)


@pytest.mark.study
@pytest.mark.parametrize("case", CHANGES)
def test_weights_on_a_million_paths(case):
    check(case, 1_000_000)


def test_weights_reprice_a_basket_in_a_market_of_another_order():
    market = cm.Market.flat([1.0] * 3, [0.5] * 3, rate=0.0, names=["C", "A", "B"])
    change = OLD.change_of_measure(c=TARGET)
    paths = cm.PathGenerator(market, OLD, change.scheme).generate([0.4], 50_000, seed=1).isel(time=0)
    spread = np.log(paths.spot.sel(asset="A") / paths.spot.sel(asset="B"))
    assert_mean(paths.weight * spread**2, 2 * 0.25 * 0.4 * (1 - change.process.mean_time_average(0.4)[0, 1]))
    assert_mean(paths.weight * paths.spot, 1.0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PAPER.change_of_measure(kappa=3.0), "for the original process it is not"),
        (lambda: OLD.change_of_measure(kappa=0.8), "for the new process it is not"),
        (lambda: OLD.replace(x0=np.ones((3, 3))).change_of_measure(kappa=3.0), "nonsingular x0"),
        (lambda: OLD.replace(a=[0, 0.5, 0.5]).change_of_measure(kappa=3.0), "kappa of asset 'A'"),
        (lambda: OLD.replace(a=[0, 0, 0.5]).change_of_measure(c=TARGET), r"c of the pair \('A', 'B'\)"),
        (lambda: OLD.change_of_measure(kappa=lambda t: 3.0), "not functions"),
        (lambda: OLD.replace(a=0.1).simulate([1], 1, OLD.change_of_measure(kappa=3).scheme), "made from"),
    ],
)
def test_measures_that_are_not_equivalent_are_refused(call, message):
    with pytest.raises(cm.CorrModelsError, match=message):
        call()
