import numpy as np
import pandas as pd
import pytest

import corrmodels as cm
from corrmodels.calibration import from_history, from_swaps, particle
from corrmodels.calibration.pair_moves import PairMoves
from corrmodels.calibration.scores import recent_scores
from corrmodels_desk import read_history
from tests.calibration.markets import MATRIX, members, with_flat_index
from tests.calibration.test_history import coverage, histories, with_gaps
from tests.helpers import assert_within_errors


def model(dim, kappa, target, a, leverage, base_kappa, base_a):
    """The base has three sectors."""
    sectors = np.arange(dim) % 3
    c = 0.1 + 0.2 * (sectors[:, None] == sectors) + 0.7 * np.eye(dim)
    return cm.JacobiCorrelation(target, kappa, target, a, cm.MRC(c, base_kappa, c, base_a), leverage)


def truths(process):
    base, target = process.base, process.target
    deviation = process.a * np.sqrt(target * (1 - target) / (2 * process.kappa + process.a**2))
    return {name: getattr(process, name) for name in ("kappa", "target", "a", "leverage")} | {
        "factor_std": deviation * (1 - base.c[np.triu_indices(base.dim, 1)].mean()),
        "base_kappa": base.kappa[0],
        "base_a": base.a[0],
        "c": target + (1 - target) * base.c,
    }


def quarters(returns):
    """The mean and deviation of the average correlation, and the pairs' deviation around it."""
    upper = np.triu_indices(returns.shape[1], 1)
    pairs = np.array([returns[k : k + 63].corr().values[upper] for k in range(0, len(returns) - 62, 63)])
    average = np.nanmean(pairs, axis=1)
    return np.array([average.mean(), average.std(), np.nanstd(pairs - average[:, None], axis=0).mean()])


def simulated_quarters(process, n_days, count):
    return np.mean(
        [quarters(pd.DataFrame(np.diff(np.log(h), axis=0))) for h in histories(process, n_days, count, 7)], 0
    )


def one_factor_closes(rho, dim, seed):
    rng, rho = np.random.default_rng(seed), np.asarray(rho)[:, None]
    returns = np.sqrt(rho) * rng.normal(size=(len(rho), 1)) + np.sqrt(1 - rho) * rng.normal(size=(len(rho), dim))
    return pd.DataFrame(np.exp(0.01 * returns.cumsum(axis=0)))


TRUE = model(8, 4.0, 0.3, 1.2, -0.7, 2.0, 0.45)


@pytest.fixture(scope="module")
def fit():
    return from_history(with_gaps(histories(TRUE, 2500, 1, seed=1))[0], confidence=0.999, common_factor=True)


def test_a_simulated_history_gives_back_its_parameters(fit):
    report = fit.report
    assert {name: coverage([report], name, truth) for name, truth in truths(TRUE).items()} == dict.fromkeys(
        truths(TRUE), 1.0
    )
    assert report.leverage_high - report.leverage_low < 1
    assert report.factor_std.item() == pytest.approx(truths(TRUE)["factor_std"], rel=0.35)  # three standard errors
    assert report.base_a_low > 0


def test_the_process_is_the_one_reported(fit):
    process, report = fit.process, fit.report
    assert all(getattr(process, name) == report[name] for name in ("rho0", "kappa", "target", "a", "leverage"))
    assert process.mean_time_average(101.0, 100.0) == pytest.approx(report.c.values, abs=1e-9)
    assert report.target_max == pytest.approx(1 / np.linalg.inv(report.c).sum())
    for name in ("mean", "std", "pair_std"):
        assert report[f"model_quarterly_{name}"].item() == pytest.approx(report[f"quarterly_{name}"].item(), rel=0.15)
    assert f"kappa: {process.kappa:.4g} ({report.kappa_low.item():.4g} to" in str(fit)


@pytest.mark.study
@pytest.mark.parametrize(
    ("process", "n_days"),
    [
        (model(10, 3.0, 0.3, 1.0, -0.6, 2.0, 0.35), 1750),
        (model(5, 8.0, 0.35, 1.8, 0.0, 3.0, 0.7), 2500),
        (model(20, 1.5, 0.2, 0.6, -0.4, 1.0, 0.2), 1250),
    ],
)
def test_intervals_cover_at_about_their_stated_rate(process, n_days):
    times = np.arange(252, 252 + n_days) / 252
    market = cm.Market.flat([100.0] * process.dim, np.linspace(0.15, 0.3, process.dim))
    paths = cm.PathGenerator(market, process).generate(times, 50, seed=3, record=["spot", "rho"])
    reports = [from_history(each, common_factor=True).report for each in with_gaps(paths.spot.values)]
    rates = {name: coverage(reports, name, truth) for name, truth in truths(process).items()}
    today = zip(reports, paths.rho.values[:, -1], strict=True)
    rates["rho0"] = np.mean([each.rho0_low <= rho <= each.rho0_high for each, rho in today])
    print({name: round(float(rate), 2) for name, rate in rates.items()})
    assert min(rates.values()) >= 0.82
    assert 0.91 <= np.mean(list(rates.values())) <= 0.99


