"""Notes, lookbacks, cliquets and corridors, each against simpler trades on the same paths."""

from dataclasses import replace

import pytest

import corrmodels as cm
from tests.identities.markets import MATURITY, TODAY, WEIGHTS


def _sums(case):
    """By name, a trade and the trades that add up to it."""
    terms, schedule, market = {"start_date": case.start, "fixings": case.fixings()}, case.schedule, case.market()
    basket = {"weights": WEIGHTS, "relative": True, **terms}
    bond = cm.Autocallable([MATURITY], None, underlying="basket", weights=WEIGHTS, **terms)
    call, put = (cm.AsianBasketOption(kind, 1.0, [MATURITY], **basket) for kind in ("call", "put"))
    knock_in = cm.BarrierBasketOption("put", 1, MATURITY, barrier=0.95, barrier_type="down-and-in", **basket)
    knock_in = replace(knock_in, barrier_observed="continuous")
    lookback = cm.LookbackOption("call", 1.0, MATURITY, WEIGHTS, schedule=schedule, **terms)
    variance = cm.VarianceSwap(MATURITY, assets=["A"], schedule=schedule, annualisation=12, **terms)
    down = replace(variance, corridor=[None, 1.01], corridor_observed="current")
    corridor = {"schedule": schedule, "annualisation": 12, "corridor": [0.95, 1.05], **terms}
    dispersion = cm.VarianceDispersion(MATURITY, 0, WEIGHTS, against="basket", corridor_on="own", **corridor)
    worst = cm.Autocallable(schedule[-3:], None, 0.05, knock_in=0.9, **terms)
    periods = [market.time(date) for date in (case.start, schedule[-3])]
    rate = (1 / market.discount(periods[1]) - 1) / (periods[1] - periods[0])
    first_call = cm.Autocallable(schedule[-3:], 0.0, 0.5, **terms)
    last_fixed = {"strike_schedule": [schedule[-2]], "strike_rule": "lowest"}

    def short(trade):
        return replace(trade, notional=-1)

    return {
        "continuous": (put, [knock_in, replace(knock_in, barrier_type="down-and-out")]),
        "convertible": (replace(bond, knock_in=0.95, knock_in_observed="continuous"), [bond, short(knock_in)]),
        "knocked in": (replace(bond, knock_in=0.5, knock_in_observed="daily", knocked_in=True), [bond, short(put)]),
        "maturity coupon": (
            replace(bond, knock_in=0.95, knock_in_observed="continuous", maturity_coupon=0.1),
            [bond, short(knock_in), replace(knock_in, strike=0, rebate=0.1)],
        ),
        "averaged upside": (
            replace(bond, final_schedule=schedule, participation=1, upside_cap=1.05),
            [bond, replace(call, schedule=schedule), short(replace(call, schedule=schedule, strike=1.05))],
        ),
        "late strike": (
            replace(bond, participation=1, **last_fixed),
            [bond, replace(call, start_date=schedule[-2], fixings=None)],
        ),
        "best": (
            replace(bond, underlying="best", weights=None, assets=list(WEIGHTS), participation=1),
            [bond, cm.BestOfOption("call", 1.0, MATURITY, assets=list(WEIGHTS), **terms)],
        ),
        "lizard": (
            replace(worst, assets=list(WEIGHTS), lizard_periods=1, lizard_barrier=0.01, lizard_coupon=0.5),
            [replace(first_call, assets=list(WEIGHTS))],
        ),
        "issuer": (
            replace(worst, assets=list(WEIGHTS), coupon=0.5, callable_by_issuer=True, training_paths=1000),
            [replace(first_call, assets=list(WEIGHTS))],
        ),
        "swap": (
            replace(worst, assets=list(WEIGHTS), funding_spread=0, funding_rate=rate if case.start < TODAY else None),
            [replace(worst, assets=list(WEIGHTS)), replace(bond, notional=-1 / market.discount(market.time(MATURITY)))],
        ),
        "cliquet": (cm.CliquetOption([MATURITY], 0.0, weights=WEIGHTS, **terms), [call]),
        "lookback": (replace(lookback, kind="put", strike=None), [lookback, short(call), put]),
        "corridor": (variance, [down, replace(down, corridor=[1.01, None])]),
        "dispersion": (
            replace(dispersion, member_cap=0.03),
            [cm.VarianceSwap(MATURITY, assets=[n], cap=0.03, notional=w, **corridor) for n, w in WEIGHTS.items()]
            + [cm.VarianceSwap(MATURITY, 0, WEIGHTS, notional=-1, **corridor)],
        ),
    }


def term_sheets_are_sums_of_simpler_trades(case):
    sums = _sums(case)
    trades = {id(trade): trade for whole, parts in sums.values() for trade in (whole, *parts)}
    generator = cm.PathGenerator(case.market(), case.model, dt=case.dt)
    values = cm.price({str(key): trade for key, trade in trades.items()}, generator, 256, 1, 1).price.values
    prices = dict(zip(trades, values, strict=True))
    for name, (whole, parts) in sums.items():
        assert prices[id(whole)] == pytest.approx(sum(prices[id(part)] for part in parts), abs=1e-10), name
        assert prices[id(whole)] != 0, name
