"""One worst-of autocallable under constant, local and stochastic-local correlation."""

import sys

import pandas as pd
import QuantLib as ql

import corrmodels as cm
import corrmodels_desk as desk

quick = "--quick" in sys.argv
n_paths, dt = (2_000, 1 / 8) if quick else (40_000, 1 / 52)
fit_paths = 1_000 if quick else 10_000

market = desk.example_market()
if quick:  # the index is taken to be six of its members
    market = market.replace(assets=market.assets[::5], weights=None, correlation=None)
start = ql.Date.from_date(market.date)
schedule = ql.MakeSchedule(start, start + ql.Period("1Y"), ql.Period("3M"), calendar=ql.TARGET())
note = cm.Autocallable(
    schedule,
    trigger=[1.0, 0.95, 0.9, 0.85],
    coupon=0.02,
    coupon_barrier=0.75,
    knock_in=0.7,
    memory=True,
    assets=market.names[:3],
    notional=100,
    payment_lag_days=5,
)

# The constant model fits the index's option at the money; the local one fits its whole one-year smile.
constant = cm.calibration.implied_constant(market, 1.0, seed=1, n_paths=fit_paths, dt=dt).process
local = cm.calibration.parametric(market, 1.0, seed=1, rho_min=0.0, n_paths=fit_paths, dt=dt).process
models = {
    "constant": constant,
    "local": local,
    "stochastic-local": cm.StochasticLocalCorrelation(local, kappa=10.0, epsilon=0.5),
}

rows = {}
for name, process in models.items():
    generator = cm.PathGenerator(market, process, dt=dt)
    result = cm.price(note, generator, n_paths, seed=2)
    smile = cm.index_smile(generator, 1.0, [0.8, 1.0], n_paths // 2, seed=2, control_variates=not quick)
    rows[name] = [float(result.price), float(result.stderr), *(100 * smile.implied_vol.values)]

print(f"A note of 100 on the worst of {', '.join(note.assets)}; the market is illustrative")
columns = ["price", "stderr", "index vol at 80%", "at 100%"]
print(pd.DataFrame.from_dict(rows, "index", columns=columns).round(2))
