"""Two rates, and only the names in use: each must leave prices as they are."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context

import numpy as np
import pytest

import corrmodels as cm
from corrmodels.pricing.portfolio import Portfolio
from tests.helpers import assert_within_errors

NAMES = list("ABCDE")
MARKET = cm.Market.flat([40, 90, 15, 200, 60], [0.25, 0.3, 0.28, 0.22, 0.35], 0.0, names=NAMES, date="2030-01-15")
C = 0.6 ** np.abs(np.subtract.outer(range(5), range(5)))
MRC = cm.MRC(np.eye(5), 2.0, C, 0.45)
WISHART = cm.Wishart(C, 7.0, -1.0, 0.5)
SOME = ["D", "B"]
WORST = cm.WorstOfOption("put", 1.0, 0.5, assets=SOME)


def plan(payoff, process, **options):
    return Portfolio(payoff, cm.PathGenerator(MARKET, process, **options), 1).plan


@dataclass(eq=False)
class Reads(cm.Payoff):
    what: str

    def dates(self, market):
        return np.arange(1, 64) / 252

    def observe(self, state, now):
        if not now.is_last:
            return None
        if self.what == "index":
            return now.index_level**2
        try:
            return now.correlation[:, 0, 1] ** 2
        except Exception:  # even this must not hide that the matrices were left out
            return np.zeros(now.n_paths)


@pytest.mark.parametrize("process", [cm.ConstantCorrelation(C), MRC, cm.JacobiCorrelation(0.2, 2.0, 0.5, 1.0, C)])
def test_a_trade_on_some_names_costs_and_is_worth_the_same_as_on_all(process):
    assert plan(WORST, process).dim == 2
    book = {"worst": WORST, "all": cm.IndexOption("put", 100, 0.5)}
    alone, among = (cm.price(each, cm.PathGenerator(MARKET, process), 60_000, seed=1) for each in (WORST, book))
    assert_within_errors(alone.price, np.hypot(alone.stderr, among.stderr[0]), among.price[0])


@pytest.mark.parametrize(
    ("process", "options"),
    [
        (cm.JacobiCorrelation(0.2, 2.0, 0.5, 1.0, leverage=-0.5), {}),
        (cm.ParametricLocalCorrelation(0.5, 8.0, 0.1), {}),
        (cm.BlendedCorrelation(MRC, [1.0], [0.9, 1.1], [[0.5, 0.0]]), {}),
        (MRC.replace(a=lambda t, x: 0.4 * (1 - x[:, 0, 4] ** 2)[:, None]), {}),
        (WISHART, {}),
        (type("Own", (cm.MRC,), {})(C, 2.0, C, 0.4), {}),
        (MRC, {"scheme": cm.schemes.SecondOrder()}),
    ],
)
def test_a_model_that_may_read_the_other_names_keeps_them(process, options):
    assert plan(WORST, process, **options).dim == 5


def test_risk_and_ladders_of_some_names_are_those_in_a_market_of_their_own():
    own = MARKET.replace(assets=[MARKET.asset("B"), MARKET.asset("D")], weights=None)
    whole, part = cm.PathGenerator(MARKET, MRC), cm.PathGenerator(own, MRC.submatrix([1, 3]))
    risks = [cm.risk(WORST, generator, 2000, seed=1, pairs="all") for generator in (whole, part)]
    for name in ("price", "delta", "gamma", "vega", "correlation_risk", "pair_risk"):
        np.testing.assert_allclose(risks[0].sel(asset=["B", "D"], asset2=["B", "D"])[name], risks[1][name], atol=1e-12)
    assert not risks[0].delta.sel(asset=["A", "C", "E"]).any()
    assert risks[0].pair_risk.sel(asset="A", asset2="B") == 0
    ladders = [cm.ladder(WORST, each, 2000, seed=1, spot=[-0.1], assets=["D"]).change for each in (whole, part)]
    np.testing.assert_allclose(*ladders)


def test_a_payoff_on_some_names_that_reads_the_index_gets_all_of_it():
    generator, payoff = cm.PathGenerator(MARKET, cm.ConstantCorrelation(C)), Reads("index", assets=SOME)
    vols = np.array([0.25, 0.3, 0.28, 0.22, 0.35])
    result = cm.risk(payoff, generator, 5000, seed=1)
    assert_within_errors(result.price, result.stderr, 400 * np.exp(np.outer(vols, vols) * C / 4).sum())
    assert (result.delta > 0).all()
    assert result.price == pytest.approx(cm.price(payoff, generator, 5000, seed=1).price.item())


def test_a_payoff_that_reads_the_matrix_gets_it_on_its_date():
    result = cm.price(Reads("matrix", assets=["C", "B"]), cm.PathGenerator(MARKET, MRC), 20_000, seed=1)
    assert_within_errors(result.price, result.stderr, MRC.moment([(1, 2), (1, 2)], 0.25))


@pytest.mark.study
def test_planning_again_gives_one_result_on_threads_and_processes():
    book, generator = {what: Reads(what, assets=SOME) for what in ("index", "matrix")}, cm.PathGenerator(MARKET, MRC)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        assert cm.price(book, generator, 20_000, 1, executor=pool).equals(cm.price(book, generator, 20_000, 1, 2))


@pytest.mark.parametrize("process", [MRC, WISHART, cm.BlendedCorrelation(MRC, [1.0], [0.9, 1.1], [[0.5, 0.0]])])
def test_a_daily_payoff_does_not_step_the_process_daily(process):
    daily = plan(cm.CorrelationSwap(1.0), process)
    held = getattr(daily.scheme, "base", daily.scheme)
    assert daily.n_steps == 252
    assert 24 <= len(held.ends) - 1 <= 52


@pytest.mark.parametrize(
    ("process", "options"),
    [
        (WISHART.replace(rho=-0.3), {}),
        (MRC, {"dt": 1 / 252}),
        (MRC, {"scheme": cm.schemes.MomentMatched()}),
        (MRC.replace(kappa=100.0), {}),
    ],
)
def test_leverage_a_short_dt_a_named_scheme_and_fast_reversion_step_it_daily(process, options):
    assert "matrices" not in plan(cm.CorrelationSwap(1.0), process, **options).left_out


@dataclass(eq=False)
class Covariation(cm.Payoff):
    """A power of the mean product of two names' standardised daily returns."""

    first: float
    last: float
    power: int

    def dates(self, market):
        return np.linspace(self.first, self.last, 1 + round(252 * (self.last - self.first)))

    def observe(self, state, now):
        logs = np.log(now.spots) / [0.25, 0.3] + np.array([0.125, 0.15]) * now.time
        state.total = (logs - state.logs).prod(axis=1) + state.total if now.number else 0.0
        state.logs = logs
        return (state.total / (self.last - self.first)) ** self.power if now.is_last else None


