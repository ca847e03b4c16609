"""A user's own index vols, by maturity and moneyness."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from corrmodels._checks import Array, array, listing, number
from corrmodels._errors import CorrModelsError
from corrmodels.calibration.quotes import MAX_QUOTED_VOL
from corrmodels.market.market import Market

_DIMS = ("maturity", "moneyness")


def given_vols(market: Market, vols: Any, maturities: Array, strikes: Array, what: str) -> Array:
    """From a number, a row by moneyness, or a table. Labelled axes are aligned by their labels."""
    shape = (maturities.size, strikes.size)
    if isinstance(vols, pd.Series | pd.DataFrame):
        vols = _from_pandas(vols)
    if isinstance(vols, xr.DataArray):
        vols = vols.transpose("maturity", ..., "moneyness", missing_dims="ignore")
        if "maturity" in vols.indexes:
            labels = [market.time(when, f"a maturity in {what}") for when in vols.indexes["maturity"]]
            vols = vols.isel(maturity=_places(maturities, labels, "maturity", what))
        if "moneyness" in vols.indexes:
            vols = vols.isel(moneyness=_places(strikes, vols.indexes["moneyness"], "moneyness", what))
        if vols.dims == ("maturity",):
            vols = vols.values[:, None]
    given = array(vols, what)
    if given.shape not in ((), shape[1:], shape):
        raise CorrModelsError(f"{what} must have the shape {shape}, by maturity and moneyness, not {given.shape}")
    for vol in given.flat:
        number(vol, f"{what} (a decimal: 0.2 for 20%)", positive=True, high=MAX_QUOTED_VOL)
    return np.broadcast_to(given, shape).copy()


def _from_pandas(vols: pd.Series | pd.DataFrame) -> xr.DataArray:
    """Rows are maturities and columns moneyness, unless their names say otherwise. Row numbers are no labels."""
    swapped = vols.axes[-1].name == "maturity" or (vols.ndim == 2 and vols.index.name == "moneyness")
    dims = (_DIMS[::-1] if swapped else _DIMS)[-vols.ndim :]
    labelled = {
        dim: axis.to_numpy()
        for dim, axis in zip(dims, vols.axes, strict=True)
        if not (isinstance(axis, pd.RangeIndex) or (dim == "moneyness" and pd.api.types.is_integer_dtype(axis)))
    }
    return xr.DataArray(vols.to_numpy(), dims=dims, coords=labelled)


def _places(wanted: Array, labels: Any, dim: str, what: str) -> Any:
    values = array(labels, f"the {dim} labels of {what}", ndim=1)
    matches = np.isclose(wanted[:, None], values, rtol=1e-9, atol=0)
    for point in wanted[matches.sum(axis=1) != 1]:
        raise CorrModelsError(
            f"{what} needs one entry for {dim} {point:g}, but has {listing(values.tolist())}; "
            "label it by maturity and moneyness, in that order, or give a plain array"
        )
    return matches.argmax(axis=1)
