"""The attributes of a result: enough to repeat the run."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from corrmodels._version import __version__
from corrmodels.engine.plan import Discretisation, Plan

FORMAT_VERSION = 1


def _plain(value: Any) -> Any:
    """What JSON cannot hold, as something that it can."""
    if callable(getattr(value, "parameters", None)):
        return {"process": type(value).__name__, "parameters": value.parameters()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if hasattr(value, "to_numpy"):
        return value.to_numpy().tolist()
    if isinstance(value, Mapping):
        return {str(key): item for key, item in value.items()}
    if hasattr(value, "__dataclass_fields__") and not isinstance(value, type):
        return {name: getattr(value, name) for name in value.__dataclass_fields__}
    return getattr(value, "__qualname__", None) or repr(value)


def run_settings(choice: Discretisation, plan: Plan, n_paths: int, seed: int) -> dict[str, Any]:
    """Text and numbers only, so that netCDF and Zarr can store them."""
    parameters = choice.process.parameters()
    settings = {
        "seed": seed,
        "n_paths": n_paths,
        "n_steps": plan.n_steps,
        "dt": "default" if choice.dt is None else choice.dt,
        "scheme": type(choice.scheme).__name__,
        "scheme_chosen_by": "user" if choice.scheme_is_named else "default",
        "process": type(choice.process).__name__,
        "parameters": json.dumps(parameters, default=_plain, skipkeys=True),
        "version": __version__,
        "format_version": FORMAT_VERSION,
    }
    if choice.market is not None and choice.market.date is not None:
        settings["valuation_date"] = choice.market.date.isoformat()
    return settings
