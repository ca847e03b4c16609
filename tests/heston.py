"""One name with a Heston variance: its exact vols, and those of hedged paths."""

import dataclasses

import numpy as np
import QuantLib as ql

import corrmodels as cm
from corrmodels.calibration.smiles import Run
from corrmodels.calibration.target import Target
from corrmodels.market import black

MILD = cm.Heston(v0=0.04, kappa=1.5, theta=0.04, sigma=0.5, rho=-0.7)
WILD = cm.Heston(v0=0.04, kappa=0.5, theta=0.04, sigma=1.0, rho=-0.9)
"""The first case of Andersen (2008), with a twenty-fifth of the drift that Feller's condition asks."""
ALONE = cm.ConstantCorrelation([[1.0]])


def one_name(**terms):
    return cm.Market.flat([1.0], 0.2, rate=0.0, names=["A"]).with_asset("A", **terms)


def exact_vols(heston, years, moneyness):
    today = ql.Settings.instance().evaluationDate
    zero = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    process = ql.HestonProcess(zero, zero, ql.makeQuoteHandle(1.0), *dataclasses.astuple(heston))
    engine, prices = ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-9, 100_000), []
    for strike in moneyness.tolist():
        payoff = ql.PlainVanillaPayoff(ql.Option.Put if strike < 1 else ql.Option.Call, strike)
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + round(365 * years)))
        option.setPricingEngine(engine)
        prices.append(option.NPV())
    return black.implied_vol(prices, moneyness, years)


def simulated_vols(market, years, moneyness, hedging_vols, n_paths):
    """With their standard errors, on default steps."""
    target = Target(np.array([years]), moneyness[None], np.broadcast_to(hedging_vols, moneyness.shape)[None])
    smiles = Run.of(market, n_paths, 1, None, 1).smiles(ALONE, target)
    return smiles.vols[0], smiles.stderr[0]
