"""Simulated assets against the QuantLib objects that they came from, with default settings."""

import dataclasses
import functools

import numpy as np
import pytest
import QuantLib as ql
from scipy.special import ndtr

import corrmodels as cm
import corrmodels_quantlib as cmql
from tests.helpers import assert_within_errors
from tests.quantlib import desk
from tests.quantlib.desk import TODAY, black_vols, curve, process, skew, surface

MONEYNESS = np.linspace(0.8, 1.2, 5)


@dataclasses.dataclass(eq=False)
class HedgedCall(cm.Payoff):
    """A one-year call less a delta hedge in forwards, which has a mean of zero and removes most noise."""

    strike: float
    vol: float

    def dates(self, market):
        return np.arange(64) / 63

    def observe(self, state, now):
        growth = now.market.asset(self.assets[0]).growth
        forward = now.spots[:, 0] * growth(1.0) / growth(now.time)
        state.gains = state.gains + state.delta * (forward - state.forward) if now.number else 0.0
        if now.is_last:
            return np.maximum(forward - self.strike, 0) - state.gains
        state.forward = forward
        state.delta = ndtr(np.log(forward / self.strike) / (self.vol * np.sqrt(1 - now.time)) - 0.15)
        return None


def assert_repriced(processes, names, n_paths, moneyness=MONEYNESS):
    market, matrix = cmql.market(processes, horizon=1), cm.equicorrelation(len(processes), 0.6)
    mrc = cm.MRC(matrix, 2.0, matrix, 0.9 * (1.6 / (len(processes) - 1)) ** 0.5)
    date, shares, calls, quotes = TODAY + 365, {}, {}, []
    for name in names:
        source = processes[name]
        discount = source.riskFreeRate().discount(date)
        forward = source.x0() * source.dividendYield().discount(date) / discount
        shares[name] = cm.BasketOption("call", 0, date, {name: 1}, notional=1 / (discount * forward))
        strikes = forward * moneyness
        for strike, vol in zip(strikes, black_vols(source, 365, strikes), strict=True):
            calls[f"{name} {strike}"] = HedgedCall(strike, vol, assets=[name])
            black = ql.BlackCalculator(ql.PlainVanillaPayoff(ql.Option.Call, strike), forward, vol, discount)
            quotes.append((black.value(), black.vega(1.0)))
    result = cm.price(shares | calls, cm.PathGenerator(market, mrc), n_paths, seed=1)
    forwards, options = result.sel(payoff=list(shares)), result.sel(payoff=list(calls))
    values, vegas = np.transpose(quotes)
    assert_within_errors(forwards.price, forwards.stderr, 1)
    assert (options.stderr / vegas).max() < 2.5e-4
    miss = float(np.abs((options.price - values) / vegas).max())
    print(f"{', '.join(names)}: largest miss {100 * miss:.3f} vol point")
    assert miss < 1e-3


def steep(vol):
    return process(
        surface(functools.partial(skew, atm=vol, rho=-0.7, eta=1.0), range(20, 255, 5), interpolation="bicubic")
    )


def mixed_book():
    return {
        "bilinear": process(surface()),
        "steep": steep(0.35),
        "Actual/360": process(
            surface(interpolation="bicubic", counter=ql.Actual360()),
            dividend_yield=curve(0.02, ql.Actual360()),
        ),
        "Heston": process(desk.heston()),
    }


def test_each_asset_reprices_its_surface_under_mrc():
    assert_repriced(mixed_book(), ["bilinear", "Actual/360", "Heston"], 50_000)


@pytest.mark.study
@pytest.mark.parametrize("vol", [0.35, 0.45])
def test_a_steep_smile_on_a_volatile_asset(vol):
    assert_repriced({"steep": steep(vol), "flat": process()}, ["steep"], 400_000)


@pytest.mark.study
def test_on_the_kinks_of_a_bilinear_surface():
    """A kink is a point mass of the spot, which no diffusion has, so the miss peaks there."""
    kinks = np.array([90, 100, 110, 120]) / (100 * np.exp(0.02))
    assert_repriced({"bilinear": process(surface()), "flat": process()}, ["bilinear"], 200_000, kinks)


@pytest.mark.study
def test_among_thirty_names():
    others = {f"S{i}": process() for i in range(26)}
    assert_repriced(others | mixed_book(), ["bilinear", "Heston"], 50_000)


@pytest.mark.parametrize(
    ("maturity", "message"),
    [
        (TODAY - 1, "expired on 2025-01-14"),
        (TODAY, "expired on 2025-01-15"),
        (TODAY + 800, "past the horizon"),
    ],
)
def test_a_trade_outside_the_market_is_refused(maturity, message):
    generator = cm.PathGenerator(cmql.market([process()], horizon=2), cm.ConstantCorrelation([[1]]))
    with pytest.raises(cm.CorrModelsError, match=message):
        cm.price(cm.BasketOption("call", 100, maturity, [1]), generator)
