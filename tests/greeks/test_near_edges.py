"""Bumps and ramps near an expiry and near a daily barrier, against Black's formula and a quadrature of the days."""

import numpy as np
import pytest
from scipy.stats import norm

import corrmodels as cm
from tests.greeks.black_risk import assert_figures, black_put, figures_of

DAY, DAYS, BARRIER = 1 / 252, 10, 99.5
SCHEDULE = (DAY * np.arange(1, DAYS + 1)).tolist()


def alone(vol):
    return cm.PathGenerator(cm.Market.flat({"A": 100.0}, vol, 0.0), cm.ConstantCorrelation(np.eye(1)))


@pytest.mark.parametrize("hold", ["model", pytest.param("strike", marks=pytest.mark.study)])
@pytest.mark.parametrize(("days", "vol"), [(1, 0.15), (1, 0.03), (5, 0.6)])
def test_an_option_near_its_expiry_has_blacks_figures(days, vol, hold):
    def value(spots, vols=0.0, yields=0.0, rate=0.0, elapsed=0.0):
        t = days / 365 - elapsed
        forward = np.sum(spots * np.exp((rate - yields) * t))
        return np.exp(-rate * t) * black_put(forward, 100.0, vol + np.sum(vols), t)

    risk = cm.risk(cm.BasketOption("put", 100.0, days / 365, [1]), alone(vol), 100_000, 1, figures="all", hold=hold)
    assert_figures(risk, figures_of(value, np.array([100.0]), 1e-5, 1e-5), 0.015)


def if_never_below(payoff, spot, vol):
    edges = np.linspace(np.log(BARRIER), np.log(125.0), 501)
    x, deviation = (edges[1:] + edges[:-1]) / 2, vol * DAY**0.5

    def step(start):
        return np.diff(norm.cdf(edges, start - deviation**2 / 2, deviation))

    values, one_day = payoff(np.exp(x)), step(x[:, None])
    for _ in range(DAYS - 1):
        values = one_day @ values
    return step(np.log(spot)) @ values


def knock_out(spot, vol):
    return if_never_below(lambda s: np.maximum(s - 100, 0), spot, vol)


def note(spot, vol):
    """Struck at 140, it loses a put unless it stays above the barrier."""
    return 1 - (black_put(spot, 140, vol, DAYS * DAY) - if_never_below(lambda s: 140 - s, spot, vol)) / 140


NEAR_A_BARRIER = {
    knock_out: cm.BarrierBasketOption("call", 100.0, SCHEDULE[-1], [1], BARRIER, "down-and-out", schedule=SCHEDULE),
    note: cm.Autocallable(
        SCHEDULE[-1:],
        None,
        knock_in=BARRIER / 140,
        knock_in_observed="daily",
        knock_in_schedule=SCHEDULE,
        start_date=-0.5,
        fixings={-0.5: {"A": 140.0}},
    ),
}


@pytest.mark.parametrize("method", [None, pytest.param("bumps", marks=pytest.mark.study)])
@pytest.mark.parametrize("value", NEAR_A_BARRIER)
def test_figures_near_a_daily_barrier(value, method):
    low, middle, high = (value(spot, 0.2) for spot in (99.95, 100.0, 100.05))
    expected = {"delta": (high - low) / 0.1, "vega": (value(100.0, 0.201) - value(100.0, 0.199)) / 0.002}
    risk = cm.risk(NEAR_A_BARRIER[value], alone(0.2), 100_000, 1, method=method)
    assert_figures(risk, expected, 0.02)
    assert_figures(risk, {"gamma": (high - 2 * middle + low) / 0.05**2}, 0.1)
