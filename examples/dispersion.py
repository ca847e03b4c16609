"""A dispersion trade, long the members' volatility and short the index's, and what correlation does to it."""

import sys

import pandas as pd

import corrmodels as cm

n_paths = 1_000 if "--quick" in sys.argv else 50_000

vols = {"Allianz": 0.24, "BASF": 0.28, "Bayer": 0.33, "SAP": 0.25, "Siemens": 0.27}
market = cm.Market.flat(100.0, vols, rate=0.03, names=list(vols), weights=[0.2, 0.15, 0.1, 0.3, 0.25])
maturity, notional = 0.5, 1_000_000

# Strike both trades so that they are worth nothing at the correlation that the index's options imply.
implied = cm.equicorrelation(market.dim, 0.6)
generator = cm.PathGenerator(market, cm.ConstantCorrelation(implied))
legs = {"variance": cm.VarianceDispersion(maturity), "straddles": cm.StraddleDispersion(maturity)}
fair = cm.price(legs, generator, n_paths, seed=1).price
strike = float(fair.sel(payoff="variance") / market.discount(maturity))
premium = notional * float(fair.sel(payoff="straddles"))
print(f"Fair variance strike {strike:.4f}; premium of the straddles {premium:,.0f}\n")
trades = {
    "variance": cm.VarianceDispersion(maturity, strike, notional=notional),
    "straddles": cm.StraddleDispersion(maturity, notional=notional),
}

views = {
    "stays at 0.6": cm.ConstantCorrelation(implied),
    "wanders about 0.6": cm.MRC(implied, kappa=2.0, c=implied, a=0.5),
    "reverts to 0.4": cm.MRC(implied, kappa=2.0, c=cm.equicorrelation(market.dim, 0.4), a=0.5),
    "reverts to 0.8": cm.MRC(implied, kappa=2.0, c=cm.equicorrelation(market.dim, 0.8), a=0.4),
}
results = {
    view: cm.price(trades, generator.replace(process=process), n_paths, seed=1).to_pandas()
    for view, process in views.items()
}
table = pd.concat(results, names=["correlation"]).rename(columns={"price": "gain"})
table.loc[(slice(None), "straddles"), "gain"] -= premium
print(table.round().astype(int), end="\n\n")

risk = cm.risk(trades, generator, n_paths, seed=1)
print("For one point of correlation, and of every vol:")
per_unit = pd.DataFrame({"correlation": risk.correlation_risk, "vega": risk.vega.sum("asset")}, list(trades))
print((per_unit / 100).round().astype(int))
