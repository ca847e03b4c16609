"""A fitted process carries its market's names, so that another market cannot take it by position."""

from typing import Any

from corrmodels._checks import is_built_in
from corrmodels.calibration.fit import Process
from corrmodels.market.market import Market
from corrmodels.models.process import CorrelationProcess


def named(process: Process, market: Market) -> Process:
    """``process`` for exactly the market's assets, with their names wherever it takes ``names``."""
    bound: Any = process.bind(market)
    arguments = bound.parameters()
    if "names" in arguments and not isinstance(arguments.get("base"), CorrelationProcess):
        return bound.replace(names=market.names)
    if is_built_in(process):  # one that is built on another process
        inner = {key: named(value, market) for key, value in arguments.items() if isinstance(value, CorrelationProcess)}
        return bound.replace(**inner)
    return process
