import json
import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import corrmodels as cm
from corrmodels import equicorrelation as equi
from tests.helpers import assert_mean
from tests.models.mrc.cases import GENERAL, UNEQUAL, assert_moments, assert_valid, random_correlation

CASES = json.loads((Path(__file__).parents[2] / "reference" / "mrc_moments.json").read_text())["cases"]
NAMES = ["A", "B", "C"]
START = pd.DataFrame([[1, 0.8, 0.1], [0.8, 1, -0.2], [0.1, -0.2, 1]], NAMES, NAMES)
TERMS = cm.MRC(
    START,
    cm.TermStructure([0.2, 1.0], [2.0, {"C": 4.0, "A": 3.0, "B": 3.5}]),
    cm.TermStructure([0.33, 0.6, 1.0], [equi(3, 0.6), START.iloc[::-1, ::-1], equi(3, -0.1)]),
    cm.TermStructure([0.3, 0.62, 1.0], [0.8, 0.4, 0.7]),
)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_moments_match_the_reference(case):
    process = cm.MRC(equi(case["dim"], case["x0"]), case["kappa"], equi(case["dim"], case["c"]), case["a"])
    for moment in case["moments"]:
        assert process.moment(moment["pairs"], case["t"]) == pytest.approx(moment["value"], abs=1e-9)


def test_ergodic_moments_match_the_paper_s_formula_and_the_long_run():
    kappa, a = UNEQUAL.kappa, UNEQUAL.a
    speeds = 2 * kappa[0] + kappa[1] + kappa[2]
    formula = (speeds * 0.2**2 + a[0] ** 2 * 0.2) / (speeds + a[0] ** 2)
    assert UNEQUAL.moment([(0, 1), (0, 2)], math.inf) == pytest.approx(formula, abs=1e-14)
    pairs = [(0, 1), (1, 2), (2, 3), (0, 3), (0, 3)]
    assert UNEQUAL.moment(pairs, math.inf) == pytest.approx(UNEQUAL.moment(pairs, 30.0), abs=1e-12)


def test_entries_with_no_kappa_keep_their_start():
    process = cm.MRC(equi(3, 0.4), [0, 0, 1], np.eye(3), [0, 0, 1])
    assert process.moment([(0, 1)] * 2, math.inf) == pytest.approx(0.16)
    assert process.moment([(0, 2), (1, 2)], math.inf) == pytest.approx(0.4 / 3)


@pytest.mark.parametrize(("condition", "weight"), [("weak", 8), ("fast", 9), ("strong", 10)])
def test_the_largest_a_is_the_edge_of_each_condition(condition, weight):
    c = equi(10, 0.6)
    largest = cm.MRC.largest_a(2.0, c, condition)
    assert largest == pytest.approx(math.sqrt(4 * 0.4 / weight))
    assert cm.MRC(c, 2.0, c, largest).satisfies(condition)
    if condition != "weak":
        assert not cm.MRC(c, 2.0, c, largest * 1.0001).satisfies(condition)


