"""Every built-in payoff and every model that adjoints follow, on the market of the identities."""

import functools

import numpy as np
import QuantLib as ql

import corrmodels as cm
import corrmodels_quantlib as cmql
from tests.identities.cases import FEATURES, Case
from tests.identities.markets import MATURITY, TODAY, WEIGHTS, day
from tests.identities.processes import BASE, MRC, PARAMETRIC, PROCESSES

LEVERAGED = cm.JacobiCorrelation(0.3, 2.0, 0.3, 1.5, BASE, leverage=-0.8)
TARGET = cm.ParametricLocalCorrelation(1.0, 6.0, 0.05)


def blended(base):
    blend = [[0.6, 0.1, -0.4]]
    return lambda market: cm.BlendedCorrelation(base, [1.0], [0.8, 1.0, 1.2], blend)


MODELS = {
    **{name: PROCESSES[name] for name in ("constant", "MRC", "local", "parametric", "particle", "Jacobi over MRC")},
    "Jacobi": lambda market: LEVERAGED.replace(leverage=0.0),
    "leverage": lambda market: LEVERAGED,
    "leverage, no base": lambda market: LEVERAGED.replace(base=None, names=None),
    "local target": lambda market: cm.JacobiCorrelation(0.3, 12.0, TARGET, 1.0, BASE),
    "leverage and target": lambda market: cm.JacobiCorrelation(0.3, 12.0, TARGET, 1.5, BASE, leverage=-0.7),
    "both over MRC": lambda market: cm.JacobiCorrelation(0.3, 12.0, TARGET, 1.5, MRC, leverage=-0.7),
    "Jacobi over local": lambda market: cm.JacobiCorrelation(0.2, 2.0, 0.3, 0.6, PARAMETRIC),
    "blend over leverage": blended(LEVERAGED),
    "blend over both": blended(cm.JacobiCorrelation(0.3, 12.0, TARGET, 1.5, BASE, leverage=-0.7)),
}


def case(vols="smile", dividends="cash", quanto="quanto", trades="running"):
    given = {"route": "core", "vols": vols, "dividends": dividends, "quanto": quanto, "trades": trades}
    return Case(**{name: values[0] for name, values in FEATURES.items()} | given, n_paths=0, dt=None)


@functools.cache
def generator(model, each=case()):  # noqa: B008
    return cm.PathGenerator(each.market(), MODELS[model](each.market()))


