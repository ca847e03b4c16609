"""Whole prices against QuantLib's MCEuropeanBasketEngine: one core, the same processes, paths and steps."""

import functools
from collections.abc import Iterator

import QuantLib as ql

import corrmodels as cm
import corrmodels_quantlib as cmql
from benchmarks import books
from benchmarks.timing import Row, best_times

STEPS = 100
TODAY = ql.Date(15, 1, 2030)


def quantlib_process(asset: int) -> ql.GeneralizedBlackScholesProcess:
    """With a table of local vols, QuantLib's fastest kind: it is far slower on an implied surface."""
    count = ql.Actual365Fixed()
    rate, dividends = (ql.YieldTermStructureHandle(ql.FlatForward(TODAY, r, count)) for r in (books.RATE, 0.0))
    vols = ql.Matrix(books.skewed_vols(asset).T.tolist())
    table = ql.FixedLocalVolSurface(TODAY, books.TIMES.tolist(), books.LEVELS.tolist(), vols, count)
    table.enableExtrapolation()
    unused = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.2, count))
    spot = ql.QuoteHandle(ql.SimpleQuote(100.0))
    return ql.GeneralizedBlackScholesProcess(spot, dividends, rate, unused, ql.LocalVolTermStructureHandle(table))


def quantlib_price(processes: list, n_paths: int, n_steps: int = STEPS) -> tuple[float, float]:
    dim = len(processes)
    joint = ql.StochasticProcessArray(processes, cm.equicorrelation(dim, books.RHO).tolist())
    payoff = ql.AverageBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Call, 100.0), dim)
    option = ql.BasketOption(payoff, ql.EuropeanExercise(TODAY + 365))
    option.setPricingEngine(
        ql.MCEuropeanBasketEngine(joint, "pseudorandom", timeSteps=n_steps, requiredSamples=n_paths, seed=1)
    )
    return option.NPV(), option.errorEstimate()


def measure() -> Iterator[Row]:
    ql.Settings.instance().evaluationDate = TODAY
    for dim in (3, 10, 30):
        processes, n_paths = [quantlib_process(asset) for asset in range(dim)], 90_000 // dim
        market = cmql.market({f"S{i}": process for i, process in enumerate(processes)}, horizon=1.0)
        constant, mrc = (
            functools.partial(
                cm.price, books.basket_call(dim), cm.PathGenerator(market, model, dt=1 / STEPS), n_paths, 1, 1
            )
            for model in (books.constant(dim), books.mrc(dim))
        )
        (value, error), result = quantlib_price(processes, n_paths), constant()
        assert abs(result.price - value) < 6 * error, "the two libraries priced different things"
        assert result.attrs["n_steps"] == mrc().attrs["n_steps"] == STEPS
        peer, *ours = best_times(functools.partial(quantlib_price, processes, n_paths), constant, mrc)
        yield f"{dim} names: QuantLib, microseconds a step", 1e6 * peer / n_paths / STEPS, ""
        yield f"{dim} names: constant correlation, times as fast as QuantLib", peer / ours[0], ">= 40"
        yield f"{dim} names: MRC, times as fast as QuantLib's constant case", peer / ours[1], ">= 5"
