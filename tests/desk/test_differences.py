"""Differences between models, and their paired errors."""

import numpy as np
import pytest
from scipy.stats import norm

import corrmodels as cm
import corrmodels_desk as desk

MARKET = cm.Market.flat({"A": 100, "B": 100}, 0.2)
TRADES = {"exchange": cm.OutperformanceOption("A", "B", 1.0), "worst": cm.WorstOfOption("put", 1, 1)}


def constant(rho, **options):
    return cm.PathGenerator(MARKET, cm.ConstantCorrelation(cm.equicorrelation(2, rho)), **options)


def margrabe(rho):
    return 2 * norm.cdf(0.2 * np.sqrt(2 - 2 * rho) / 2) - 1


@pytest.fixture(scope="module")
def results():
    models = {"moving": cm.PathGenerator(MARKET, cm.JacobiCorrelation(0.5, 1.0, 0.5, 0.3))}
    models |= {"half": constant(0.5), "same": constant(0.5), "more": constant(0.55)}
    return desk.Book(models, TRADES).price(n_paths=4_000, seed=1)


def test_a_difference_is_from_constant_correlation_and_far_surer_than_its_prices(results):
    more = results.sel(model="more", payoff="exchange")
    assert results.attrs["difference_from"] == "half"
    assert abs(more.difference - (margrabe(0.55) - margrabe(0.5))) < 4 * more.difference_stderr < 0.5 * more.stderr
    for name in ("difference", "difference_stderr"):
        assert not results[name].sel(model=["half", "same"]).any()


@pytest.mark.parametrize("n_seeds", [20, pytest.param(400, marks=pytest.mark.study)])
@pytest.mark.parametrize(
    ("options", "dt"),
    [
        ({}, None),
        ({}, 0.5),
        ({"antithetic": True, "control_variates": True}, None),
        ({"sobol": True}, None),
        ({"tolerance": 0.0015}, None),
    ],
    ids=["plain", "other steps", "controls", "sobol", "other path counts"],
)
def test_the_error_is_the_spread_of_the_difference_over_seeds(options, dt, n_seeds):
    book = desk.Book({"half": constant(0.5), "more": constant(0.6, dt=dt)}, {"exchange": TRADES["exchange"]})
    runs = [book.price(n_paths=2_101, seed=seed, workers=1, **options) for seed in range(n_seeds)]
    gaps, errors = (np.array([run[name].item(1) for run in runs]) for name in ("difference", "difference_stderr"))
    ratio = gaps.std(ddof=1) / np.sqrt(np.mean(errors**2))
    assert abs(ratio - 1) < 4 / np.sqrt(2 * n_seeds)


def test_batch_errors_leave_a_price_as_it_is_on_any_threads():
    plain = cm.price(TRADES, constant(0.5), 20_001, 1, antithetic=True)
    one, two = (cm.price(TRADES, constant(0.5), 20_001, 1, n, antithetic=True, batch_errors=True) for n in (1, 2))
    assert one.identical(two)
    assert one.drop_dims("batch").identical(plain)


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "nc", "json"])
def test_differences_are_written_and_come_back_on_request(results, samples, tmp_path, suffix):
    desk.write_results(results, path := tmp_path / f"out.{suffix}")
    table = desk.read_results(path, differences=True)
    assert list(desk.read_results(path)) == ["model", "payoff", "price", "stderr"]
    assert table.attrs["difference_from"] == "half"
    for name in ("difference", "difference_stderr"):
        np.testing.assert_allclose(table[name], results[name].values.ravel(), rtol=1e-15)
    with pytest.raises(cm.CorrModelsError, match="holds no differences"):
        desk.read_results(samples / "results" / f"prices.{suffix}", differences=True)
