import numpy as np
import pandas as pd
import pytest

import corrmodels as cm
from corrmodels.calibration import from_history
from corrmodels_desk import read_history
from tests.calibration.markets import MATRIX, NAMES


def histories(process, n_days, count, seed):
    """Daily closes, by history, after a year in which correlation forgets its start."""
    market = cm.Market.flat([100] * process.dim, np.linspace(0.15, 0.4, process.dim), names=process.names)
    times = np.arange(252, 252 + n_days) / 252
    return cm.PathGenerator(market, process, dt=1 / 252).generate(times, count, seed, record="spot").spot.values


def coverage(reports, name, truth):
    low, high = (np.array([report[f"{name}_{end}"] for report in reports]) for end in ("low", "high"))
    covered = (low <= truth) & (truth <= high)
    return covered[:, *np.triu_indices(len(truth), 1)].mean() if np.ndim(truth) else covered.mean()


def numbered_by_date(closes):
    return closes.set_axis(closes.index.strftime("%Y%m%d").astype(int))


def with_gaps(closes):
    closes = closes.copy()
    closes[np.random.default_rng(1).random(closes.shape) < 0.02] = np.nan
    closes[:, :400, 0] = np.nan
    return closes


@pytest.fixture(scope="module")
def closes():
    values = histories(cm.MRC(MATRIX, 3.0, MATRIX, 0.7), 2000, 1, seed=1)[0]
    return pd.DataFrame(values, pd.bdate_range("2020-01-01", periods=len(values)), NAMES)


@pytest.mark.study
def test_intervals_cover_the_true_parameters_despite_gaps():
    process = cm.MRC(MATRIX, 3.0, MATRIX, 0.7)
    reports = [from_history(each).report for each in with_gaps(histories(process, 2500, 40, seed=2))]
    assert coverage(reports, "kappa", 3.0) >= 0.8
    assert coverage(reports, "a", 0.7) >= 0.8
    assert coverage(reports, "c", MATRIX) == pytest.approx(0.95, abs=0.05)
    assert np.median([report.a_high / report.a_low for report in reports]) < 2


@pytest.mark.study
@pytest.mark.parametrize(
    ("dim", "rho", "kappa", "a", "n_days"),
    [
        (2, 0.3, 2.0, 1.0, 2500),
        (5, 0.4, 3.0, 0.9, 2500),
        (10, 0.4, 2.0, 0.45, 2000),
        (20, 0.5, 8.0, 0.6, 1250),
    ],
)
def test_intervals_cover_at_about_their_stated_rate(dim, rho, kappa, a, n_days):
    c = cm.equicorrelation(dim, rho)
    reports = [from_history(each).report for each in with_gaps(histories(cm.MRC(c, kappa, c, a), n_days, 200, 3))]
    rates = {name: coverage(reports, name, truth) for name, truth in (("kappa", kappa), ("a", a), ("c", c))}
    print(rates)
    assert all(0.89 <= rate <= 0.99 for rate in rates.values())


def test_sampling_noise_is_not_taken_for_moving_correlation():
    fits = [from_history(each) for each in histories(cm.ConstantCorrelation(MATRIX), 1000, 20, seed=4)]
    still = [fit for fit in fits if fit.report.a_low == 0]
    assert len(still) >= 18
    assert not still[0].process.a.any()
    assert any("cannot be told from 0" in note for note in still[0].notes)


@pytest.mark.study
def test_moving_vols_are_not_taken_for_moving_correlation():
    rng, found = np.random.default_rng(5), 0
    for each in histories(cm.ConstantCorrelation(MATRIX), 2000, 20, seed=5):
        log_vols = pd.DataFrame(rng.normal(size=(1999, 5))).ewm(alpha=0.02, adjust=True).mean().to_numpy()
        vols = np.exp(2.5 * np.clip(log_vols[:, :4] + log_vols[:, 4:], -0.4, 0.4))
        found += from_history(np.exp(np.cumsum(np.diff(np.log(each), axis=0) * vols, axis=0))).report.a_low > 0
    assert found <= 4


def test_the_process_stays_admissible_and_says_when_that_binds():
    rng = np.random.default_rng(6)
    rho = np.repeat(rng.choice([0.05, 0.9], 20), 100)[:, None]
    returns = np.sqrt(rho) * rng.normal(size=(2000, 1)) + np.sqrt(1 - rho) * rng.normal(size=(2000, 12))
    fit = from_history(np.exp(0.01 * returns.cumsum(axis=0)))
    assert fit.report.constraint_binds
    assert fit.process.a[0] == fit.report.a_max < fit.report.a
    assert "existence condition binds" in str(fit)


def test_the_start_follows_recent_correlation():
    returns = np.random.default_rng(7).normal(size=(2000, 2))
    together = np.arange(2000) // 250 % 2 == 1
    returns[together, 1] = 0.9 * returns[together, 0] + 0.44 * returns[together, 1]
    process = from_history(np.exp(0.01 * returns.cumsum(axis=0))).process
    assert process.c[0, 1] == pytest.approx(0.45, abs=0.06)
    assert process.x0[0, 1] > 0.65


