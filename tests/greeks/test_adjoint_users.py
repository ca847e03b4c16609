"""A user's payoff gets the right figure whatever it does."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import corrmodels as cm
from tests.helpers import assert_within_errors

VOL, MATURITY = 0.2, 0.25
MARKET = cm.Market.flat([100.0, 100.0], [VOL, 0.3], 0.0, names=["A", "B"])
GENERATOR = cm.PathGenerator(MARKET, cm.ConstantCorrelation([[1, 0.5], [0.5, 1]]))
DEVIATION = VOL * MATURITY**0.5
CALL, DIGITAL = norm.cdf(DEVIATION / 2), norm.pdf(DEVIATION / 2) / DEVIATION / 100
"""The deltas at the money."""


@dataclass(eq=False)
class Own(cm.Payoff):
    function: object

    def dates(self, market):
        return [MATURITY]

    def observe(self, state, now):
        return self.function(now.spots[:, 0], now)


def in_place(spot, now):
    gain = spot - 100
    np.maximum(gain, 0, out=gain)
    return gain


def forgiving(spot, now):
    try:
        return np.asarray(spot > 100, dtype=float)
    except Exception:
        return spot / 100


WRITTEN = {
    "smooth": (lambda s, now: np.maximum(s - 100, 0), CALL, "adjoint"),
    "above": (lambda s, now: now.above(s, 100), DIGITAL, "adjoint"),
    "above 0": (lambda s, now: now.above(s - 100, 0), DIGITAL, "bumps"),
    "above nearly 0": (lambda s, now: now.above(s - 100, 1e-6), DIGITAL, "bumps"),
    "comparison": (lambda s, now: 1.0 * (s > 100), DIGITAL, "bumps"),
    "in place": (in_place, CALL, "bumps"),
    "asarray": (lambda s, now: np.maximum(np.asarray(s) - 100, 0), CALL, "bumps"),
    "round": (lambda s, now: np.maximum(np.round(s) - 100, 0), CALL, "bumps"),
    "catches": (forgiving, DIGITAL, "bumps"),
    "pandas": (lambda s, now: pd.Series(s).sub(100).clip(lower=0).to_numpy(), CALL, "bumps"),
    "unwraps pandas": (lambda s, now: np.maximum(getattr(s, "values", s) - 100, 0), CALL, "bumps"),
    "asks the type": (lambda s, now: np.maximum(s - 100, 0) if isinstance(s, np.ndarray) else s, CALL, "bumps"),
    "sign by division": (lambda s, now: abs(s - 100) / (s - 100) / 2, DIGITAL, "bumps"),
    "steep ramp": (lambda s, now: np.clip(1e9 * (s - 100), 0, 1), DIGITAL, "bumps"),
    "jump on a slope": (lambda s, now: s / 10 + np.tanh(1e9 * (s - 100)) / 2, 0.1 + DIGITAL, "bumps"),
}


@pytest.mark.parametrize("name", WRITTEN)
def test_delta_is_blacks_however_the_payoff_is_written(name):
    function, expected, method = WRITTEN[name]
    found = cm.risk(Own(function), GENERATOR, 20_000, 1, 1, figures="delta").sel(asset="A")
    assert found.method == method
    assert_within_errors(found.delta, found.delta_stderr, expected, 0.003 * expected)


class Amortising(cm.Payoff):
    def dates(self, market):
        return [0.25, 0.5, 0.75, 1.0]

    def start(self, market, n_paths):
        return np.ones(n_paths)

    def observe(self, left, now):
        cash = left * now.spots[:, 0]
        left *= 0.9
        return cash


def test_a_state_that_is_updated_in_place_has_the_delta_of_its_forwards():
    found = cm.risk(Amortising(), GENERATOR, 4000, 1, 1, figures="delta").sel(asset="A")
    assert found.method == "adjoint"
    assert_within_errors(found.delta, found.delta_stderr, 1 + 0.9 + 0.9**2 + 0.9**3)


class Doubled(cm.WorstOfOption):
    def observe(self, state, now):
        cash = super().observe(state, now)
        return None if cash is None else 2 * cash


class WithBonus(cm.BarrierBasketOption):
    def observe(self, state, now):
        cash = super().observe(state, now)
        return cash + 10 * self.events_so_far(state)["knocked_in"] if now.is_last else cash


@dataclass(eq=False)
class PaidOnExercise(cm.Payoff):
    """The rule is not the best for this cash, so it cannot be held."""

    inner: cm.Payoff

    def prepare(self, generator, seed):
        return replace(self, inner=self.inner.prepare(generator, seed))

    def dates(self, market):
        return self.inner.dates(market)

    def start(self, market, n_paths):
        return self.inner.start(market, n_paths)

    def observe(self, state, now):
        self.inner.observe(state, now)
        return self.inner.events_so_far(state)["called"] if now.is_last else None


BUILT_ON = {
    "subclass": (Doubled("put", 1.0, MATURITY, start_date=0.1), "adjoint"),
    "events": (WithBonus("put", 100, MATURITY, [0.5, 0.5], 90, "down-and-in", schedule=[0.1, 0.2]), "bumps"),
    "wrapper": (
        PaidOnExercise(cm.BermudanBasketOption("call", 40, [0.1, 0.2, 0.3], [1, -0.6], training_paths=2000)),
        "bumps",
    ),
}


@pytest.mark.parametrize("name", BUILT_ON)
def test_a_payoff_that_is_built_on_ours_agrees_with_bumps(name):
    payoff, method = BUILT_ON[name]
    generator = cm.PathGenerator(cm.Market.flat([100.0, 100.0], [VOL, 0.3], 0.0, [0.3, 0.0]), GENERATOR.process)
    found, bumped = (cm.risk(payoff, generator, 4000, 1, 1, figures="vega", method=way) for way in (None, "bumps"))
    assert found.method == method
    assert_within_errors(found.vega, found.vega_stderr, bumped.vega, errors=1)
    assert (abs(found.vega) > 4 * found.vega_stderr).any()
