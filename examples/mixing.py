"""An autocallable and a cliquet, as ``mixing`` goes from local vol to stochastic-local vol on the same vanillas."""

import sys

import numpy as np
import pandas as pd

import corrmodels as cm
import corrmodels_desk as desk

quick = "--quick" in sys.argv
n_paths, years, mixings = (2_000, 0.5, (0.0, 1.0)) if quick else (200_000, 2.0, (0.0, 0.25, 0.5, 0.75, 1.0))

whole = desk.example_market()
market = whole.replace(assets=whole.assets[:3], weights=None, correlation=None, index=None)
correlation = cm.ConstantCorrelation(cm.equicorrelation(3, 0.6))
heston = cm.Heston(v0=0.06, kappa=1.5, theta=0.06, sigma=0.7, rho=-0.6)

first, quarters = market.assets[0], np.arange(1, 4 * years + 1) / 4
trades = {
    "worst-of autocallable": cm.Autocallable(quarters, 1.0, 0.02, coupon_barrier=0.75, knock_in=0.7, notional=100),
    "cliquet": cm.CliquetOption(quarters, -0.05, 0.05, global_floor=0.0, assets=[first.name], notional=100),
    "vanilla put": cm.BasketOption("put", 90.0, years, {first.name: 100 / first.spot}),
}

rows = {}
for mixing in mixings:
    fit = cm.calibration.stochastic_local_vol(
        market, years, heston, seed=1, mixing=mixing, variance_correlation=0.5, n_paths=n_paths // 4
    )
    result = cm.price(trades, cm.PathGenerator(fit.market, correlation), n_paths, seed=2, control_variates=True)
    rows[mixing] = [f"{price:.2f} ({error:.2f})" for price, error in zip(result.price, result.stderr, strict=True)]

print("Prices for 100 of notional, with standard errors; the market is illustrative")
print(pd.DataFrame.from_dict(rows, "index", columns=list(trades)).rename_axis(columns="mixing"))
