"""Adjoints against bumps, closed forms and QuantLib."""

import itertools

import numpy as np
import pytest
import QuantLib as ql
import xarray as xr

import corrmodels as cm
from tests.engine.test_execution import client  # noqa: F401
from tests.greeks.adjoint_cases import FIRST_ORDER, MODELS, both_ways, case, generator, misses, payoffs
from tests.greeks.test_adjoint_users import Own
from tests.helpers import assert_within_errors

RUNNING, NEW = case(), case("flat", "proportional", "domestic", "new")


def assert_agree(adjoint, bumped, slack=0.02):
    """``slack`` allows for the size of the bumps."""
    for name in adjoint.payoff.values:
        found = misses(adjoint.sel(payoff=name), bumped.sel(payoff=name), slack)
        assert max(found.values()) < 4, (name, found)


def assert_swept(result):
    assert "bumps" not in result.methods, result.methods


def chosen(*names, each=RUNNING):
    return {name: payoffs(each)[name] for name in names}


def test_the_cases_hold_every_built_in_payoff():
    built_in = {each for each in vars(cm).values() if isinstance(each, type) and issubclass(each, cm.Payoff)}
    assert built_in - {cm.Payoff} <= set(map(type, payoffs(RUNNING).values()))


def test_every_payoff_is_swept_and_has_the_delta_of_bumps():
    adjoint, bumped = both_ways(payoffs(RUNNING), generator("constant"), 500, ["delta"], assets=["A"])
    assert_swept(adjoint)
    assert_agree(adjoint, bumped)


@pytest.mark.parametrize(("dim", "n_paths"), [(3, 40_000), pytest.param(12, 200_000, marks=pytest.mark.study)])
def test_a_himalaya_counts_the_jumps_of_its_ranking(dim, n_paths):
    """Yields that differ make it matter which of two tied assets stays."""
    market = cm.Market.flat([100.0] * dim, np.linspace(0.15, 0.4, dim), 0.0, np.linspace(0.0, 0.4, dim))
    option = cm.HimalayaOption("call", 80.0, [0.05, *np.linspace(0.7, 1, dim // 3)], relative=False)
    paths = cm.PathGenerator(market, cm.ConstantCorrelation(0.3 + 0.7 * np.eye(dim)))
    adjoint, bumped = both_ways({"Himalaya": option}, paths, n_paths, FIRST_ORDER[:3], assets=market.names[:: dim // 2])
    assert_swept(adjoint)
    assert_agree(adjoint, bumped, 0.01)


@pytest.mark.study
@pytest.mark.parametrize(
    ("model", "each", "n_paths"), [("MRC", RUNNING, 8000), ("constant", NEW, 4000), ("particle", RUNNING, 2000)]
)
def test_every_payoff_agrees_with_bumps(model, each, n_paths):
    adjoint, bumped = both_ways(payoffs(each), generator(model, each), n_paths)
    assert_swept(adjoint)
    assert_agree(adjoint, bumped)


@pytest.mark.parametrize(
    ("model", "n_paths"),
    [("blend over both", 1500), *(pytest.param(model, 5000, marks=pytest.mark.study) for model in MODELS)],
)
def test_every_model_agrees_with_bumps(model, n_paths):
    trades = chosen("index", "worst", "note", *["instantaneous correlation"] * ("over" not in model))
    adjoint, bumped = both_ways(trades, generator(model), n_paths)
    assert_swept(adjoint)
    assert_agree(adjoint, bumped)


class ReturnTimesCorrelation(cm.Payoff):
    """Under leverage, the other names reach it only through their share of the index's noise."""

    def dates(self, market):
        return [0.2]

    def observe(self, state, now):
        return np.log(now.spots[:, 0] / 92) * (now.correlation[:, 0, 1] - 0.8)


@pytest.mark.parametrize(
    ("model", "n_paths"),
    [
        ("leverage", 6000),
        *(
            pytest.param(model, 50_000, marks=pytest.mark.study)
            for model in ("leverage, no base", "Jacobi over MRC", "leverage and target", "blend over leverage")
        ),
    ],
)
def test_leverage_passes_on_the_make_up_of_the_index(model, n_paths):
    adjoint, bumped = both_ways(ReturnTimesCorrelation(), generator(model), n_paths, ["delta", "vega"], assets=["B"])
    assert_swept(adjoint)
    assert max(misses(adjoint, bumped, 0.1).values()) < 4
    assert abs(adjoint.vega) > 6 * adjoint.vega_stderr


@pytest.mark.parametrize(
    ("model", "n_paths"),
    [("local", 2000), *(pytest.param(m, 20_000, marks=pytest.mark.study) for m in ("particle", "leverage and target"))],
)
def test_gammas_from_simultaneous_bumps_agree_with_one_at_a_time(model, n_paths):
    adjoint, bumped = both_ways(chosen("basket", "worst"), generator(model), n_paths, ["delta", "gamma", "cross_gamma"])
    assert_swept(adjoint)
    assert_agree(adjoint, bumped)
    assert (adjoint.cross_gamma > 4 * adjoint.cross_gamma_stderr).sel(payoff="basket").all()


def flat_market(vols=(0.2, 0.3, 0.25)):
    return cm.Market.flat([100.0] * 3, vols)


def equal(rho):
    return rho + (1 - rho) * np.eye(3)


EDGES = {
    "singular": (cm.ConstantCorrelation([[1, 0.6, 0.8], [0.6, 1, 0], [0.8, 0, 1]]), flat_market()),
    "nearly singular": (cm.ConstantCorrelation(equal(-0.498)), flat_market()),
    "nearly one": (cm.ConstantCorrelation(equal(0.98)), flat_market()),
    "MRC at its limit": (cm.MRC(equal(0.5), 1.0, equal(0.5), 0.999), flat_market()),
    "capped blend": (
        cm.BlendedCorrelation(cm.ConstantCorrelation(equal(0.3)), [1.0], [0.8, 0.97, 1.1], [[1.0, 1.0, 0.0]]),
        flat_market(),
    ),
    "full leverage": (cm.JacobiCorrelation(0.4, 2.0, 0.4, 1.0, leverage=-1.0), flat_market()),
    "leverage over local": (
        cm.JacobiCorrelation(0.3, 2.0, 0.3, 1.0, cm.ParametricLocalCorrelation(3.0, 6.0, 0.05), -0.7),
        flat_market(),
    ),
    "no vol": (cm.ConstantCorrelation(equal(0.5)), flat_market((0.0, 0.3, 0.25))),
}


@pytest.mark.parametrize(
    ("name", "n_paths"),
    [
        *((name, 2000) for name in ("singular", "nearly singular", "no vol")),
        *(pytest.param(name, 30_000, marks=pytest.mark.study) for name in EDGES),
    ],
)
def test_models_at_their_edges_agree_with_bumps(name, n_paths):
    process, market = EDGES[name]
    trades = {
        "basket": cm.BasketOption("put", 100.0, 0.25, [0.3, 0.3, 0.4]),
        "worst": cm.WorstOfOption("put", 100.0, 0.25, relative=False),
    }
    assert_agree(*both_ways(trades, cm.PathGenerator(market, process), n_paths, FIRST_ORDER[:3]))


def test_early_exercise_has_the_figures_of_quantlibs_finite_differences():
    today = ql.Settings.instance().evaluationDate
    days, counter = [73, 146, 219, 292, 365], ql.Actual365Fixed()

    def value(spot=100.0, vol=0.25, rate=0.08):
        curve = ql.YieldTermStructureHandle(ql.FlatForward(today, rate, counter))
        vols = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), vol, counter))
        process = ql.BlackScholesProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), curve, vols)
        option = ql.VanillaOption(
            ql.PlainVanillaPayoff(ql.Option.Put, 105.0), ql.BermudanExercise([today + each for each in days])
        )
        option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, 200, 400))
        return option.NPV()

    market = cm.Market.flat([100.0, 100.0], 0.25, 0.08, names=["A", "B"])
    option = cm.BermudanBasketOption("put", 105.0, [each / 365 for each in days], {"A": 1.0})
    paths = cm.PathGenerator(market, cm.ConstantCorrelation(np.eye(2)))
    found = cm.risk(option, paths, 50_000, 1, 1, figures=["delta", "vega", "rho"]).sel(asset="A")
    assert_swept(found)
    for name, term, at, h in (("delta", "spot", 100, 1), ("vega", "vol", 0.25, 0.005), ("rho", "rate", 0.08, 0.002)):
        expected = (value(**{term: at + h}) - value(**{term: at - h})) / (2 * h)
        assert_within_errors(found[name], found[f"{name}_stderr"], expected, 0.005 * abs(expected))


