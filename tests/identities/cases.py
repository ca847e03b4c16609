"""The features, and the trades that are priced under each combination of them.

To add a process, a route, a day counter or dividends, add it to its table. A new feature is a line of ``FEATURES``
and a field of ``Case``.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

import corrmodels as cm
from tests.identities.markets import DAY_COUNTERS, DIVIDENDS, MATURITY, ROUTES, SPOTS, TODAY, WEIGHTS, Quotes, day
from tests.identities.processes import PROCESSES, WITH_VOLS_OF_THEIR_OWN

FEATURES = {
    "route": list(ROUTES),
    "vols": ["flat", "flat implied", "smile"],
    "day_counter": list(DAY_COUNTERS),
    "dividends": list(DIVIDENDS),
    "quanto": ["domestic", "quanto"],
    "variance": ["local", "Heston"],
    "process": list(PROCESSES),
    "trades": ["new", "running"],
}
STRIKES = {"A": (85.0, 95.0, 105.0), "INDEX": (980.0,)}
COUPON = 0.05


@functools.cache
def _market(route, quotes):
    return ROUTES[route](quotes)


@dataclass(frozen=True)
class Case:
    route: str
    vols: str
    day_counter: str
    dividends: str
    quanto: str
    variance: str
    process: str
    trades: str
    n_paths: int
    dt: float | None

    @property
    def quotes(self):
        heston = self.variance == "Heston" and self.process not in WITH_VOLS_OF_THEIR_OWN
        return Quotes(self.vols, self.day_counter, self.dividends, self.quanto == "quanto", heston)

    @property
    def start(self):
        return TODAY if self.trades == "new" else day(-14)

    @property
    def schedule(self):
        return [date for date in map(day, (-7, 1, 30, 61, 91)) if date > self.start]

    def fixings(self, today=TODAY):
        """Closes before ``today``, which zigzag up to the spots."""
        closes = {
            date.date(): {name: SPOTS[name] * (1 - 0.003 * k - 0.01 * (k % 2)) for name in WEIGHTS}
            for k, date in enumerate(pd.bdate_range(self.start, TODAY)[::-1])
        }
        return {date: row for date, row in closes.items() if date < today}

    def lasting_trades(self, today=TODAY):
        """Those that fix tomorrow, when the note also pays a coupon."""
        terms, schedule = {"start_date": self.start, "fixings": self.fixings(today)}, self.schedule
        basket = {"weights": WEIGHTS, "relative": True, **terms}
        barrier = cm.BarrierBasketOption(
            "put", 1.0, MATURITY, barrier=0.9, barrier_type="down-and-in", schedule=schedule, **basket
        )
        return {
            "note": cm.Autocallable(schedule, 1.2, COUPON, coupon_barrier=0.6, knock_in=0.8, **terms),
            "average call": cm.AsianBasketOption("call", 0.97, schedule, **basket),
            "average put": cm.AsianBasketOption("put", 0.97, schedule, **basket),
            "knock-in": barrier,
            "knock-out": replace(barrier, barrier_type="down-and-out"),
            "continuous knock-in": replace(barrier, barrier_observed="continuous"),
            "variance": cm.VarianceSwap(
                MATURITY, assets=["A"], dividend_adjusted=True, fixings_adjusted=False, **terms
            ),
            "exchange": cm.BasketOption("call", 0.0, MATURITY, {"A": 1.0, "B": -2.0}),
        }

    def other_trades(self):
        basket = {"weights": WEIGHTS, "relative": True, "start_date": self.start, "fixings": self.fixings()}
        trades = {}
        for kind in ("call", "put"):
            trades |= {f"A {kind} {k}": cm.BasketOption(kind, k, MATURITY, {"A": 1.0}) for k in STRIKES["A"]}
            trades |= {f"INDEX {kind} {k}": cm.IndexOption(kind, k, MATURITY) for k in STRIKES["INDEX"]}
            trades[f"European {kind}"] = cm.AsianBasketOption(kind, 1.0, [MATURITY], **basket)
            trades[f"Bermudan {kind}"] = cm.BermudanBasketOption(
                kind, 1.0, self.schedule, training_paths=2000, american=kind == "call", **basket
            )
        return trades

    def market(self, **changes):
        """With these ``changes`` to its quotes."""
        return _market(self.route, replace(self.quotes, **changes))

    @functools.cached_property
    def model(self):
        return PROCESSES[self.process](self.market())

    def price(self, trades, **changes):
        generator = cm.PathGenerator(self.market(**changes), self.model, dt=self.dt)
        return cm.price(trades, generator, self.n_paths, 1, 1, control_variates=True, batch_errors=True)

    @functools.cached_property
    def prices(self):
        return self.price(self.lasting_trades() | self.other_trades())

    def value(self, **amounts):
        """The price and standard error of some amounts of the trades."""
        chosen, weights = self.prices.sel(payoff=list(amounts)), np.array(list(amounts.values()))
        return weights @ chosen.price.values, np.linalg.norm(weights @ chosen.batch_error.values)