@functools.cache
def payoffs(each):
    """Running ones also observe today."""
    fixings = {
        date: {"A": row["A"], "B": 0.97 * row["B"], "C": 1.03 * row["C"], "INDEX": 10 * row["A"]}
        for date, row in each.fixings().items()
    }
    terms = {"start_date": each.start, "fixings": fixings}
    dates = sorted({*each.schedule, *[TODAY] * (each.trades == "running")} - {day(1)})
    basket = {"weights": WEIGHTS, "relative": True, **terms}
    note = functools.partial(cm.Autocallable, dates, 1.02, 0.03, 0.9, 0.85, **terms)
    barrier = functools.partial(cm.BarrierBasketOption, "put", 1.0, MATURITY, barrier=0.9, **basket)
    spread = functools.partial(cm.BarrierBasketOption, "call", 5.0, MATURITY, {"C": 1.0, "B": -1.4}, 0.0)
    bermudan = functools.partial(cm.BermudanBasketOption, training_paths=5000)
    european = ql.EuropeanExercise(ql.Date.from_date(MATURITY))
    continuous = {"knock_in_observed": "continuous"}
    return {
        "basket": cm.BasketOption("call", 76.0, MATURITY, WEIGHTS),
        "index": cm.IndexOption("put", 960.0, MATURITY),
        "worst": cm.WorstOfOption("put", 0.95, MATURITY, **terms),
        "best, forward start": cm.BestOfOption("call", 1.0, MATURITY, start_date=day(30)),
        "rainbow": cm.RainbowOption("call", 1.0, MATURITY, [0.6, 0.3, 0.1], **terms),
        "Everest": cm.EverestOption(MATURITY, **terms),
        "Himalaya": cm.HimalayaOption("call", 1.0, dates[-3:] if each.trades == "new" else dates[::2], **terms),
        "outperformance": cm.OutperformanceOption("A", None, MATURITY, **terms),
        "Asian": cm.AsianBasketOption("call", 1.0, dates, **basket),
        "geometric Asian": cm.AsianBasketOption("put", 1.0, dates, average="geometric", **basket),
        "lookback": cm.LookbackOption("call", 1.0, MATURITY, **terms),
        "floating lookback": cm.LookbackOption("put", None, MATURITY, underlying="worst", **terms),
        "cliquet": cm.CliquetOption(dates, -0.03, 0.04, 0.0, **terms),
        "cliquet on the best": cm.CliquetOption(dates, 0.0, 0.1, underlying="best", **terms),
        "knock-in": barrier(barrier_type="down-and-in", rebate=0.01),
        "knock-out": barrier(barrier_type="down-and-out", rebate=0.05),
        "continuous knock-out": barrier(barrier_type="down-and-out", rebate=0.05, barrier_observed="continuous"),
        "barrier to an ex-date": cm.BarrierBasketOption(
            "put", 100.0, day(41), {"A": 1.0}, 88.0, "down-and-out", barrier_observed="continuous"
        ),
        "spread barrier at 0": spread("down-and-out", rebate=5.0),
        "continuous spread barrier": spread("down-and-in", barrier_observed="continuous"),
        "note": note(memory=True),
        "daily note": note(knock_in_observed="daily", maturity_coupon=0.02, participation=0.5),
        "continuous note": note(**continuous),
        "continuous note on the best": cm.Autocallable(
            dates, 1.1, 0.03, 1.0, 0.95, underlying="best", **continuous, **terms
        ),
        "continuous note on the index": note(underlying="index", **continuous),
        "note on a basket": note(underlying="basket", final_schedule=[day(80), MATURITY]),
        "lizard": note(lizard_periods=len(dates) - 1, lizard_barrier=0.88, lizard_coupon=0.05),
        "note as a swap": note(funding_spread=0.01, funding_rate=0.04),
        "note with a lowest strike": cm.Autocallable(
            dates[-2:], 1.0, 0.03, 0.9, 0.85, strike_schedule=[TODAY, day(10)], strike_rule="lowest"
        ),
        "callable note": cm.Autocallable(
            dates, None, 0.02, 0.85, 0.85, callable_by_issuer=True, training_paths=5000, **terms
        ),
        "Bermudan": bermudan("put", 1.05, dates, **basket),
        "Bermudan on the best": bermudan("call", 90.0, dates[-3:], {"A": 1.0, "B": 1.8}, "max"),
        "American": bermudan("call", 95.0, [TODAY, *dates[-3:]], {"A": 1.0}, american=True),
        "variance": cm.VarianceSwap(MATURITY, 0.04, cap=0.05, dividend_adjusted=True, fixings_adjusted=False, **terms),
        "corridor": cm.VarianceSwap(MATURITY, 0.04, WEIGHTS, corridor=[0.9, 1.1], conditional=True, **terms),
        "volatility": cm.VolatilitySwap(MATURITY, 0.2, WEIGHTS, **terms),
        "covariance": cm.CovarianceSwap(MATURITY, **terms),
        "dispersion": cm.VarianceDispersion(MATURITY, 0.0, WEIGHTS, member_cap=0.1, **terms),
        "corridor dispersion": cm.VarianceDispersion(
            MATURITY, 0.0, WEIGHTS, against="basket", corridor=[0.9, None], corridor_on="own", **terms
        ),
        "straddles": cm.StraddleDispersion(MATURITY, 1.0, WEIGHTS, index_cap=0.15, **terms),
        "correlation": cm.CorrelationSwap(MATURITY, **terms),
        "instantaneous correlation": cm.CorrelationSwap(MATURITY, realised="instantaneous"),
        "correlation option": cm.CorrelationOption("call", 0.3, MATURITY, **terms),
        "correlation spread": cm.CorrelationSpreadOption(
            "call", 0.5, MATURITY, first=("A", "B"), second=("B", "C"), **terms
        ),
        "QuantLib digital": cmql.payoff(ql.MinBasketPayoff(ql.CashOrNothingPayoff(ql.Option.Put, 48.0, 1.0)), european),
    }


FIRST_ORDER = ["delta", "vega", "correlation_risk", "rho", "dividend_risk"]


def both_ways(trades, generator, n_paths, figures=FIRST_ORDER, **options):
    options = {"figures": figures, "pairs": "all" if "correlation_risk" in figures else None, **options}
    return [cm.risk(trades, generator, n_paths, 1, 1, method=method, **options) for method in ("adjoint", "bumps")]


def misses(adjoint, bumped, slack):
    """By figure, the largest gap in errors, beyond ``slack`` of the figure's largest value."""
    found = {}
    for name in (name for name in adjoint if f"{name}_stderr" in adjoint):
        errors = np.hypot(adjoint[f"{name}_stderr"], bumped[f"{name}_stderr"]) + 1e-7  # where a figure is exactly 0
        found[name] = float(((abs(adjoint[name] - bumped[name]) - slack * abs(bumped[name]).max()) / errors).max())
    return found