@pytest.mark.parametrize(("first", "last"), [(0.0, 0.5), (0.25, 0.5)])
def test_held_matrices_realise_the_exact_mean_and_variance(first, last):
    process = cm.MRC(cm.equicorrelation(2, -0.6), 1.0, cm.equicorrelation(2, 0.6), 0.8)
    generator = cm.PathGenerator(MARKET.replace(assets=MARKET.assets[:2], weights=None), process)
    book = {str(power): Covariation(first, last, power) for power in (1, 2)}
    assert "matrices" in Portfolio(book, generator, 1).plan.left_out
    result, mean = cm.price(book, generator, 60_000, seed=1), process.mean_time_average(last, first)[0, 1]
    square = np.mean([process.moment([(0, 1), (0, 1)], t) for t in np.linspace(first, last, 21)[1::2]])
    noise = (1 + square) / (252 * (last - first))
    second = mean**2 + process.variance_time_average(last, first)[0, 1] + noise
    assert_within_errors(result.price, result.stderr, [mean, second])


@pytest.mark.study
@pytest.mark.parametrize("process", [MRC, MRC.replace(kappa=6.0, a=0.8), WISHART])
@pytest.mark.parametrize("terms", [{"maturity": 1.0}, {"maturity": 0.1}, {"maturity": 0.6, "start_date": 0.5}])
def test_options_on_realised_correlation_are_within_a_thousandth_of_daily_steps(process, terms):
    book = {str(k): cm.CorrelationOption("call", k, pairs=(0, 1), **terms) for k in (0.1, 0.3, 0.5)}
    held, daily = (cm.price(book, cm.PathGenerator(MARKET, process, dt=dt), 300_000, 1) for dt in (None, 1 / 252))
    assert (abs(held.price - daily.price) < 0.001).all()


def test_a_users_payoff_that_watches_every_step_still_sees_every_day():
    class Watcher(Reads):
        observes_every_step = True

        def dates(self, market):
            return [0.0, 0.5]

    assert plan(Watcher("index"), cm.ConstantCorrelation(C)).n_steps == 126


def test_a_traceable_plan_still_lacks_the_index():
    narrowed = Portfolio(
        cm.CorrelationSwap(1.0, assets=SOME), cm.PathGenerator(MARKET, MRC), 1, needs=["matrices"]
    ).plan
    assert narrowed.traceable() is not narrowed
    assert narrowed.traceable().left_out == narrowed.left_out == {"index"}
