"""What risk is asked for, and what it finds."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from corrmodels._checks import Array
from corrmodels.engine.execution import Progress
from corrmodels.engine.plan import Plan
from corrmodels.greeks.buckets import Buckets
from corrmodels.greeks.layout import Layout


@dataclass(frozen=True)
class Request:
    """``places`` and ``pairs`` are of the market's assets. ``holds_index`` says that the fit is to be made again."""

    names: tuple[str, ...]
    places: list[int]
    pairs: list[tuple[int, int]]
    parameters: Any
    hold: str
    holds_index: bool
    positions: list[list[int]]
    method: str | None
    n_paths: int
    seed: int
    workers: int | None
    executor: Any
    progress: Progress | None


class Estimates(NamedTuple):
    """``values`` holds means and standard errors by position and figure. ``methods`` is by the name of a figure."""

    values: Array
    layout: Layout
    simulated: list[int]
    plan: Plan
    buckets: Buckets | None
    parameters: dict[str, str]
    methods: dict[str, set[str]]
    unheld: Array