@pytest.mark.parametrize("seed", range(5))
def test_the_existence_message_gives_an_a_that_works(seed):
    c = random_correlation(np.random.default_rng(seed), 6, 12)
    with pytest.raises(cm.CorrModelsError, match="a is 3, and may be at most") as caught:
        cm.MRC(c, 2.0, c, 3.0)
    advised = float(str(caught.value).split()[-1])
    assert cm.MRC(c, 2.0, c, advised).satisfies("weak")
    with pytest.raises(cm.CorrModelsError, match="may be at most"):
        cm.MRC(c, 2.0, c, advised * 1.0001)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"a": [1.0, 2.0, 4.0]}, "at most 0.5 times its value, which makes its largest 2"),
        ({"kappa": 0.0}, "a is 0.5, and may be at most 0"),
        ({"c": np.ones((3, 3))}, "may be at most 0"),
        ({"kappa": [0.1, 1, 50], "c": equi(3, 0.9)}, "make the kappas more nearly equal"),
        ({"a": cm.TermStructure([1, 2], [0.5, 3.0])}, "from time 1, a is 3, and may be at most 2"),
        ({"kappa": -1.0}, "kappa must be at least 0"),
        ({"a": [0.1, 0.2]}, "a needs one value for each of 3"),
        ({"c": cm.TermStructure([1, 2], [np.eye(3), 2 * np.eye(3)])}, "c up to time 2"),
        ({"a": lambda: 0.1}, "a must be a function of (t) or of (t, x)"),
        ({"kappa": lambda t: 1 / t}, "kappa raised ZeroDivisionError at time 0"),
        ({"a": lambda t, x: x}, "a at time 0 has shape (1, 3, 3)"),
        ({"a": lambda t, x: x[:, 0, 1] - 1}, "a at time 0 must be at least 0"),
        ({"c": lambda t, x: 2 * x}, "the diagonal must be 1"),
    ],
)
def test_bad_parameters_are_explained(changes, message):
    with pytest.raises(cm.CorrModelsError, match=re.escape(message)):
        cm.MRC(**{"x0": np.eye(3), "kappa": 2.0, "c": np.eye(3), "a": 0.5, **changes})


@pytest.mark.parametrize(
    ("times", "values"),
    [([], []), ([0, 1], [1, 2]), ([2, 1], [1, 2]), ([1, 2], [1]), ([1], 3.0), (["2030-01-01"], [1])],
)
def test_bad_term_structures_are_refused(times, values):
    with pytest.raises(cm.CorrModelsError, match="term structure"):
        cm.TermStructure(times, values)


def test_a_term_structure_s_mean_follows_each_piece():
    mean = 0.6 + (0.8 - 0.6) * math.exp(-4 * 0.2 - 6.5 * 0.13)
    mean = 0.8 + (mean - 0.8) * math.exp(-6.5 * 0.27)
    assert TERMS.moment([("A", "B")], 1.5) == pytest.approx(-0.1 + (mean + 0.1) * math.exp(-6.5 * 0.9))
    assert TERMS.moment([("A", "B")], math.inf) == pytest.approx(-0.1)
    integral = quad(lambda t: TERMS.moment([("A", "C")], t), 0.1, 0.9, points=TERMS.breakpoints())[0]
    assert TERMS.mean_time_average(0.9, start=0.1)[0, 2] == pytest.approx(integral / 0.8, abs=1e-10)


@pytest.mark.parametrize("scheme", [None, cm.schemes.FastSecondOrder, cm.schemes.SecondOrder])
def test_term_structures_simulate_to_their_moments(scheme):
    x = TERMS.simulate([0.4, 0.7], 20_000, scheme, seed=1).correlation.values
    assert_moments(x[:, 1], TERMS, 0.7)
    joint = TERMS.joint_moment({0.7: [(0, 1), (0, 2)], 0.4: [(1, 2)]})
    assert_mean(x[:, 1, 0, 1] * x[:, 1, 0, 2] * x[:, 0, 1, 2], joint)


def test_term_structures_follow_a_market_s_order_and_survive_saving(tmp_path):
    bound = TERMS.bind(cm.Market.flat([1.0] * 2, [0.2] * 2, rate=0.0, names=["C", "A"]))
    assert bound.moment([(0, 1)] * 2, 0.8) == pytest.approx(TERMS.moment([("A", "C")] * 2, 0.8))
    cm.save_model(TERMS, tmp_path / "model.json")
    assert cm.load_model(tmp_path / "model.json").moment([("A", "C")] * 2, 0.8) == TERMS.moment([(0, 2)] * 2, 0.8)


def test_moments_across_dates_show_the_decay_of_memory():
    pair, speed = (0, 2), 3.2
    variance = UNEQUAL.moment([pair] * 2, 0.3) - UNEQUAL.moment([pair], 0.3) ** 2
    means = UNEQUAL.moment([pair], 0.3) * UNEQUAL.moment([pair], 0.8)
    joint = UNEQUAL.joint_moment({0.0: [(1, 3)], 0.3: [pair], 0.8: [pair]})
    assert joint == pytest.approx(0.7 * (means + variance * math.exp(-speed * 0.5)), abs=1e-13)


