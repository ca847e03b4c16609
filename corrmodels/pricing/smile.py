"""The index's implied vols under a model."""

from typing import Any

import numpy as np
import xarray as xr

from corrmodels._checks import array, listing
from corrmodels._errors import CorrModelsError, warn
from corrmodels.engine.generator import PathGenerator
from corrmodels.engine.grid import increasing_times
from corrmodels.market import black
from corrmodels.market.market import index_is_foreign
from corrmodels.payoffs.basket import IndexOption
from corrmodels.pricing.portfolio import checked_generator
from corrmodels.pricing.price import price


def index_smile(
    generator: PathGenerator,
    maturity: Any,
    moneyness: Any,
    n_paths: int = 100_000,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    **options: Any,
) -> xr.Dataset:
    """``implied_vol`` and its ``stderr`` by ``moneyness``, the strike over the index's forward.

    Several maturities give a ``maturity`` dimension. ``options`` are the keywords of ``price``.
    """
    market = checked_generator(generator).market
    if index_is_foreign(market):
        quantos = [asset.name for asset in market.assets if asset.quanto]
        cause = f"the quanto members {listing(quantos)}" if quantos else "its quanto terms"
        raise CorrModelsError(f"the index has no known forward, and so no smile, with {cause}")
    times = increasing_times(maturity, market.date, "maturity")
    ratios = array(moneyness, "moneyness")
    if ratios.ndim > 1 or not ratios.size or ratios.min() <= 0 or ratios.max() > 20:
        raise CorrModelsError("moneyness must be strikes over the forward, between 0 and 20: 0.8 for 80%")
    if "tolerance" in options:
        raise CorrModelsError("tolerance applies to price, not to index_smile; choose n_paths")
    t, ratio = np.meshgrid(times, ratios, indexing="ij")
    forward = market.index_forward(t)
    options_out_of_the_money = {
        f"{k}: index at {ratio.flat[k]:g}": IndexOption("put" if ratio.flat[k] < 1 else "call", strike, t.flat[k])
        for k, strike in enumerate((ratio * forward).flat)
    }
    priced = price(options_out_of_the_money, generator, n_paths, seed, workers, executor, **options)
    value, error = (priced[name].values.reshape(t.shape) / (market.discount(t) * forward) for name in priced)
    vols = black.implied_vol(value, ratio, t)
    if np.isnan(vols).any():
        warn(
            f"too few paths reach moneyness {listing(np.unique(ratio[np.isnan(vols)]).tolist())}, "
            "so its implied vol is NaN; use more paths"
        )
    dims = ("maturity", "moneyness")
    smile = xr.Dataset(
        {"implied_vol": (dims, vols), "stderr": (dims, error / black.vega(ratio, vols, t))},
        coords={"maturity": times, "moneyness": np.atleast_1d(ratios), "strike": (dims, ratio * forward)},
        attrs=priced.attrs,
    )
    return smile.isel({dim: 0 for dim, given in zip(dims, (maturity, ratios), strict=True) if np.ndim(given) == 0})