def test_a_net_position_is_the_sum_of_its_trades():
    trades = chosen("basket", "worst", "note") | {"bumped": Own(lambda spots, now: np.round(spots))}
    apart, net = (
        cm.risk(trades, generator("local"), 300, 1, 1, figures=FIRST_ORDER[:3], pairs="all", net=net, method="adjoint")
        for net in (False, True)
    )
    for name in ("price", *FIRST_ORDER[:3], "pair_risk"):
        np.testing.assert_allclose(net[name], apart[name].sum("payoff", skipna=False), rtol=1e-7, atol=1e-10)


@pytest.mark.study
@pytest.mark.parametrize(("model", "net"), [("MRC", False), ("particle", True), ("leverage and target", False)])
def test_standard_errors_match_the_scatter_over_seeds(model, net):
    trades, figures = chosen("worst", "note"), [*FIRST_ORDER, "gamma"]
    options = {"figures": figures, "net": net, "method": "adjoint"}
    runs = [cm.risk(trades, generator(model), 1000, seed, 1, **options) for seed in range(30)]
    found = xr.concat(runs, "seed")
    for name in figures:
        ratios = found[name].std("seed", ddof=1) / np.sqrt((found[f"{name}_stderr"] ** 2).mean("seed"))
        assert (abs(ratios - 1) < 4 / np.sqrt(2 * len(runs))).all(), (name, ratios.values)


@pytest.mark.study
def test_threads_and_dask_give_one_result(client):  # noqa: F811
    arguments = chosen("worst"), generator("blend over leverage"), 5000, 1
    found = [cm.risk(*arguments, workers, figures=FIRST_ORDER) for workers in (1, 2)]
    found.append(cm.risk(*arguments, executor=client, figures=FIRST_ORDER))
    assert_swept(found[0])
    for first, second in itertools.pairwise(found):
        xr.testing.assert_equal(first, second)
