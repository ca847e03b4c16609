"""A fitted process carries its market's names, so that another market cannot take it by position."""

from typing import Any

from corrmodels.calibration.fit import Process
from corrmodels.market.market import Market
from corrmodels.processes.process import CorrelationProcess


def named(process: Process, market: Market) -> Process:
    """``process`` for exactly the market's assets, with their names wherever it takes ``names``."""
    bound: Any = process.bind(market)
    arguments = bound.parameters()
    if "names" in arguments:
        return bound.replace(names=market.names)
    if type(process).__module__.startswith("corrmodels."):  # one that is built on another process
        inner = {key: named(value, market) for key, value in arguments.items() if isinstance(value, CorrelationProcess)}
        return bound.replace(**inner)
    return process
