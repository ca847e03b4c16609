"""The rows of text that show cash flows, and a solved term."""

from collections.abc import Callable, Iterator

import numpy as np
import xarray as xr

Texts = Callable[[xr.Dataset, str], xr.DataArray]
Rows = tuple[str, list[str], list[list[str]], int]
"""A title, headings, rows, and how many of the columns are labels."""

_BY_TIME = ("expected_cash", "present_value", "call_probability")


def flow_tables(flows: xr.Dataset, texts: Texts) -> Iterator[Rows]:
    """For one model. A trade has a row for each time at which it pays, or may be called."""
    under, names = f"under {flows['model'].item()}", flows["payoff"].values
    flows = flows.transpose("payoff", ...)
    calls = flows["call_probability"].fillna(0).values != 0
    shown = _BY_TIME if calls.any() else _BY_TIME[:-1]
    labels = {"date": np.datetime_as_string(flows["date"].values, "D").tolist()} if "date" in flows.coords else {}
    labels["years"] = [f"{time:.3f}" for time in flows["time"].values]
    cells = [texts(flows, name).values for name in shown]
    rows = [
        [str(names[k]), *(label[t] for label in labels.values()), *(cell[k, t] for cell in cells)]
        for k, t in np.argwhere(calls | (flows["present_value"].fillna(0).values != 0))
    ]
    yield f"Cash flows, {under}", ["trade", *labels, *(name.replace("_", " ") for name in shown)], rows, 1 + len(labels)

    events, lives = texts(flows, "event_probability").values, texts(flows, "expected_life").values
    rows = [[str(name), lives[k], *events[k]] for k, name in enumerate(names) if any(events[k])]
    headings = ["trade", "expected life, years", *(str(event).replace("_", " ") for event in flows["event"].values)]
    yield f"Lives and probabilities, {under}", headings, rows, 1
