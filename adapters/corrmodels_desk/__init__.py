"""The desk's edge of corrmodels: files, books, the command line and the report."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from corrmodels_desk._api import *  # noqa: F403


def __getattr__(name: str) -> Any:
    """Names load on first use, so that the command answers ``--help`` and Ctrl-C before the numerics load."""
    api = importlib.import_module("corrmodels_desk._api")
    if name == "__all__" or name in api.__all__:
        return getattr(api, name)
    raise AttributeError(f"module 'corrmodels_desk' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__getattr__("__all__"))
