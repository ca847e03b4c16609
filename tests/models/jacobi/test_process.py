import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.linalg import expm

import corrmodels as cm
from tests.helpers import assert_mean, assert_within_errors
from tests.models.catalogue import BASE, MARKET, PAPER


def exact_moments(process, t, highest=4):
    """From the generator's action on powers of rho."""
    n = np.arange(highest + 1)
    pairs = process.a**2 * n * (n - 1) / 2
    generator = np.diag(-n * process.kappa - pairs) + np.diag((n * process.kappa * process.target + pairs)[1:], -1)
    return (expm(generator * t) @ process.rho0**n)[1:]


def samples(process, t, n_paths, dt=None):
    return process.simulate([t], n_paths, dt=dt, seed=1, dim=2, record="rho").rho.values


@pytest.mark.parametrize(
    "parameters",
    [
        (0.3, 2.0, 0.6, 0.8),
        (0.9, 100.0, 0.5, 5.0),
        (0.0, 0.5, 0.1, 2.0),
        (1.0, 1.0, 0.95, 1.5),
        (0.4, 0.0, 0.5, 1.0),
    ],
)
def test_moments_are_exact_at_any_step_and_higher_ones_at_the_default(parameters):
    process = cm.JacobiCorrelation(*parameters)
    for dt in (0.5, 0.1):
        assert_mean(samples(process, 0.5, 200_000, dt) ** [1, 2], exact_moments(process, 0.5, 2))
    assert_mean(samples(process, 0.5, 50_000) ** [1, 2, 3, 4], exact_moments(process, 0.5))


def test_the_ergodic_law_is_beta():
    draws = samples(cm.JacobiCorrelation(0.1, 3.0, 0.6, 1.0), 3.0, 20_000)[:, 0]
    assert stats.kstest(draws, stats.beta(3.6, 2.4).cdf).pvalue > 1e-4


@pytest.mark.parametrize("base", [None, BASE])
def test_leverage_is_the_correlation_with_the_indexs_return(base):
    market = cm.Market.flat([100.0, 50.0, 80.0], [0.1, 0.9, 0.4], weights=[0.6, 0.3, 0.1])
    process = cm.JacobiCorrelation(0.2, 20.0, 0.2, 0.3, base, leverage=-0.7)
    paths = cm.PathGenerator(market, process, dt=1 / 252).generate(
        [1 - 1 / 252, 1], 8000, 1, record=["rho", "index_level"]
    )
    moves, returns = np.diff(paths.rho)[:, 0], np.diff(np.log(paths.index_level))[:, 0]
    # By then the index's make-up, and so its vol, differs by path; signs agree as for Gaussians all the same.
    innovations = moves + (paths.rho.values[:, 0] - 0.2) * (1 - np.exp(-20 / 252))
    assert_mean(np.sign(innovations) * np.sign(returns), 2 / np.pi * np.arcsin(-0.7))


def test_negative_leverage_steepens_the_skew():
    market = cm.Market.flat([100.0] * 10, 0.25)

    def skew(leverage):
        generator = cm.PathGenerator(market, cm.JacobiCorrelation(0.5, 2.0, 0.5, 1.0, leverage=leverage))
        vols = cm.index_smile(generator, 0.5, [0.9, 1.1], 8000, seed=1, control_variates=True).implied_vol.values
        return vols[0] - vols[1]

    assert skew(-0.8) > 0.015
    assert abs(skew(0.0)) < 0.003
    assert skew(0.8) < -0.015


def test_a_fast_pull_without_noise_is_local_correlation():
    option, fast = cm.IndexOption("call", 110.0, 0.5), cm.JacobiCorrelation(0.1, 1e6, PAPER, 0.0)
    ours, local = (
        cm.price(option, cm.PathGenerator(MARKET, process, dt=0.01), 20_000, seed, control_variates=True)
        for seed, process in enumerate((fast, PAPER))
    )
    assert_within_errors(ours.price, np.hypot(ours.stderr, local.stderr), local.price)


@pytest.mark.parametrize("base", [None, BASE])
def test_the_swaps_closed_form_matches_simulation(base):
    process = cm.JacobiCorrelation(0.1, 3.0, 0.7, 1.0, base)
    swap = cm.CorrelationSwap(1.0, 0.2, ("A", "C"), "instantaneous", start_date=0.25)
    result = cm.price(swap, cm.PathGenerator(MARKET, process), 20_000, seed=1)
    assert_within_errors(result.price, result.stderr, swap.closed_form(MARKET, process))


UNIT = st.sampled_from([0.0, 1e-12, 0.3, 1.0])


@given(
    UNIT,
    st.sampled_from([0.0, 1.0, 1e4]),
    UNIT,
    st.sampled_from([0.0, 0.5, 50.0]),
    st.sampled_from([1e-6, 5.0]),
)
def test_rho_stays_between_zero_and_one(rho0, kappa, target, a, dt):
    generator = cm.PathGenerator(MARKET, cm.JacobiCorrelation(rho0, kappa, target, a, leverage=-1.0), dt=dt)
    rho = generator.generate([dt, 3 * dt], 256, seed=1).rho.values
    assert 0 <= rho.min() <= rho.max() <= 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rho0": -0.1}, "rho0 must be at least 0"),
        ({"leverage": -1.5}, "leverage must be at least -1"),
        ({"target": np.tanh}, "LocalCorrelation"),
        ({"target": PAPER.replace(base=BASE)}, "give the base to JacobiCorrelation"),
    ],
)
def test_bad_parameters_are_named(changes, message):
    with pytest.raises(cm.CorrModelsError, match=message):
        cm.JacobiCorrelation(0.3, 2.0, 0.5, 1.0).replace(**changes)
