"""A day passes and the example market's quotes move. How much of a book's change in value do its hedges explain?"""

import datetime
import sys

import numpy as np
import pandas as pd

import corrmodels as cm
import corrmodels_desk as desk
from corrmodels.toolkit import implied_vols

quick = "--quick" in sys.argv
n_paths, size = (4_096, 4) if quick else (32_768, 30)

# The example's implied vols stand for the quotes of listed options. A quick run keeps its four largest names.
example = desk.example_market()
largest = np.argsort(-example.weights)[:size]
assets, shares = [example.assets[k] for k in largest], example.index_units[largest]
names, spots = [asset.name for asset in assets], np.array([asset.spot for asset in assets])
shares *= example.index_level / (shares @ spots)
today, rate, dividend_yield = example.date, 0.02, 0.01
expiries = [today + datetime.timedelta(days) for days in (45, 91, 182)]
rows = []
for asset in [*assets, example.index]:
    surface = implied_vols(asset)
    for expiry, t in zip(expiries, map(example.time, expiries), strict=True):
        moneyness = np.exp(0.25 * np.sqrt(t) * np.linspace(-3, 2, 11))
        quoted = zip(moneyness * asset.forward(t), surface.implied_vol(t, moneyness), strict=True)
        rows += [(asset.name, expiry, strike, vol) for strike, vol in quoted]
quotes = pd.DataFrame(rows, columns=["name", "expiry", "strike", "vol"])


def fitted(date, spots, vol_moves, rate):
    """The day's model: local vols from each name's quotes, and then correlation from the index's."""
    moved = quotes.assign(vol=quotes["vol"] + quotes["name"].map(vol_moves).fillna(0.0))
    terms = {"rate": rate, "date": date, "dividend_yield": dividend_yield}
    *members, index = (
        cm.calibration.fit_surface(
            moved[moved["name"] == name].drop(columns="name"), name=name, spot=spot, **terms
        ).asset
        for name, spot in zip([*names, example.index.name], [*spots, shares @ spots], strict=True)
    )
    weights = shares * spots / (shares @ spots)
    market = cm.Market(members, cm.Curve.exponential(-rate), weights=weights, date=date, index=index)
    base = example.correlation.loc[names, names]
    return cm.PathGenerator(market, cm.calibration.particle(market, expiries[-1], base, 1, n_paths=n_paths).process)


three, end = names[:3], expiries[-1]
struck = {"start_date": today, "fixings": {today: {**dict(zip(names, spots, strict=True)), "index": shares @ spots}}}
book = {
    "index put": cm.IndexOption("put", 5_800, end, notional=200),
    "worst-of put": cm.WorstOfOption("put", 0.95, end, assets=three, notional=1e6, **struck),
    "autocallable": cm.Autocallable(expiries[1:], 1.0, 0.03, 0.7, 0.75, assets=three, notional=-1e6, **struck),
    "dispersion": cm.StraddleDispersion(end, weights=shares * spots / (shares @ spots), notional=2e6, **struck),
}

# Overnight, shares fall by about 1%, vols rise by about a point, the index's by more, and rates by 5 basis points.
random = np.random.default_rng(1)
spot_moves = spots * random.normal(-0.01, 0.005, size)
vol_moves, index_vol_move, rate_move = random.normal(0.008, 0.003, size), 0.012, 0.0005
before = fitted(today, spots, {}, rate)
all_vol_moves = dict(zip([*names, example.index.name], [*vol_moves, index_vol_move], strict=True))
after = fitted(today + datetime.timedelta(1), spots + spot_moves, all_vol_moves, rate + rate_move)

# Gammas cost a run for each pair, so they are taken for the notes' three names alone.
risk = cm.risk(book, before, n_paths // 2, 1, hold="strike", figures=["delta", "vega", "theta", "rho"])
gammas = cm.risk(book, before, n_paths // 4, 1, hold="strike", figures="cross_gamma", assets=three).cross_gamma
parts = {
    "delta": risk.delta.values @ spot_moves,
    "gamma": gammas.values @ spot_moves[:3] @ spot_moves[:3] / 2,
    "vega": risk.vega.values @ vol_moves,
    "index vega": risk.index_vega.values * index_vol_move,
    "theta": risk.theta.values / 365,
    "rho": risk.rho.values * rate_move,
}
old, new = (cm.price(book, model, 4 * n_paths, 1, sobol=True) for model in (before, after))

table = pd.DataFrame(parts, list(book))
table["explained"], table["actual"] = table.sum(axis=1), (new.price - old.price).values
table.loc["book"] = table.sum()
print(table.T.round().astype(int))
explained, actual = table.loc["book", ["explained", "actual"]]
print(f"\nThe figures explain {1 - abs(explained / actual - 1):.1%} of the book's change in value.")