def test_the_variance_of_a_time_average_matches_the_stationary_formula():
    process, speed = UNEQUAL, 3.2
    stationary = process.moment([(0, 2)] * 2, math.inf) - 0.2**2
    expected = 2 * stationary * (speed * 0.5 - 1 + math.exp(-speed * 0.5)) / (speed * 0.5) ** 2
    assert process.variance_time_average(20.5, start=20.0)[0, 2] == pytest.approx(expected, rel=1e-10)


def test_time_averages_match_simulation():
    times = np.linspace(0.1, 0.7, 31)
    averages = np.trapezoid(TERMS.simulate(times, 20_000, seed=1).correlation.values, times, axis=1) / 0.6
    gaps = averages - TERMS.mean_time_average(0.7, 0.1)
    assert_mean(gaps**2, TERMS.variance_time_average(0.7, 0.1))
    weights = pd.DataFrame([[0, 1, 2], [0, 5, -1], [0.5, 0, 0]], NAMES, NAMES)
    variance = TERMS.variance_time_average(0.7, 0.1, weights=weights.iloc[::-1])
    assert_mean((gaps * weights.values).sum(axis=(1, 2)) ** 2, variance)


def test_a_submatrix_and_an_entry_have_the_whole_s_moments():
    part = UNEQUAL.submatrix([3, 0, 2])
    assert part.moment([(0, 1), (0, 2), (1, 2)], 0.6) == pytest.approx(UNEQUAL.moment([(3, 0), (3, 2), (0, 2)], 0.6))
    assert TERMS.submatrix(["C", "A"]).names == ("C", "A")
    entry = UNEQUAL.entry(1, 2)
    assert (entry.x0, entry.speed, entry.level, entry.volatility**2) == pytest.approx((0.7, 3.7, 0.2, 1.17))
    assert entry.moment(3, 0.6) == pytest.approx(UNEQUAL.moment([(1, 2)] * 3, 0.6))
    assert entry.ergodic_law().moment(4) == pytest.approx(UNEQUAL.moment([(1, 2)] * 4, math.inf))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: TERMS.submatrix(["A", "A"]), "different assets"),
        (lambda: TERMS.submatrix("A"), "must be a list"),
        (lambda: TERMS.entry("A", "B"), "use submatrix"),
        (lambda: UNEQUAL.entry(1, 1), "two different assets"),
        (lambda: UNEQUAL.moment([(0, 1)], -1.0), "t must be at least 0"),
        (lambda: UNEQUAL.joint_moment([(0, 1)]), "must map times"),
        (lambda: UNEQUAL.mean_time_average(1.0, start=1.0), "t - start must be positive"),
        (lambda: UNEQUAL.replace(a=lambda t: 0.1).moment([(0, 1)], 1.0), "not functions"),
    ],
)
def test_bad_questions_are_explained(call, message):
    with pytest.raises(cm.CorrModelsError, match=message):
        call()


@pytest.mark.parametrize("scheme", [None, cm.schemes.MomentMatched])
def test_functions_of_time_match_a_fine_term_structure(scheme):
    functions = {
        "kappa": lambda t: [2 + 4 * t, 2, 3],
        "c": lambda t: equi(3, 0.6 - t),
        "a": lambda t: 0.3 + t,
    }
    ends = np.linspace(0.005, 0.5, 100)
    tables = {name: cm.TermStructure(ends, [f(t - 0.0025) for t in ends]) for name, f in functions.items()}
    matrices = cm.MRC(START, **functions).simulate([0.5], 20_000, scheme, 0.025, seed=1).correlation.values
    assert_moments(matrices[:, 0], cm.MRC(START, **tables), 0.5)


