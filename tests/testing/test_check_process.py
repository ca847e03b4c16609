import math
import re
from pathlib import Path

import numpy as np
import pytest

import corrmodels as cm
from corrmodels.testing import ProcessCheckError, check_process
from tests.helpers import assert_within_errors
from tests.models.catalogue import BASE, MARKET, PROCESSES

C = cm.equicorrelation(3, 0.5)
MRC = cm.MRC(BASE, 2.0, C, 0.6)
OTHERS = {
    "constant": cm.ConstantCorrelation(BASE),
    "MRC": MRC,
    "blended": cm.BlendedCorrelation(MRC, [1.0], [0.8, 1.2], [[0.6, -0.4]]),
}
SCHEMES = [
    kind
    for kind in map(vars(cm.schemes).get, cm.schemes.__all__)
    if issubclass(kind, cm.Scheme) and kind is not cm.Scheme
]


@pytest.fixture(scope="module")
def guide():
    """What the guide's first block defines."""
    page = (Path(__file__).parents[2] / "docs" / "extending.md").read_text(encoding="utf-8")
    exec(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[0], namespace := {})
    return namespace


def test_every_built_in_process_is_listed():
    listed = {type(process).__name__ for process in {**PROCESSES, **OTHERS}.values()}
    assert listed >= set(cm.processes.__all__) - {"CorrelationProcess"}


@pytest.mark.parametrize("name", [*PROCESSES, *OTHERS])
def test_built_in_processes_pass(name):
    assert check_process({**PROCESSES, **OTHERS}[name], n_paths=8000).shock_error < 5


@pytest.mark.parametrize("scheme", SCHEMES)
def test_built_in_schemes_pass(scheme):
    process = {"MRC": MRC, "Wishart": PROCESSES["Wishart"]}[scheme.family]
    assert check_process(process, scheme(), n_paths=4000).declared_order == scheme.weak_order


def test_the_guides_process_passes(guide):
    assert check_process(guide["regimes"], n_paths=8000).shock_error < 5


def every_payoff():
    t, days, weights = 0.1, [0.05, 0.1], [1 / 3] * 3
    return [
        cm.AsianBasketOption("call", 75.0, days, weights),
        cm.Autocallable(days, coupon=0.02),
        cm.BarrierBasketOption("put", 75.0, t, weights, 72.0, "down-and-in"),
        cm.BasketOption("call", 75.0, t, weights),
        cm.BermudanBasketOption("put", 78.0, days, weights),
        cm.BestOfOption("call", 1.0, t),
        cm.CliquetOption(days, -0.02, 0.02, 0.0),
        cm.CorrelationOption("call", 0.4, t),
        cm.CorrelationSpreadOption("call", 0.0, t, (0, 1), (0, 2)),
        cm.CorrelationSwap(t, realised="instantaneous"),
        cm.CovarianceSwap(t),
        cm.EverestOption(t),
        cm.HimalayaOption("call", 1.0, days),
        cm.IndexOption("put", 100.0, t),
        cm.LookbackOption("put", None, t),
        cm.OutperformanceOption("A", "B", t),
        cm.RainbowOption("call", 1.0, t, [0.5, 0.3, 0.2]),
        cm.StraddleDispersion(t),
        cm.VarianceDispersion(t),
        cm.VarianceSwap(t),
        cm.VolatilitySwap(t),
        cm.WorstOfOption("put", 1.0, t),
    ]


def test_the_guides_process_prices_every_payoff(guide):
    payoffs = {type(payoff).__name__: payoff for payoff in every_payoff()}
    public = {name for name, kind in vars(cm).items() if isinstance(kind, type) and issubclass(kind, cm.Payoff)}
    assert set(payoffs) == public - {"Payoff"}
    # Once it has jumped at the first step and cannot leave, the process is constant correlation.
    stuck = guide["RegimeSwitching"](calm=0.3, stressed=0.7, rate_in=1e9, rate_out=0.0)
    ours, constant = (
        cm.price(payoffs, cm.PathGenerator(MARKET, process), 4000, seed)
        for seed, process in enumerate([stuck, cm.ConstantCorrelation(cm.equicorrelation(3, 0.7))])
    )
    errors = np.hypot(ours.stderr, constant.stderr)
    assert_within_errors(ours.price, errors, constant.price, slack=0.01 * np.abs(constant.price.values))


