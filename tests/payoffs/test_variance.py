"""Swaps on realised moments, and dispersion."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from scipy.stats import ncx2

import corrmodels as cm
from tests.payoffs.scenarios import (
    GENERATOR,
    MARKET,
    MATRIX,
    RATE,
    SPOTS,
    TODAY,
    VOLS,
    WEIGHTS,
    YIELDS,
    assert_price,
    black,
    exact_price,
)

DRIFTS = RATE - np.array(YIELDS) - VOLS**2 / 2
MEAN_PRODUCTS = MATRIX * np.outer(VOLS, VOLS) + np.outer(DRIFTS, DRIFTS) / 252
DISCOUNT = np.exp(-RATE / 4)


def test_variance_and_covariance_swaps_match_their_exact_means():
    swaps = {
        "variance": cm.VarianceSwap(0.25, 0.1, assets=["B"]),
        "forward": cm.VarianceSwap(0.25, assets=["C"], start_date=0.125 + 0.5 / 252),
        "pair": cm.CovarianceSwap(0.25, 0.01, ("C", "B")),
        "all": cm.CovarianceSwap(0.25),
    }
    means = MEAN_PRODUCTS
    expected = [means[1, 1] - 0.1, means[2, 2], means[1, 2] - 0.01, means[np.triu_indices(3, 1)].mean()]
    assert_price(swaps, DISCOUNT * np.array(expected), 30_000)


def test_volatility_swaps_and_caps_follow_the_chi_square_law():
    law, scale = ncx2(63, DRIFTS[1] ** 2 / 4 / VOLS[1] ** 2), VOLS[1] ** 2 / 63
    swaps = {
        "vol": cm.VolatilitySwap(0.25, 0.3, assets=["B"]),
        "capped vol": cm.VolatilitySwap(0.25, 0.3, assets=["B"], cap=0.36),
        "capped variance": cm.VarianceSwap(0.25, 0.1, assets=["B"], cap=0.13),
    }
    expected = [
        law.expect(lambda x: np.sqrt(scale * x), lb=0, ub=300) - 0.3,
        law.expect(lambda x: min(np.sqrt(scale * x), 0.36), lb=0, ub=300) - 0.3,
        law.expect(lambda x: min(scale * x, 0.13), lb=0, ub=300) - 0.1,
    ]
    assert_price(swaps, DISCOUNT * np.array(expected), 30_000)


def test_covariance_under_mrc_matches_the_exact_mean_correlation():
    process = cm.MRC(MATRIX, 3.0, cm.equicorrelation(3, 0.8), 0.5)
    mean = 0.8 + (MATRIX[1, 2] - 0.8) * (1 - np.exp(-1.5)) / 1.5
    expected = DISCOUNT * (mean * VOLS[1] * VOLS[2] + DRIFTS[1] * DRIFTS[2] / 252)
    swap = cm.CovarianceSwap(0.25, pairs=("B", "C"))
    # Each step mixes its shocks with the matrix of a time within the step.
    half_a_step = 0.5 / 63 * 0.7 * VOLS[1] * VOLS[2]
    assert_price(swap, expected, 20_000, half_a_step, GENERATOR.replace(process=process))


def test_variance_dispersion_over_a_short_time_is_the_gap_in_variance():
    expected = WEIGHTS @ VOLS**2 - WEIGHTS @ MEAN_PRODUCTS @ WEIGHTS
    trades = {against: cm.VarianceDispersion(2 / 252, against=against) for against in ("index", "basket")}
    assert_price(trades, expected, slack=2e-5)


def test_straddle_dispersion_matches_black_and_quadrature():
    forwards, deviations = MARKET.forwards(1.0) / SPOTS, VOLS
    members = [black("call", f, 1, v) + black("put", f, 1, v) for f, v in zip(forwards, deviations, strict=True)]
    nodes, masses = np.polynomial.hermite_e.hermegauss(120)
    normals = np.linalg.cholesky(MATRIX) @ np.reshape(np.meshgrid(nodes, nodes, nodes), (3, -1))
    index = (WEIGHTS * forwards) @ np.exp(VOLS[:, None] * (normals - VOLS[:, None] / 2))
    mass = np.prod(np.meshgrid(masses, masses, masses), axis=0).ravel()
    straddle = np.average(np.abs(index - 1), weights=mass)
    trades = {"index": cm.StraddleDispersion(1), "ratio": cm.StraddleDispersion(1, index_weight=1.3)}
    assert_price(trades, np.exp(-RATE) * (WEIGHTS @ members - np.array([1, 1.3]) * straddle))


HISTORY = pd.DataFrame(
    {"A": [100, 102, 99, 101], "B": [50, 48, 49, 52], "C": 80, "index": [1000, 990, 1005, 1020]},
    index=pd.to_datetime(["2025-01-09", "2025-01-10", "2025-01-13", "2025-01-14"]),
).assign(basket=lambda frame: 0.25 * frame.A / 100 + 0.75 * frame.B / 50)
RETURNS = np.log(HISTORY).diff().dropna()
VARIANCES = 252 * (RETURNS**2).mean()
SHARES = {"A": 0.25, "B": 0.75}


@pytest.mark.parametrize(
    ("kind", "terms", "expected"),
    [
        (cm.VarianceSwap, {}, VARIANCES["index"]),
        (cm.VarianceSwap, {"weights": SHARES, "annualisation": 260}, VARIANCES.basket * 260 / 252),
        (cm.VolatilitySwap, {"assets": ["B"], "strike": 0.3}, VARIANCES.B**0.5 - 0.3),
        (cm.CovarianceSwap, {"assets": ["A", "B"]}, 252 * (RETURNS.A * RETURNS.B).mean()),
        (
            cm.VarianceDispersion,
            {"weights": SHARES, "index_weight": 2},
            0.25 * VARIANCES.A + 0.75 * VARIANCES.B - 2 * VARIANCES["index"],
        ),
        (
            cm.VarianceDispersion,
            {"weights": SHARES, "against": "basket"},
            0.25 * VARIANCES.A + 0.75 * VARIANCES.B - VARIANCES.basket,
        ),
        (cm.StraddleDispersion, {"weights": SHARES}, 0.25 * 0.01 + 0.75 * 0.04 - 0.02),
        (cm.StraddleDispersion, {"weights": SHARES, "against": "basket", "strike": 1.02}, 0.005),
    ],
)
def test_settlement_on_written_out_fixings(kind, terms, expected):
    trade = kind("2025-01-14", start_date="2025-01-09", fixings=HISTORY, payment_lag_days=3, **terms)
    assert exact_price(trade) == pytest.approx(expected * np.exp(-RATE * 2 / 365))


def business_days(first, last):
    return ql.MakeSchedule(first, last, ql.Period("1D"), calendar=ql.TARGET())


def test_a_running_swap_on_a_calendar_adds_the_future_to_the_past():
    start, end = ql.Date(9, 1, 2025), TODAY + 28
    swap = cm.VarianceSwap(end, assets=["B"], start_date=start, schedule=business_days(start, end), fixings=HISTORY)
    squares = (RETURNS.B**2).sum() + np.log(50 / 52) ** 2 + VOLS[1] ** 2 * 28 / 365
    assert_price(swap, np.exp(-RATE * 28 / 365) * 252 * squares / 24, 50_000, slack=1e-5)


def test_dividends_count_as_returns_unless_adjusted():
    still = cm.Market.flat([100], 0.0, rate=0.0)
    paying = still.with_asset("S0", dividends=[cm.Dividend(0.1, cash=2, proportional=0.03)])
    generator = cm.PathGenerator(paying, cm.ConstantCorrelation([[1]]))
    assert exact_price(cm.VarianceSwap(0.25, assets=["S0"]), generator) == pytest.approx(4 * np.log(0.95) ** 2)
    adjusted = cm.VarianceSwap(0.25, assets=["S0"], dividend_adjusted=True)
    assert exact_price(adjusted, generator) == pytest.approx(0)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cm.VolatilitySwap(1, 20), "strike .*0.2 for a vol"),
        (lambda: cm.VarianceSwap(1, 0.04, cap=0.01), "cap .*at least 0.04"),
        (lambda: cm.VarianceSwap(1, fixings_adjusted=True), "needs dividend_adjusted"),
        (lambda: cm.VarianceSwap(1, weights=[1, 1, 1]), "must sum to 1, not 3"),
        (lambda: cm.VarianceSwap(1, schedule=[0.25, 0.5, 0.75, 1]), "4 returns a year.*annualisation"),
        (lambda: cm.VarianceSwap(TODAY + 90, schedule=business_days(TODAY, TODAY + 58)), "over 32 days"),
        (lambda: cm.VarianceSwap(1, start_date="2025-01-08", fixings=HISTORY), "no fixing of 'index'"),
        (lambda: cm.VarianceDispersion(1, start_date="2025-01-09", fixings=HISTORY), "needs its weights"),
        (lambda: cm.StraddleDispersion(1, 100), "strike .*0.7 for 70%"),
    ],
)
def test_bad_terms_are_named(build, message):
    with pytest.raises(cm.CorrModelsError, match=message):
        cm.price(build(), GENERATOR)
