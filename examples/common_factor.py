"""Options on the average correlation and on a spread between pairs: only a factor over MRC values both."""

import sys

import numpy as np
import pandas as pd

import corrmodels as cm

n_paths = 1_000 if "--quick" in sys.argv else 50_000

names = list("ABCDEFGHIJ")
market = cm.Market.flat(100.0, 0.25, rate=0.03, names=names)

# Every pair has a mean correlation of 0.44 under all three models: 0.3 + (1 - 0.3) * 0.2.
whole, rest = cm.equicorrelation(market.dim, 0.44), cm.equicorrelation(market.dim, 0.2)
factor = cm.JacobiCorrelation(rho0=0.3, kappa=3.0, target=0.3, a=1.2, base=rest, leverage=-0.5)
models = {
    "MRC": cm.MRC(whole, kappa=1.0, c=whole, a=0.3),
    "Jacobi": factor,
    "Jacobi over MRC": factor.replace(base=cm.MRC(rest, kappa=1.0, c=rest, a=0.4)),
}

# On instantaneous correlation, which leaves out the value that sampling noise adds under any model.
options = {
    "call on the average": cm.CorrelationOption("call", 0.5, 1.0, realised="instantaneous"),
    "call on AB less CD": cm.CorrelationSpreadOption("call", 0.0, 1.0, ("A", "B"), ("C", "D"), "instantaneous"),
}
results = {
    name: cm.price(options, cm.PathGenerator(market, process), n_paths, seed=1).to_pandas()
    for name, process in models.items()
}
print("Prices, in points of correlation:")
print((100 * pd.concat(results, names=["model"])).round(3), end="\n\n")

weights = (1 - np.eye(market.dim)) / (market.dim * (market.dim - 1))
print("The exact standard deviation of the year's average correlation:")
for name, process in models.items():
    print(f"{name}: {np.sqrt(process.variance_time_average(1.0, weights=weights)):.3f}")
