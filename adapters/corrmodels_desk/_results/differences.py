"""Each model's prices less those of one model, with errors that allow for their common random numbers."""

import numpy as np
import xarray as xr

DIFFERENCES = ["difference", "difference_stderr"]


def with_differences(prices: xr.Dataset) -> xr.Dataset:
    """From the first model of constant correlation, or else from the first model. It uses up ``batch_error``."""
    base = int(np.argmax(prices["process"].values == "ConstantCorrelation"))
    price, batches = prices["price"].values, prices["batch_error"].fillna(0).values
    errors = np.linalg.norm(batches - batches[base], axis=-1)
    errors[np.isnan(price - price[base])] = np.nan
    dims = prices["price"].dims
    compared = prices.drop_dims("batch").assign(
        difference=(dims, price - price[base]), difference_stderr=(dims, errors)
    )
    return compared.assign_attrs(difference_from=str(prices["model"].values[base]))
