"""A history's rolling correlation, beside that of histories simulated from its fit."""

import numpy as np
import xarray as xr

from corrmodels._checks import Array
from corrmodels.calibration.windows import QUARTER, rolling_correlation
from corrmodels.engine.generator import PathGenerator
from corrmodels.market.market import Market
from corrmodels.market.times import TRADING_DAYS_PER_YEAR
from corrmodels.models.jacobi.process import JacobiCorrelation
from corrmodels.models.mrc.process import MRC

_HISTORIES, _MOST_NAMES = 16, 50
_MISS = 0.25


def replay(process: JacobiCorrelation, base: MRC, returns: Array) -> tuple[xr.Dataset, list[str]]:
    """Quarterly figures for ``returns``, their means over simulated histories with the same gaps, and notes."""
    notes = []
    if base.dim > _MOST_NAMES:  # a step costs d^3
        chosen = np.linspace(0, base.dim - 1, _MOST_NAMES).round().astype(int).tolist()
        base, returns = base.submatrix(chosen), returns[:, chosen]
        notes.append(f"the quarterly figures are for {_MOST_NAMES} of the names, evenly spaced")
    usual = process.replace(rho0=process.target, base=base.replace(x0=base.c), names=None)
    market = Market.flat([1.0] * base.dim, 0.01, names=base.names)  # so still that no name comes to dominate the index
    days = np.arange(len(returns) + 1) / TRADING_DAYS_PER_YEAR
    spots = PathGenerator(market, usual, dt=days[1]).generate(days, _HISTORIES, seed=0, record="spot").spot.values
    real = rolling_correlation(returns, QUARTER)
    simulated = [rolling_correlation(each + 0 * returns, QUARTER) for each in np.diff(np.log(spots), axis=1)]

    figures = np.array([[each.average.mean(), each.average.std(), each.pair_std] for each in (real, *simulated)])
    report = xr.Dataset(coords={"day": real.ends.astype(int)})
    for name, values in zip(("mean", "std", "pair_std"), figures.T, strict=True):
        report[f"quarterly_{name}"], report[f"model_quarterly_{name}"] = values[0], values[1:].mean()
        report[f"model_quarterly_{name}_stderr"] = values[1:].std(ddof=1) / np.sqrt(_HISTORIES)
    report["quarterly_correlation"] = "day", real.average
    paths = [np.interp(real.ends, each.ends, each.average) for each in simulated]
    report["model_quarterly_correlation"] = ("path", "day"), paths
    for what, (paid, *model) in (("the average correlation", figures[:, 1]), ("a pair around it", figures[:, 2])):
        if abs(np.mean(model) - paid) > _MISS * paid:
            notes.append(
                f"over quarters, {what} moved by {paid:.3f} in standard deviation, and moves by "
                f"{np.mean(model):.3f} in the model"
            )
    return report, notes
