"""Stochastic-local vol: the cost of a price, and a fit against QuantLib's."""

import dataclasses
import functools
from collections.abc import Iterator

import numpy as np
import QuantLib as ql

import corrmodels as cm
import corrmodels_quantlib as cmql
from benchmarks.timing import Row, best_times
from corrmodels.market.dupire import implied_vols

HESTON = cm.Heston(v0=0.04, kappa=1.5, theta=0.05, sigma=0.6, rho=-0.7)
SKEW = cm.LocalVol([0.0], [50, 90, 110, 160], [[0.4, 0.27, 0.21, 0.2]])
MONEYNESS = np.linspace(0.7, 1.3, 7)


def _prices() -> Iterator[Row]:
    flat, matrix = cm.Market.flat([100.0] * 30, 0.25), cm.equicorrelation(30, 0.5)
    local = flat.replace(assets=[dataclasses.replace(asset, vol=SKEW) for asset in flat.assets])
    random = local.replace(assets=[dataclasses.replace(asset, heston=HESTON) for asset in local.assets])
    markets = local, random, random.replace(variance_correlation=0.5)
    call = cm.IndexOption("call", 100.0, 1.0)
    mrc = cm.MRC(matrix, 2.0, matrix, 0.5 * cm.MRC.largest_a(2.0, matrix, "fast"))
    for name, process in (("constant correlation", cm.ConstantCorrelation(matrix)), ("MRC", mrc)):
        generators = (cm.PathGenerator(market, process, dt=0.01) for market in markets)
        runs = (functools.partial(cm.price, call, each, 30_000, 1, 1) for each in generators)
        before, apart, together = best_times(*runs, repeats=3)
        yield f"30 names, over local vols, {name}", apart / before, "<= 2.5"
        yield "  with correlated variances", together / before, "<= 2.5"


def _fits() -> Iterator[Row]:
    """QuantLib has its default steps, bins and paths."""
    today, counter = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    zero = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, counter))
    process = ql.HestonProcess(zero, zero, ql.makeQuoteHandle(100.0), *dataclasses.astuple(HESTON))
    market, leverages = cm.Market.flat([100.0], 0.25, rate=0.0), []

    def theirs() -> None:
        terms = ql.LocalConstantVol(today, 0.25, counter), ql.HestonModel(process), ql.MTBrownianGeneratorFactory(1)
        leverages.append(ql.HestonSLVMCModel(*terms, today + 365).leverageFunction())

    def ours() -> None:
        cm.calibration.stochastic_local_vol(market, 1.0, HESTON, seed=1, workers=1)

    slow, fast = best_times(theirs, ours, repeats=2)
    yield "A fit with its report, times as fast as HestonSLVMCModel", slow / fast, ">= 10"
    report = cm.calibration.stochastic_local_vol(market, [1.0], HESTON, seed=1, n_paths=1_000_000).report
    errors = report.error.where((report.moneyness > 0.7) & (report.moneyness < 1.3))
    yield "  its largest error from 70% to 130%, in vol points, on a million paths", 100 * abs(errors).max().item(), ""
    asset = cmql.market([(process, leverages[-1])], horizon=1.0).assets[0]
    errors = implied_vols(asset).implied_vol(1.0, MONEYNESS) - 0.25
    yield "  QuantLib's, by the forward equation", 100 * np.abs(errors).max(), ""


def measure() -> Iterator[Row]:
    yield from _prices()
    yield from _fits()
