"""One market of three names and their index, by each route. A alone has the smile, the dividends and the quanto.

A and C may have Heston variances, whose leverages keep every quote.
"""

import datetime
import math
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import QuantLib as ql

import corrmodels as cm
import corrmodels_desk
import corrmodels_quantlib as cmql
from tests.quantlib import desk

TODAY = desk.TODAY.to_date()
SPOTS = {"A": 100.0, "B": 50.0, "C": 80.0, "INDEX": 1000.0}
VOLS = {"A": 0.25, "B": 0.3, "C": 0.2, "INDEX": 0.2}
WEIGHTS = {"A": 0.4, "B": 0.35, "C": 0.25}
RATE, FOREIGN_RATE, YIELD = 0.04, 0.02, 0.01
QUANTO = cm.Quanto(fx_vol=0.15, correlation=0.6)
HESTON = cm.Heston(v0=0.05, kappa=1.5, theta=0.07, sigma=0.6, rho=-0.6)
STRIKES = np.geomspace(50, 170, 21).round(2).tolist()


def day(days):
    return TODAY + datetime.timedelta(days)


TOMORROW, MATURITY, LAST_EXPIRY = day(1), day(91), day(120)
DAY_COUNTERS = {
    "Actual365": ql.Actual365Fixed(),
    "Actual360": ql.Actual360(),
    "Thirty360": ql.Thirty360(ql.Thirty360.BondBasis),
    "Business252": ql.Business252(ql.WeekendsOnly()),
}
DIVIDENDS = {
    "no dividends": [],
    "cash": [cm.Dividend(TOMORROW, 4.0), cm.Dividend(day(41), 3.0)],
    "proportional": [cm.Dividend(TOMORROW, proportional=0.04), cm.Dividend(day(41), proportional=0.03)],
}


@dataclass(frozen=True)
class Quotes:
    """What a desk knows, with no use of the library's market. From tomorrow, each spot is at its forward."""

    vols: str
    day_counter: str
    dividends: str
    quanto: bool
    heston: bool
    today: datetime.date = TODAY
    names: tuple[str, ...] = tuple(WEIGHTS)

    def years(self, date):
        return (date - self.today).days / 365

    def rate(self, name):
        return FOREIGN_RATE if self.quanto and name == "A" else RATE

    def paid(self, name):
        """The index drops with its member."""
        given = DIVIDENDS[self.dividends]
        if name == "INDEX":
            shares = [WEIGHTS["A"] * (each.proportional + each.cash / SPOTS["A"]) for each in given]
            return [cm.Dividend(each.time, proportional=share) for each, share in zip(given, shares, strict=True)]
        return given if name == "A" else []

    def forward(self, name, date, drag=0.0):
        value, since, carry = SPOTS[name], TODAY, (self.rate(name) - YIELD - drag) / 365
        for paid in self.paid(name):
            if paid.time <= date:
                value = value * math.exp(carry * (paid.time - since).days) * (1 - paid.proportional) - paid.cash
                since = paid.time
        return value * math.exp(carry * (date - since).days)

    def spot(self, name):
        return self.forward(name, self.today)

    def has_smile(self, name):
        return self.vols == "smile" and name == "A"

    def quoted_vol(self, name, strike=None):
        """On the day counter."""
        skew = np.tanh(3 * np.log(strike / self.forward(name, MATURITY))) if self.has_smile(name) else 0
        return VOLS[name] - 0.06 * skew

    def vol(self, name, strike=None, expiry=MATURITY):
        """On Actual/365, which is how the routes with no day counter are given it."""
        counted = DAY_COUNTERS[self.day_counter].yearFraction(*map(ql.Date.from_date, (self.today, expiry)))
        return self.quoted_vol(name, strike) * math.sqrt(counted / self.years(expiry))

    def smile(self, name):
        rows = [(name, expiry, k, self.vol(name, k, expiry)) for expiry in (MATURITY, LAST_EXPIRY) for k in STRIKES]
        return pd.DataFrame(rows, columns=["name", "expiry", "strike", "vol"])


def with_variances(market, quotes):
    if not quotes.heston:
        return market
    return market.with_asset("A", heston=HESTON).with_asset("C", heston=HESTON).replace(variance_correlation=0.4)


