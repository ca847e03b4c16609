"""Pictures of a trade's cash flows and calls."""

from typing import Any

import numpy as np
import xarray as xr

from corrmodels import CorrModelsError
from corrmodels_desk._report.canvas import axes, colours, legend_on_top, unmanaged_axes
from corrmodels_desk._results.figures import with_error

_AXES = {"expected_cash": ("expected cash", 1), "call_probability": ("probability of a call, %", 100)}
_TOTALS = {"expected_life": "expected life in years", "knock_in_probability": "probability of a knock-in"}


def bars_by_time(flows: xr.Dataset, measure: str) -> tuple[Any, str]:
    """One trade's ``measure`` under each model, and a caption."""
    flows = flows.isel(time=(flows["present_value"].fillna(0) != 0).any("model")).transpose("model", ...)
    times, (title, scale) = flows["time"].values, _AXES[measure]
    if not times.size:
        raise CorrModelsError("it has no cash to come")
    ax, models = axes(unmanaged_axes(), "payment, in years from today", title), flows["model"].values
    width = 0.7 * max(np.diff(times).min(initial=times[-1] / 3), times[-1] / 40) / len(models)
    entries = []
    for k, (name, colour) in enumerate(zip(models, colours(), strict=False)):
        heights, errors = (scale * flows[key].values[k] for key in (measure, f"{measure}_stderr"))
        places = times + width * (k - (len(models) - 1) / 2)
        entries.append((ax.bar(places, heights, width, yerr=2 * errors, color=colour, error_kw={"lw": 0.8}), name))
    ax.set_xlim(left=min(0.0, ax.get_xlim()[0]))
    legend_on_top(ax, entries)
    paths = f"From {int(flows['n_paths'].min()):,} paths."
    if measure == "call_probability":
        return ax, f"{paths} The last date ends whatever is left, and counts as no call."
    first = flows.isel(model=0)
    totals = {text: with_error(first[key].item(), first[f"{key}_stderr"].item()) for key, text in _TOTALS.items()}
    said = "; ".join(f"{text} {figure}" for text, figure in totals.items() if figure)
    return ax, f"Undiscounted. {paths}" + f" Under {models[0]}: {said}." * bool(said)
