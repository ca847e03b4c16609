"""A book's figures, in all and by tag, with errors that allow for the paths that its trades share."""

import json
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

WHOLE_BOOK = "all"
TOTALS = ["total", "total_stderr", "total_lacks"]

Tags = Mapping[str, Sequence[str] | None]


def by_tag(names: Sequence[str], tags: Tags) -> dict[str, list[int]]:
    """The places of each total's trades. One whose tags are None, for unknown, may belong to any total."""
    own = [tags.get(name, ()) for name in names]
    labels = [WHOLE_BOOK, *dict.fromkeys(tag for each in own for tag in each or ())]
    return {
        label: [k for k, each in enumerate(own) if label == WHOLE_BOOK or each is None or label in each]
        for label in labels
    }


def with_totals(prices: xr.Dataset, tags: Tags) -> xr.Dataset:
    """By ``model`` and ``tag``, from ``batch_error``: a total's error in a batch of paths is the sum of its trades'."""
    names = prices["payoff"].values.tolist()
    members = by_tag(names, tags)
    price = prices["price"].transpose("model", "payoff").values
    batches = prices["batch_error"].transpose("model", "payoff", "batch").values
    totals = [np.nansum(price[:, held], axis=1) for held in members.values()]
    errors = [np.linalg.norm(np.nansum(batches[:, held], axis=1), axis=-1) for held in members.values()]
    dims = ("model", "tag")
    prices = prices.assign(total=(dims, np.transpose(totals)), total_stderr=(dims, np.transpose(errors)))
    return with_lacks(prices, tags)


def with_lacks(results: xr.Dataset, tags: Tags) -> xr.Dataset:
    """``total_lacks`` names the trades that failed, by ``model`` and ``tag``."""
    names = results["payoff"].values.tolist()
    members, shape = by_tag(names, tags), (results.sizes["model"], len(names))
    failed = results["failure"].values != "" if "failure" in results.coords else np.zeros(shape, bool)
    lacking = [[_listed([names[k] for k in held if row[k]]) for held in members.values()] for row in failed]
    return results.assign_coords(tag=list(members), total_lacks=(("model", "tag"), np.array(lacking, dtype=object)))


def total_name(figure: str) -> str:
    return {"price": "total", "stderr": "total_stderr"}.get(figure, f"total_{figure}")


def totals_apart(results: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    """The results without their totals, and the totals under the names of their figures."""
    names = {total_name(str(name)): name for name in results.data_vars if total_name(str(name)) in results}
    return results.drop_vars([*names, "total_lacks", "tag"], errors="ignore"), results[list(names)].rename(names)


def _listed(names: list[str]) -> str:
    return ", ".join(json.dumps(name, ensure_ascii=False) if "," in name else name for name in names)