def from_quantlib(quotes):
    today, counter = ql.Date.from_date(quotes.today), DAY_COUNTERS[quotes.day_counter]

    def process(name):
        if quotes.has_smile(name):
            expiries = [ql.Date.from_date(each) for each in (MATURITY, LAST_EXPIRY)]
            matrix = ql.Matrix([[float(quotes.quoted_vol(name, strike))] * 2 for strike in STRIKES])
            vol = ql.BlackVarianceSurface(today, ql.NullCalendar(), expiries, STRIKES, matrix, counter)
            vol.setInterpolation("bicubic")
        else:
            vol = desk.flat_vol(VOLS[name], counter, today)
        rate, dividend_yield = (desk.curve(each, reference=today) for each in (quotes.rate(name), YIELD))
        return desk.process(vol, quotes.spot(name), rate, dividend_yield)

    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today
        market = cmql.market(
            {name: process(name) for name in quotes.names},
            WEIGHTS,
            MATURITY,
            dividends={"A": quotes.paid("A")},
            quanto={"A": QUANTO} if quotes.quanto else None,
            vol_is_implied=quotes.vols == "flat implied",
        )
        index = cmql.market({"INDEX": process("INDEX")}, horizon=MATURITY, dividends={"INDEX": quotes.paid("INDEX")})
    return with_variances(market.replace(index=index.asset("INDEX")), quotes)


def from_folder(quotes):
    names = [*quotes.names, "INDEX"]
    assets = pd.DataFrame(
        {"name": name, "spot": quotes.spot(name), "weight": WEIGHTS.get(name), "dividend_yield": YIELD}
        | ({} if quotes.has_smile(name) else {"vol": quotes.vol(name)})
        for name in names
    )
    if quotes.quanto:
        terms = [FOREIGN_RATE, QUANTO.fx_vol, QUANTO.correlation]
        assets.loc[assets.name == "A", ["foreign_rate", "fx_vol", "fx_correlation"]] = terms
    dividends = pd.DataFrame(
        {"name": name, "date": paid.time} | ({"cash": paid.cash} if paid.cash else {"proportional": paid.proportional})
        for name in names
        for paid in quotes.paid(name)
    )
    smiles = quotes.smile("A") if quotes.has_smile("A") else []
    variances = pd.DataFrame({"name": name, **vars(HESTON)} for name in "AC" * quotes.heston)
    with tempfile.TemporaryDirectory() as folder:
        implied = str(quotes.vols == "flat implied").lower()
        settings = f'date = {quotes.today}\nrate = {RATE}\nindex = "INDEX"\nvol_is_implied = {implied}\n'
        Path(folder, "market.toml").write_text(settings + "variance_correlation = 0.4\n" * quotes.heston)
        tables = {"assets": assets, "dividends": dividends, "implied_vols": smiles, "heston": variances}
        for name, table in tables.items():
            if len(table):
                table.to_csv(Path(folder, f"{name}.csv"), index=False)
        return corrmodels_desk.read_market(folder)


def from_core(quotes):
    def asset(name):
        spot, rate = quotes.spot(name), quotes.rate(name)
        paid = [replace(each, time=quotes.years(each.time)) for each in quotes.paid(name)]
        if quotes.has_smile(name):
            terms = {"spot": spot, "rate": rate, "date": quotes.today, "dividend_yield": YIELD, "dividends": paid}
            return cm.calibration.fit_surface(quotes.smile(name).drop(columns="name"), name=name, **terms).asset
        growth, vol = cm.Curve.exponential(rate - YIELD), cm.LocalVol.flat(quotes.vol(name))
        return cm.Asset(name, spot, growth, vol, dividends=paid, vol_is_implied=quotes.vols == "flat implied")

    assets, discount = [asset(name) for name in quotes.names], cm.Curve.exponential(-RATE)
    market = cm.Market(assets, discount, weights=WEIGHTS, date=quotes.today, index=asset("INDEX"))
    return with_variances(market.with_asset("A", quanto=QUANTO) if quotes.quanto else market, quotes)


ROUTES = {"QuantLib": from_quantlib, "folder": from_folder, "core": from_core}