@pytest.mark.parametrize("name", PROCESSES)
def test_built_in_processes_price_every_payoff(name):
    payoffs = {type(payoff).__name__: payoff for payoff in every_payoff() if "Bermudan" not in str(type(payoff))}
    result = cm.price(payoffs, cm.PathGenerator(MARKET, PROCESSES[name]), 256, seed=1)
    assert np.isfinite(result.price).all()
    assert (result.stderr > 0).all()


class Pair(cm.CorrelationProcess):
    """Two assets, whose correlation relaxes from 0 toward 0.9 by Euler steps."""

    dim = 2

    def start(self, step):
        return np.zeros(step.n_paths)

    def evolve(self, state, step):
        return state + 2 * (0.9 - state) * step.dt

    def correlation(self, state, step):
        return state[:, None, None] + (1 - state[:, None, None]) * np.eye(2)


class Overshoots(Pair):
    def evolve(self, state, step):
        return state + 3 * step.dt


class GoesNaN(Pair):
    def evolve(self, state, step):
        return np.where(step.time > 0.3, np.nan, state)


class OwnGenerator(Pair):
    def evolve(self, state, step):
        return np.random.default_rng().uniform(0, 0.9, step.n_paths)


class Remembers(Pair):
    runs = 0

    def start(self, step):
        self.runs += 1
        return np.full(step.n_paths, 0.5 / self.runs)


class Peeks(Pair):
    def correlation(self, state, step):
        return super().correlation(np.where(step.normals[:, 0] < 0, 0.6, 0.3), step)


class Steps(cm.Scheme):
    def start(self, process, step):
        return process.start(step)

    def evolve(self, process, state, step):
        return process.evolve(state, step)

    def correlation(self, process, state, step):
        return process.correlation(state, step)


class ClaimsSecondOrder(Steps):
    weak_order = 2.0


class ClaimsExactness(Steps):
    weak_order = math.inf


class HalfSpeed(Steps):
    def evolve(self, process, state, step):
        return (state + process.evolve(state, step)) / 2


class Unmixed(Steps):
    def advance(self, process, state, step):
        step.shocks[:] = step.normals
        return self.evolve(process, state, step)


class Inflated(Steps):
    def advance(self, process, state, step):
        state = super().advance(process, state, step)
        step.shocks *= 1.03
        return state


class WrongShortcut(Steps):
    def pair_sum(self, process, state, step, weights):
        return state * weights.sum()


def test_a_sound_scheme_shows_its_order():
    assert float(check_process(Pair(), Steps(), n_paths=1000).measured_order) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("process", "scheme", "message"),
    [
        (Overshoots(), None, "at time 0.33.*not positive semidefinite"),
        (GoesNaN(), None, "NaN"),
        (OwnGenerator(), None, "not reproducible.*step.rng"),
        (Remembers(), None, "not reproducible"),
        (Peeks(), None, "single-asset laws.*mean of the shocks of S1"),
        (Pair(), ClaimsSecondOrder(), "declares weak_order 2, but converges at about 1"),
        (Pair(), ClaimsExactness(), "infinite weak_order"),
        (Pair(), HalfSpeed(), "converges to another process"),
        (Pair(), Unmixed(), "from the one that the scheme reports"),
        (Pair(), Inflated(), "variance of the shocks"),
        (Pair(), WrongShortcut(), "pair_sum disagrees"),
    ],
    ids=lambda value: "" if isinstance(value, str) else type(value).__name__,
)
def test_broken_processes_fail_with_the_cause(process, scheme, message):
    with pytest.raises(ProcessCheckError, match=f"{type(process).__name__} under .*{message}"):
        check_process(process, scheme, n_paths=1000)