def test_rows_are_put_in_order_of_date_and_names_are_kept(closes):
    fit, shuffled = from_history(closes), from_history(closes.sample(frac=1, random_state=1))
    assert fit.report.identical(shuffled.report)
    assert fit.process.names == tuple(NAMES)
    assert fit.report.identical(from_history(numbered_by_date(closes)[::-1]).report)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda closes: closes.assign(B=closes.B[::2]).ffill(), "closes of 'B' repeat the day before's on up to 5.%"),
        (lambda closes: closes.assign(B=closes.B.drop(closes.index[100:140])).ffill(), "'B' repeat .* 40 in a row"),
        (lambda closes: closes.asfreq("D").ffill(), "has 365 rows a year"),
        (lambda closes: pd.concat([closes[:1000:20], closes[1000:]]), "has 1.. rows a year"),
    ],
)
def test_filled_or_missing_days_give_a_warning(closes, change, message):
    with pytest.warns(cm.CorrModelsWarning, match=message):
        from_history(change(closes))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda closes: closes["A"], "must be a table"),
        (lambda closes: closes[["A"]], "at least two names"),
        (lambda closes: closes.pct_change(), "must be positive prices"),
        (lambda closes: closes.iloc[::5], "must be daily"),
        (lambda closes: closes.iloc[:30], "needs 60 daily returns"),
        (lambda closes: closes.assign(A=closes.A[:900], B=closes.B[900:]), "A and B share 0"),
        (lambda closes: pd.concat([closes, closes[:1]]), "more than one row"),
        (lambda closes: closes.reset_index(drop=True)[::-1], "numbers that increase"),
        (lambda closes: numbered_by_date(closes)[::5], "must be daily"),
        (lambda closes: pd.concat({"Open": closes, "Close": closes}, axis=1), "several levels"),
        (lambda closes: [[1.0, 2.0], [1.0]], "regular array"),
    ],
)
def test_bad_input_is_refused(closes, change, message):
    with pytest.raises(cm.CorrModelsError, match=message):
        from_history(change(closes))


@pytest.mark.parametrize("name", ["banknifty_members_to_2025-02-07", "dow29_close_2016_2022"])
def test_real_histories_show_moving_correlation(shared, name):
    closes = read_history(shared / "data" / "histories" / f"{name}.csv")
    fit = from_history(closes)
    assert 0 < fit.report.a_low < fit.report.a < fit.report.a_high
    assert np.abs(fit.process.c - np.log(pd.DataFrame(np.asarray(closes))).diff().corr()).mean(axis=None) < 0.15
    assert np.linalg.eigvalsh(fit.process.x0)[0] > -1e-10


def mean_of_windows(returns, step=21):
    starts = range(0, max(len(returns) - 252, 0) + 1, step)
    return np.nanmean([returns.iloc[k : k + 252].corr(min_periods=60) for k in starts], axis=0)


def history_with_crashes(n_days, seed):
    """One month in ten has three times the vol, and a far higher correlation."""
    rng = np.random.default_rng(seed)
    wild = (np.arange(n_days) // 25 % 10 == 3)[:, None]
    rho = np.where(wild, 0.85, 0.2)
    moves = np.sqrt(rho) * rng.normal(size=(n_days, 1)) + np.sqrt(1 - rho) * rng.normal(size=(n_days, 4))
    return pd.DataFrame(100 * np.exp(np.cumsum(np.where(wild, 0.03, 0.01) * moves, axis=0)), columns=NAMES)


@pytest.mark.parametrize("n_days", [130, 253, 400, 1500])
def test_c_is_the_mean_correlation_of_plain_returns_over_years(n_days):
    closes = history_with_crashes(n_days, seed=8)
    fit = from_history(closes)
    assert fit.process.c == pytest.approx(mean_of_windows(np.log(closes).diff()[1:], step=5), abs=0.01)
    assert fit.report.average_c > fit.report.average_c_vol_scaled + 0.05
    assert fit.process.satisfies("weak")


def test_the_fitted_process_prices_a_swap_at_what_the_history_paid():
    closes = history_with_crashes(1500, seed=9)
    market = cm.Market.flat([100.0] * 4, 0.2, rate=0.0, names=NAMES)
    swap = cm.price(cm.CorrelationSwap(1.0), cm.PathGenerator(market, from_history(closes).process), 1000, seed=1)
    paid = mean_of_windows(np.log(closes).diff()[1:])[np.triu_indices(4, 1)].mean()
    assert float(swap.price) == pytest.approx(paid, abs=0.03)  # today's x0 need not be at the mean


def test_a_pair_too_sparse_for_any_year_takes_the_whole_history(closes):
    sparse = closes.assign(A=closes.A.where(np.arange(len(closes)) % 20 < 3))
    whole = np.log(sparse).diff().corr()
    assert from_history(sparse).report.c.values[0] == pytest.approx(whole.A.values)


@pytest.mark.parametrize("name", ["banknifty_members_to_2025-02-07", "dow29_close_2016_2022"])
def test_real_histories_keep_their_realised_correlation(shared, name):
    closes = read_history(shared / "data" / "histories" / f"{name}.csv")
    paid = mean_of_windows(np.log(closes).diff()[1:])[np.triu_indices(closes.shape[1], 1)].mean()
    assert from_history(closes).report.average_c == pytest.approx(paid, abs=0.005)
