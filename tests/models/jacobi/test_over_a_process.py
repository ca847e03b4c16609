"""A Jacobi or local factor whose base is a process."""

import numpy as np
import pandas as pd
import pytest

import corrmodels as cm
from corrmodels.engine.blocks import Block
from corrmodels.engine.paths import Paths
from corrmodels.engine.sampling import Sampling
from corrmodels.testing import check_process
from tests.helpers import assert_mean, assert_within_errors
from tests.identities.processes import Regimes
from tests.models.catalogue import BASE, MARKET, PAPER, PROCESSES
from tests.models.jacobi.test_process import exact_moments

MRC = cm.MRC(
    np.eye(3), [2.0, 2.5, 3.0], cm.TermStructure([0.4, 1.0], [BASE, cm.equicorrelation(3, 0.4)]), [0.9, 0.5, 0.7]
)
BOTH = cm.JacobiCorrelation(0.6, 3.0, 0.25, 1.1, MRC, leverage=-0.8)
WEIGHTS = np.array([[0.3, 0.5, -0.2], [0.1, 0.0, 0.4], [0.0, 0.3, 0.0]])
LABELLED = pd.DataFrame(BASE, MARKET.names, MARKET.names)


def test_time_averages_match_quadrature_of_the_two_point_moments():
    """Of one entry, from MRC's polynomial moments and the factor's own."""
    nodes, weights = np.polynomial.legendre.leggauss(8)
    base = cm.MRC(np.eye(3), [2.0, 2.5, 3.0], BASE, [0.9, 0.5, 0.7])
    process, pair, start, end = BOTH.replace(base=base), (0, 1), 0.2, 0.7

    def integral(function, low, high):
        return (high - low) / 2 * weights @ [function(low + (high - low) * (node + 1) / 2) for node in nodes]

    def product(s, t):
        first, second = exact_moments(process, s, 2)
        later = exact_moments(process, t, 1)[0]
        rhos = first * later + (second - first**2) * np.exp(-process.kappa * (t - s))
        entries = base.joint_moment({s: [pair], t: [pair]})
        return (1 - first - later + rhos) * (1 - base.moment([pair], s) - base.moment([pair], t) + entries)

    gap = integral(lambda t: (1 - exact_moments(process, t, 1)[0]) * (1 - base.moment([pair], t)), start, end) / 0.5
    square = 2 * integral(lambda t: integral(lambda s: product(s, t), start, t), start, end) / 0.5**2
    assert process.mean_time_average(end, start)[pair] == pytest.approx(1 - gap, rel=1e-8)
    assert process.variance_time_average(end, start)[pair] == pytest.approx(square - gap**2, rel=1e-6)


@pytest.mark.parametrize("base", [MRC, BASE, cm.ConstantCorrelation(BASE)])
def test_time_averages_match_simulation_under_leverage(base):
    process, times = BOTH.replace(base=base), np.linspace(0.25, 0.75, 27)
    paths = cm.PathGenerator(MARKET, process).generate(times, 20_000, seed=1, record="correlation")
    averages = paths.correlation.integrate("time").values / 0.5
    mean = process.mean_time_average(0.75, 0.25)
    assert_mean(averages, mean)
    assert_mean((averages - mean) ** 2, process.variance_time_average(0.75, 0.25))
    weighted = ((averages - mean) * WEIGHTS).sum(axis=(1, 2))
    assert_mean(weighted**2, process.variance_time_average(0.75, 0.25, weights=WEIGHTS))


def test_without_a_factor_the_closed_forms_are_those_of_the_base():
    idle = cm.JacobiCorrelation(0.0, 0.0, 0.0, 0.0, MRC)
    assert idle.mean_time_average(1.5, 0.1) == pytest.approx(MRC.mean_time_average(1.5, 0.1))
    assert idle.variance_time_average(1.5, weights=WEIGHTS) == pytest.approx(
        MRC.variance_time_average(1.5, weights=WEIGHTS)
    )


@pytest.mark.parametrize("kappa", [0.5, 1e4])
def test_a_stationary_factor_has_the_variance_of_an_exponential_memory(kappa):
    process = cm.JacobiCorrelation(0.9, kappa, 0.3, 1.0, np.eye(2))
    stationary = 0.3 * 0.7 / (2 * kappa + 1)
    expected = stationary * 2 * (kappa - 1 + np.exp(-kappa)) / kappa**2
    assert process.variance_time_average(61.0, 60.0)[0, 1] == pytest.approx(expected, rel=1e-6)


def test_the_swaps_closed_form_matches_simulation():
    swap = cm.CorrelationSwap(1.0, 0.2, ("A", "C"), "instantaneous", start_date=0.25)
    result = cm.price(swap, cm.PathGenerator(MARKET, BOTH), 20_000, seed=1)
    assert_within_errors(result.price, result.stderr, swap.closed_form(MARKET, BOTH))


def test_a_held_base_leaves_the_factor_its_law_and_the_returns_their_covariance():
    process = BOTH.replace(base=cm.MRC(np.eye(3), 1.0, cm.equicorrelation(3, 0.5), 0.5))
    generator = cm.PathGenerator(MARKET, process)
    plan = generator.discretisation.plan(np.array([1.0]), lives=np.array([[0.0, 1.0]]))
    assert "matrices" in plan.left_out
    block = Block(0, 40_000)
    paths = Paths(plan, Sampling(1), block)
    paths.advance_to(plan.n_steps)
    assert_mean(paths.extra("rho")[:, None] ** [1, 2], exact_moments(BOTH, 1.0, 2))
    moves = np.log(paths.spots / 100) - np.log([1.0, 0.5, 0.8])
    moves = (moves - moves.mean(axis=0)) / [0.2, 0.3, 0.25]
    assert_mean(moves[:, :, None] * moves[:, None, :], process.mean_time_average(1.0))