@pytest.mark.parametrize(
    "name", ["banknifty_members_to_2025-02-07", pytest.param("dow29_close_2016_2022", marks=pytest.mark.study)]
)
@pytest.mark.study
def test_returns_simulated_from_a_real_fit_move_as_the_real_ones(shared, name):
    closes = read_history(shared / "data" / "histories" / f"{name}.csv")
    fit = from_history(closes, common_factor=True)
    real, simulated = quarters(np.log(closes).diff()[1:]), simulated_quarters(fit.process, len(closes), 12)
    assert simulated[0] == pytest.approx(real[0], abs=0.03)
    assert simulated[1:] == pytest.approx(real[1:], rel=0.25)
    assert fit.report.leverage_high < 0


@pytest.mark.study
def test_moving_vols_are_not_taken_for_a_factor():
    rng, fits = np.random.default_rng(2), []
    for seed in range(12):
        returns = np.log(one_factor_closes(np.full(1000, 0.4), 6, seed)).diff()
        log_vols = pd.DataFrame(rng.normal(size=(1200, 1))).ewm(alpha=0.02).mean().to_numpy()[200:]
        fits.append(from_history(np.exp((returns * np.exp(4 * log_vols)).cumsum()), common_factor=True))
    still = [fit for fit in fits if fit.process.a == fit.process.target == fit.report.a_low == 0]
    assert len(still) >= 10
    assert "no common move" in str(still[0])


@pytest.mark.study
@pytest.mark.parametrize("last", [0.1, 0.7])
def test_the_start_follows_recent_correlation(last):
    closes = one_factor_closes(np.repeat([0.8 - last, last] * 4, 90), 8, seed=4)
    today = from_history(closes, common_factor=True).process.mean_time_average(1e-6)
    assert today[np.triu_indices(8, 1)].mean() == pytest.approx(last, abs=0.17)


@pytest.mark.study
def test_a_name_that_moves_against_the_rest_limits_the_factor_and_the_fit_says_so():
    closes = one_factor_closes(np.repeat([0.05, 0.85] * 5, 80), 10, seed=5)
    closes[10] = np.exp(0.002 * np.random.default_rng(6).normal(size=800).cumsum()) / closes[0]
    fit = from_history(closes, common_factor=True)
    assert fit.report.split_binds
    assert fit.process.target < fit.report.target_max < 0.05
    assert "share of c cannot exceed" in str(fit)
    assert "over quarters, the average correlation moved by" in str(fit)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda closes: closes[[0, 1]], "at least three names"),
        (lambda closes: closes[:150], "a year of closes"),
        (lambda closes: closes * 0 + closes[[0]].values, "move as one"),
    ],
)
def test_too_little_data_is_refused(change, message):
    with pytest.raises(cm.CorrModelsError, match=message):
        from_history(change(one_factor_closes(np.full(300, 0.4), 3, seed=6)), common_factor=True)


BASE = cm.JacobiCorrelation(0.1, 3.0, 0.25, 1.0, cm.MRC(MATRIX, 2.0, MATRIX, 0.4), -0.6)


def test_swaps_move_the_base_and_keep_the_factor():
    market = members()
    fit = from_swaps(market, {0.5: 0.55, 1.0: 0.6}, BASE)
    assert (fit.process.a, fit.process.target, fit.process.names) == (1.0, 0.25, market.names)
    swaps = {str(t): cm.CorrelationSwap(t, k, realised="instantaneous") for t, k in ((0.5, 0.55), (1.0, 0.6))}
    result = cm.price(swaps, cm.PathGenerator(market, fit.process), 8000, seed=1)
    assert_within_errors(result.price, result.stderr, 0.0)
    with pytest.raises(cm.CorrModelsError, match="JacobiCorrelation on another base"):
        from_swaps(market, {1.0: 0.5}, BASE.replace(base=MATRIX))


@pytest.mark.parametrize("base", [BASE, BASE.replace(target=cm.LocalCorrelation(0.25))])
def test_a_particle_fit_on_it_reprices_the_index(base):
    market = with_flat_index(members(), 0.2)
    fit = particle(market, [0.25], base, seed=1, n_paths=4000)
    assert_within_errors(fit.report.error, 1.5 * fit.report.stderr, 0.0, slack=5e-4)
    assert fit.process.names == market.names


def test_jumps_in_every_vol_do_not_pass_for_moves_of_pairs():
    rng, days, loadings = np.random.default_rng(7), 1500, np.linspace(0.4, 0.8, 6)
    names, found = list("ABCDEF"), []
    for _ in range(20):
        shocks = loadings * rng.standard_normal((days, 1)) + np.sqrt(1 - loadings**2) * rng.standard_normal((days, 6))
        vols = np.where(np.repeat(rng.random(days // 50) < 0.2, 50), 0.08, 0.01)
        scores = recent_scores(shocks * vols[:, None], names)[0]
        found.append(PairMoves(scores, names, 0.8, beside_factor=True).share > 0)
    assert np.mean(found) <= 0.2  # the level of the test