@pytest.mark.parametrize("scheme", [None, *GENERAL[1:]])
def test_a_target_that_depends_on_the_matrix_matches_its_constant_equivalent(scheme):
    """Reverting at 4 to halfway between X and c is reverting at 2 to c."""
    constant = cm.MRC(START, 2.0, equi(3, 0.3), 0.6)
    process = constant.replace(kappa=4.0, c=lambda t, x: (x + equi(3, 0.3)) / 2)
    matrices = process.simulate([0.1], 2000, scheme, seed=1).correlation.values[:, 0]
    assert_valid(matrices)
    assert_moments(matrices, constant, 0.1)


def test_an_a_that_depends_on_the_matrix_gives_its_stationary_law():
    """The speed measure of dX = -6 X dt + sqrt((1 + X) (1 - X^2)) dW."""
    process = cm.MRC(np.eye(2), 3.0, np.eye(2), lambda t, x: np.sqrt(0.5 + 0.5 * x[:, 0, 1]))
    entries = process.simulate([0.8], 5000, seed=1, dt=0.005).correlation.values[:, 0, 0, 1]

    def integral(power):
        return quad(lambda x: x**power * (1 - x) ** 2 * (1 + x) ** -5 * math.exp(-6 / (1 + x)), -1, 1)[0]

    assert_mean(np.transpose([entries**2, entries**3]), [integral(k) / integral(0) for k in (2, 3)])


def test_a_result_by_path_is_not_mistaken_for_one_by_asset():
    def simulate(a):
        return cm.MRC(np.eye(16), 2.0, np.eye(16), a).simulate([0.1], 16, dt=0.02, seed=1).correlation

    by_path = simulate(lambda t, x: 0.2 + 0.1 * x[:, 0, 1])
    np.testing.assert_array_equal(by_path, simulate(lambda t, x: (0.2 + 0.1 * x[:, 0, 1])[:, None] * np.ones(16)))


def test_functions_keep_their_own_order_in_a_market_with_another():
    process = cm.MRC(START, lambda t, x: 2 + x[:, 0], lambda t: START.values, 0.0)
    market = cm.Market.flat([1.0] * 3, [0.2] * 3, rate=0.0, names=["C", "A", "B"])
    process = process.replace(x0=pd.DataFrame(equi(3, 0.5), NAMES, NAMES))
    alone = process.simulate([0.2], 1, dt=0.005).correlation
    moved = cm.PathGenerator(market, process, dt=0.005).generate([0.2], 1).correlation
    np.testing.assert_allclose(moved.sel(asset=NAMES, asset2=NAMES), alone, atol=1e-12)
    with pytest.raises(cm.CorrModelsError, match="needs all its 3 assets"):
        process.submatrix(["A", "B"])


@pytest.mark.parametrize(
    ("a", "scheme", "message"),
    [
        (lambda t: 5 * t, None, r"at time 0\.40\d*, a is 2\.0\d*, and may be at most 2"),
        (lambda t: 1.9 * t, cm.schemes.FastSecondOrder, r"at time 0\.74\d* it is not; SecondOrder works"),
        (lambda t, x: 1.9 + np.abs(x[:, 0, 1]), None, r"at time 0\.00\d*, a is 2\.\d*, and may be at most 2"),
        (lambda t, x: 0.1, cm.schemes.MomentMatched, "depend on the matrix; SecondOrder works"),
    ],
)
def test_functions_are_checked_as_they_are_used(a, scheme, message):
    with pytest.raises(cm.CorrModelsError, match=message):
        cm.MRC(np.eye(3), 2.0, np.eye(3), a).simulate([1.0], 100, scheme, seed=1)


@pytest.mark.parametrize("kappa", [lambda t: 1 + 3000 * t, lambda t, x: 1 + 3000 * t])
def test_functions_that_outgrow_the_steps_are_reported(kappa):
    with pytest.warns(cm.CorrModelsWarning, match="too coarse"):
        cm.MRC(np.eye(3), kappa, equi(3, 0.5), 0.9).simulate([0.1], 16, dt=0.01, seed=1)
