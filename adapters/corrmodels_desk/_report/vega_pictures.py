"""A picture of a book's vega by expiry and strike."""

from typing import Any

import numpy as np
import xarray as xr

from corrmodels import CorrModelsError
from corrmodels_desk._report.canvas import axes, unmanaged_axes
from corrmodels_desk._results.figures import axis_label


def vega_map(risk: xr.Dataset, measure: str) -> tuple[Any, str]:
    """One model's buckets for one vol point, summed over trades and assets, and a caption."""
    others = [dim for dim in risk[measure].dims if dim not in ("expiry", "moneyness")]
    values, errors = (
        0.01 * risk[name].sum(others, min_count=1).dropna("expiry", how="all").dropna("moneyness", how="all")
        for name in (measure, f"{measure}_stderr")
    )
    if not values.any():
        raise CorrModelsError("the book has no such vega")
    reach = float(abs(values).max())
    ax = axes(unmanaged_axes(), "strike, % of forward", "expiry")
    ax.grid(False)
    cells = ax.pcolormesh(values, cmap="RdBu", vmin=-reach, vmax=reach, edgecolors="white", linewidth=0.5)
    places = max(0, 2 - int(np.floor(np.log10(reach))))
    for (row, column), value in np.ndenumerate(values.values):
        if abs(value) >= reach / 100:
            text = f"{value / 1e3:,.0f}k" if reach >= 1e5 else f"{value:,.{places}f}"
            colour = "white" if abs(value) > 0.6 * reach else "black"
            ax.text(column + 0.5, row + 0.5, text, ha="center", va="center", fontsize=7, color=colour)
    for dim, axis in (("moneyness", ax.xaxis), ("expiry", ax.yaxis)):
        labels = [axis_label(dim, each).removesuffix("%") for each in values[dim].values]
        axis.set_ticks(np.arange(len(labels)) + 0.5, labels, fontsize=9)
    ax.figure.colorbar(cells, ax=ax, label="value of one vol point")
    total, error = (
        f"{float(f'{each:.{n}g}'):,.12g}" for each, n in ((values.values.sum(), 3), (errors.values.max(), 2))
    )
    return ax, f"It sums to {total}, and the outer buckets hold all beyond. Standard errors are at most {error}."
