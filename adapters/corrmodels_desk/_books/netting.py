"""A book's risk by trade or as one position, and its totals, all from one run."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

import corrmodels as cm
from corrmodels_desk._results.dataset import NET
from corrmodels_desk._results.totals import total_name


def netting(net: bool, totals: Mapping[str, set[str]]) -> Callable[..., xr.Dataset]:
    """As ``corrmodels.risk``, with a total for each tag's trades. A result that is ``net`` still lists the trades."""

    @functools.wraps(cm.risk)
    def job(trades: Mapping[str, cm.Payoff], generator: cm.PathGenerator, **options: Any) -> xr.Dataset:
        own = [tuple(trades)] if net else [(name,) for name in trades]
        summed = [tuple(name for name in trades if name in members) for members in totals.values()]
        labels = dict(zip(own, [NET] if net else trades, strict=True))  # warnings name positions by these
        for tag, names in zip(totals, summed, strict=True):
            label = f"({tag})"
            while label in labels.values():
                label = f"({label})"
            labels |= {names: label} if names and names not in labels else {}
        places = {names: place for place, names in enumerate(labels)}
        found = cm.risk(trades, generator, net={label: names for names, label in labels.items()}, **options)
        found = found.drop_vars("payoff")
        result = found.isel(payoff=0 if net else slice(len(own))).assign_coords(payoff=np.array(list(trades), object))
        if not totals:
            return result
        sums = found.isel(payoff=[places.get(names, 0) for names in summed]).rename_dims(payoff="tag")
        sums = sums.where(xr.DataArray(list(map(bool, summed)), dims="tag"), abs(0 * sums))
        return result.assign({total_name(str(name)): values for name, values in sums.data_vars.items()})

    return job