def test_long_steps_keep_the_skew_that_leverage_gives():
    """``E[W^3]`` of two assets' summed noise is ``6 * integral of Cov(W_t, rho_t)``, taken here at small ``a``."""
    kappa, a, leverage = 4.0, 0.5, -0.9
    process = cm.JacobiCorrelation(0.5, kappa, 0.5, a, cm.ConstantCorrelation(np.eye(2)), leverage)
    market = cm.Market.flat([1.0, 1.0], 1e-3)
    spots = cm.PathGenerator(market, process, dt=1 / 8).generate([1.0], 800_000, 1, record="spot").spot.values
    noise = np.log(spots[:, 0]).sum(axis=1) / 1e-3
    rho = np.random.default_rng(0).beta(*[kappa / a**2] * 2, 100_000)
    rate = leverage * a * np.sqrt(2 * (1 + rho) * rho * (1 - rho)).mean()
    assert_mean((noise - noise.mean()) ** 3, 6 * rate * (kappa - 1 + np.exp(-kappa)) / kappa**2, slack=0.03)


@pytest.mark.parametrize("factor", [BOTH, PAPER, BOTH.replace(target=PAPER)])
def test_a_constant_process_prices_as_its_matrix(factor):
    option = cm.WorstOfOption("put", 0.9, 0.25)
    one, other = (
        cm.price(option, cm.PathGenerator(MARKET, factor.replace(base=base)), 20_000, seed, control_variates=True)
        for seed, base in enumerate((BASE, cm.ConstantCorrelation(BASE)))
    )
    assert_within_errors(one.price, np.hypot(one.stderr, other.stderr), other.price)


@pytest.mark.parametrize("factor", [BOTH, PAPER], ids=["Jacobi", "local"])
@pytest.mark.parametrize(
    "base",
    [
        MRC,
        *(
            pytest.param(base, marks=pytest.mark.study)
            for base in (
                Regimes(LABELLED),
                cm.BlendedCorrelation(MRC, [1.0], [0.9, 1.1], [[0.5, -0.5]]),
                *(PROCESSES[name] for name in ("Wishart", "Wishart covariance", "Jacobi over MRC", "stochastic local")),
            )
        ),
    ],
    ids=lambda base: type(base).__name__,
)
def test_check_process_passes(factor, base):
    assert check_process(factor.replace(base=base), market=MARKET, n_paths=4000).shock_error < 5


@pytest.mark.parametrize("factor", [BOTH.replace(leverage=0.0), cm.LocalCorrelation(0.3, MRC)])
def test_a_factor_that_ignores_the_index_needs_only_the_names_in_use(factor):
    narrowed = cm.PathGenerator(MARKET, factor).discretisation.for_assets([2, 0])
    assert narrowed.process.base.a.tolist() == [0.7, 0.9]
    for dependent in (BOTH, PAPER.replace(base=MRC), factor.replace(base=PAPER)):
        assert cm.PathGenerator(MARKET, dependent).discretisation.for_assets([2, 0]) is None


def test_the_bases_names_and_breakpoints_carry_over():
    named = BOTH.replace(names=["C", "A", "B"])
    assert named.bind(MARKET).base.a.tolist() == [0.5, 0.7, 0.9]
    assert named.replace(base=MRC).names is None
    assert 0.4 in BOTH.breakpoints()
    assert 0.4 in PAPER.replace(base=MRC).breakpoints()


def test_risk_reaches_the_bases_parameters():
    swap, process = cm.CorrelationSwap(0.5, realised="instantaneous"), BOTH.replace(base=MRC.replace(c=BASE))
    risk = cm.risk(swap, cm.PathGenerator(MARKET, process), 2000, seed=1, parameters=["base.kappa", "target"])
    moved = [process.replace(base=process.base.replace(kappa=MRC.kappa + 1e-5)), process.replace(target=0.25 + 1e-5)]
    exact = [(swap.closed_form(MARKET, each) - swap.closed_form(MARKET, process)) / 1e-5 for each in moved]
    assert_within_errors(risk.parameter_risk, risk.parameter_risk_stderr, exact, slack=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: BOTH.replace(base=PAPER).mean_time_average(1.0), "over a ParametricLocalCorrelation the mean has no"),
        (lambda: BOTH.replace(base=PAPER, names=["A", "B"]).replace(names=["C", "D"]), "but base is for"),
        (lambda: BOTH.replace(base=Regimes(LABELLED), names=["A", "B", "C"]), "cannot label a Regimes"),
        (lambda: BOTH.replace(target=PAPER.replace(base=MRC)), "give the base to JacobiCorrelation"),
        (lambda: cm.PathGenerator(MARKET, BOTH, BOTH.replace(base=None).default_scheme()), "base that is a matrix"),
        (lambda: cm.PathGenerator(MARKET, BOTH.replace(base=None), BOTH.default_scheme()), "does not apply"),
        (lambda: cm.PathGenerator(MARKET, BOTH, cm.schemes.FastSecondOrder()), "leave scheme out"),
        (lambda: cm.PathGenerator(cm.Market.flat([1.0] * 4, 0.2), BOTH), "has 3 assets"),
    ],
)
def test_refusals_give_the_reason(call, message):
    with pytest.raises(cm.CorrModelsError, match=message):
        call()
