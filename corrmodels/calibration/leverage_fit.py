"""Stochastic-local vol: each name's leverage, so that its vanillas keep their prices under a Heston variance."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from corrmodels._checks import Array, number, one_of
from corrmodels._errors import CorrModelsError, warn
from corrmodels.calibration.fit import error_lines, fit_attributes
from corrmodels.calibration.smiles import N_PATHS, Run
from corrmodels.calibration.target import DELTAS, Target, future_times
from corrmodels.engine.seeds import derived_seed
from corrmodels.market.asset import Asset
from corrmodels.market.heston import Heston
from corrmodels.market.market import Market
from corrmodels.models.constant import ConstantCorrelation

_POOR_FIT = 0.001
"""A miss, in vol and beyond noise, at which the fit warns."""


@dataclass(frozen=True, eq=False, repr=False)
class LeverageFit:
    """The fitted ``market``, a ``report`` on how well it reprices each name's vanillas, and ``notes`` on any miss.

    The report is by ``asset``, ``maturity`` and put ``delta``, with each point's ``strike``, ``moneyness`` and
    ``leverage``: ``market_vol``, ``model_vol`` from paths with its ``stderr``, and their difference ``error``.
    It is of options in each name's own currency.
    """

    market: Market
    report: xr.Dataset
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        worst = np.abs(self.report.error).max(["maturity", "delta"]).fillna(0).idxmax().item()
        heading = f"Leverages from stochastic_local_vol. The largest error is that of {worst}."
        table = error_lines(self.report.sel(asset=worst))
        return "\n".join([heading, *table, *(f"Note: {note}." for note in self.notes)])


def stochastic_local_vol(
    market: Market,
    maturity: Any,
    heston: Heston | Mapping[str, Heston],
    seed: int | None = None,
    *,
    mixing: float | Mapping[str, float] = 1.0,
    variance_correlation: Any = None,
    n_paths: int = N_PATHS,
    dt: float | None = None,
    workers: int | None = None,
) -> LeverageFit:
    """Give names a Heston variance, and the leverage under which their vanillas stay as they were.

    ``heston`` is one for all, or by name for some. ``mixing``, also for all or by name, multiplies its ``sigma``, and 0
    leaves local vol. ``variance_correlation`` replaces the market's. A quanto's correlation is taken as that of
    returns, so that its forward and vanillas stay too.

    The leverage solves a forward equation, with no noise, and extends to any later trade. ``seed``, ``n_paths`` and
    ``dt`` are for the report, which covers a quarter, a half and all of ``maturity``, or the maturities in a list.
    """
    if not isinstance(market, Market):
        raise CorrModelsError(f"market must be a Market, not a {type(market).__name__}")
    maturities = future_times(market, maturity, "maturity")
    market.check_horizon(maturities[-1], "maturity")
    if np.ndim(maturity) == 0:
        maturities = maturities * [0.25, 0.5, 1.0]
    variances = _variances(market, heston, mixing)
    run = Run.of(market, n_paths, seed, dt, workers)
    assets = [
        dataclasses.replace(asset, heston=variances[asset.name], leverage=None) if asset.name in variances else asset
        for asset in market.assets
    ]
    noises = {} if variance_correlation is None else {"variance_correlation": variance_correlation}
    fitted = market.replace(assets=assets, **noises)
    reports = [_report(fitted.asset(name), run, maturities) for name in market.names if name in variances]
    report = xr.concat(reports, "asset", coords=["strike", "moneyness"])
    report = report.assign_coords(maturity=maturities, delta=DELTAS)
    report.attrs = {**fit_attributes("stochastic_local_vol"), "seed": run.seed, "n_paths": run.n_paths}
    report.attrs["dt"] = "default" if dt is None else dt
    if notes := _miss_notes(market, report):
        warn("; ".join(notes))
    return LeverageFit(fitted, report, tuple(notes))


def _by_name(values: Any, what: str, market: Market) -> dict[str, Any]:
    if not hasattr(values, "items"):
        return dict.fromkeys(market.names, values)
    return {one_of(name, f"a name in {what}", market.names): value for name, value in values.items()}


def _variances(market: Market, heston: Any, mixing: Any) -> dict[str, Heston | None]:
    variances, weights = _by_name(heston, "heston", market), _by_name(mixing, "mixing", market)
    if not variances:
        raise CorrModelsError("heston must name at least one asset")
    mixed: dict[str, Heston | None] = {}
    for name, own in variances.items():
        if not isinstance(own, Heston):
            raise CorrModelsError(f"heston must be a corrmodels.Heston, or a mapping of names to them, not {own!r}")
        if not market.asset(name).vol.vols.any():
            raise CorrModelsError(f"{name} has no vol for a variance to multiply; leave it out of heston")
        weight = number(weights.get(name, 1.0), f"the mixing of {name}", low=0, high=1)
        mixed[name] = dataclasses.replace(own, sigma=weight * own.sigma) if weight else None
    return mixed


def _report(asset: Asset, run: Run, maturities: Array) -> xr.Dataset:
    """The name is its own index. With cash dividends and no quotes, the market's vols are simulated as well."""
    own = dataclasses.replace(asset, quanto=None) if asset.quanto else asset
    plain = dataclasses.replace(own, heston=None, surface=None)
    alone, seed = ConstantCorrelation([[1.0]]), derived_seed(run.seed, asset.name)

    def smiles(simulated: Asset) -> Any:
        market = Market([simulated], run.market.discount, date=run.market.date)
        return dataclasses.replace(run, market=market, seed=seed).smiles(alone, target)

    quoted = dataclasses.replace(plain, surface=asset.surface, vol_is_implied=True)
    target = Target.at_deltas(Market([quoted], run.market.discount, index=quoted), maturities)
    model, vols, noise = smiles(own), target.vols, 0.0
    if any(paid.cash for paid in asset.dividends):
        vols, noise = smiles(plain)[:2]
    strikes, dims = target.moneyness * asset.forward(maturities)[:, None], ("maturity", "delta")
    leverage = np.full(strikes.shape, np.nan)
    if asset.heston:
        table = asset.fitted_leverage(maturities[-1]).root_mean
        leverage[:] = [asset.vol(*row) / table(*row) for row in zip(maturities, strikes, strict=True)]
    figures = {
        "market_vol": vols,
        "model_vol": model.vols,
        "stderr": np.hypot(model.stderr, noise),
        "error": model.vols - vols,
        "leverage": leverage,
    }
    coords = {"asset": np.array(asset.name, object), "moneyness": (dims, target.moneyness), "strike": (dims, strikes)}
    return xr.Dataset({name: (dims, values) for name, values in figures.items()}, coords)


def _miss_notes(market: Market, report: xr.Dataset) -> list[str]:
    misses = np.abs(report.error)
    poor = misses.where(misses > _POOR_FIT + 4 * report.stderr)
    if poor.isnull().all():
        return []
    worst = poor[poor.argmax(...)]
    return [
        f"at {market.describe_time(worst.maturity.item())} and {worst.moneyness.item():.1%} of the forward, "
        f"{worst.asset.item()} misses its vol by {100 * worst.item():.2f} points; lower mixing, give a smaller dt, "
        "and check that its local vols reprice its implied vols"
    ]
