"""The one correlation, common to all pairs, that reprices an index option."""

import dataclasses
from typing import Any

import numpy as np
import scipy
import xarray as xr
from scipy.special import ndtr

from corrmodels._checks import Array, array, number
from corrmodels._errors import CorrModelsError, warn
from corrmodels.calibration.fit import Fit
from corrmodels.calibration.given_vols import given_vols
from corrmodels.calibration.report import reach_notes, smile_fit
from corrmodels.calibration.smiles import N_PATHS, Run, Smiles
from corrmodels.calibration.target import Target, checked_maturities
from corrmodels.market.correlation import equicorrelation
from corrmodels.market.market import Market
from corrmodels.market.times import Time
from corrmodels.models.constant import ConstantCorrelation

_NODES = (0.0, 0.08, 0.25, 0.5, 0.75, 1.0)


def implied_constant(
    market: Market,
    maturity: Time,
    moneyness: float = 1.0,
    seed: int | None = None,
    *,
    vol: float | None = None,
    n_paths: int = N_PATHS,
    dt: float | None = None,
    workers: int | None = None,
) -> Fit[ConstantCorrelation]:
    """The constant correlation that reprices one index option, whose ``vol`` is by default the market's.

    The report adds ``correlation`` and ``correlation_stderr``. Where no correlation reaches the option, the
    fit warns and takes the nearest bound.
    """
    maturities = checked_maturities(market, [maturity])
    strike = np.array([[number(moneyness, "moneyness (strike over forward)", positive=True, high=20)]])
    target = _target(market, maturities, strike, vol, "vol")
    run = Run.of(market, n_paths, seed, dt, workers)
    rho, stderr, shortfall, _ = _invert(run, target)
    if np.isnan(rho).any():
        raise CorrModelsError(_too_far(run, target, np.isnan(rho)))
    deviation = target.vols[0] * np.sqrt(maturities)
    delta = ndtr(np.log(strike[0]) / deviation - deviation / 2)
    variables = {"correlation": rho.item(), "correlation_stderr": stderr.item()}
    process, own_vol = _constant(market, rho.item()), None if vol is None else target.vols.item()
    return smile_fit(
        "implied_constant", process, run, target, shortfall, variables, delta, moneyness=strike.item(), vol=own_vol
    )


def implied_correlation(
    market: Market,
    maturity: Any,
    moneyness: Any = 1.0,
    seed: int | None = None,
    *,
    vols: Any = None,
    n_paths: int = N_PATHS,
    dt: float | None = None,
    workers: int | None = None,
) -> xr.Dataset:
    """Each index option's implied ``correlation``, with its ``stderr``, by maturity and moneyness.

    It is NaN, with a warning, where no correlation reaches ``market_vol``; ``shortfall`` says by how much.
    ``vols``, by moneyness or by maturity and moneyness, take the place of the market's; labels are aligned.
    """
    maturities, strikes = checked_maturities(market, maturity), np.atleast_1d(array(moneyness, "moneyness"))
    if strikes.ndim > 1 or strikes.size == 0 or strikes.min() <= 0 or strikes.max() > 20:
        raise CorrModelsError("moneyness must be one or more strikes over the forward, such as [0.9, 1.0, 1.1]")
    target = _target(market, maturities, np.tile(strikes, (maturities.size, 1)), vols, "vols")
    run = Run.of(market, n_paths, seed, dt, workers)
    rho, stderr, shortfall, settings = _invert(run, target)
    notes = reach_notes(run, target, shortfall)
    if np.isnan(rho).any():
        notes.append(_too_far(run, target, np.isnan(rho)))
    if notes:
        warn("; ".join(notes))
    dims, within = ("maturity", "moneyness"), np.where(shortfall == 0, 1.0, np.nan)
    result = xr.Dataset(
        {
            "correlation": (dims, rho * within),
            "stderr": (dims, stderr * within),
            "market_vol": (dims, target.vols),
            "shortfall": (dims, shortfall),
        },
        coords={"maturity": maturities, "moneyness": strikes},
        attrs={key: value for key, value in settings.items() if key != "parameters"},
    )
    return result.squeeze([dim for dim, given in zip(dims, (maturity, moneyness), strict=True) if not np.ndim(given)])


def _target(market: Market, maturities: Array, moneyness: Array, vols: Any, what: str) -> Target:
    if vols is None:
        return Target.at_strikes(market, maturities, moneyness)
    return Target(maturities, moneyness, given_vols(market, vols, maturities, moneyness[0], what))


def _too_far(run: Run, target: Target, which: np.ndarray) -> str:
    k, m = np.argwhere(which)[0]
    return (
        f"the option at {run.market.describe_time(target.maturities[k])} and {target.moneyness[k, m]:.1%} "
        f"of the forward is worth too little for {run.n_paths:,} paths to tell its correlation; "
        "give more n_paths"
    )


def _constant(market: Market, rho: float) -> ConstantCorrelation:
    return ConstantCorrelation(equicorrelation(market.dim, rho), names=market.names)


def constant_smiles(run: Run, target: Target, rho: float) -> Smiles:
    """The index's vols under one correlation, hedged at a rough guess of them."""
    market = run.market
    vols = [[a.vol(t / 2, a.forward(t / 2)) for a in market.assets] for t in target.maturities]
    exposures = np.array(vols) * market.weights
    variance = rho * exposures.sum(axis=1) ** 2 + (1 - rho) * (exposures**2).sum(axis=1)
    rough = np.broadcast_to(np.sqrt(np.maximum(variance, 1e-4))[:, None], target.vols.shape)
    return run.smiles(_constant(market, rho), dataclasses.replace(target, vols=rough))


def _invert(run: Run, target: Target) -> tuple[Array, Array, Array, dict[str, Any]]:
    """Correlations, their errors and shortfalls. Implied variance is nearly linear in the correlation."""
    smiles = {rho: constant_smiles(run, target, rho) for rho in _NODES}
    if (target.vols < smiles[0.0].vols).any():
        lowest = -1 / (run.market.dim - 1)
        smiles = {rho: constant_smiles(run, target, rho) for rho in (lowest, lowest * 0.8, lowest / 2)} | smiles
    nodes = np.array(list(smiles))
    vols, errors = (np.array([smile[k] for smile in smiles.values()]) for k in (0, 1))
    found = np.empty((3, *target.vols.shape))
    for k, m in np.ndindex(target.vols.shape):
        found[:, k, m] = _root(nodes, vols[:, k, m], errors[:, k, m], target.vols.item(k, m))
    return found[0], found[1], found[2], smiles[1.0].settings


def _root(nodes: Array, vols: Array, errors: Array, wanted: float) -> tuple[float, float, float]:
    if wanted > vols[-1]:
        return nodes[-1], 0.0, wanted - vols[-1]
    if wanted < vols[0]:
        return nodes[0], 0.0, wanted - vols[0]
    known = np.isfinite(vols)
    if known.sum() >= 2:
        variance = scipy.interpolate.CubicSpline(nodes[known], vols[known] ** 2)
        for rho in variance.solve(wanted**2, extrapolate=False)[-1:]:
            return rho, 2 * wanted * np.interp(rho, nodes[known], errors[known]) / abs(variance(rho, 1)), 0.0
    return np.nan, np.nan, 0.0
