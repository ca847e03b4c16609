"""A payoff as a function of one of its numeric terms."""

import dataclasses
import inspect
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from corrmodels._checks import Array, one_of
from corrmodels._errors import CorrModelsError
from corrmodels.engine.grid import increasing_times
from corrmodels.kernels.lanes import LANES
from corrmodels.market.market import Market
from corrmodels.payoffs.payoff import Payoff

_BISECTIONS = 40


def _numbers(value: Any) -> Array | None:
    """None for anything but a number, or a plain list of them."""
    if isinstance(value, Mapping) or hasattr(value, "keys") or hasattr(value, "dims"):
        return None
    try:
        found = np.asarray(value)
    except ValueError:
        return None
    return found.astype(float) if found.dtype.kind in "iuf" and found.ndim < 2 and found.size else None


def _arguments(payoff: Payoff) -> dict[str, Any]:
    """Those that build it again. A constructor's ``**`` stands for the keywords of every payoff."""
    declared = inspect.signature(type(payoff)).parameters.values()
    names = [each.name for each in declared if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    if any(each.kind == each.VAR_KEYWORD for each in declared):
        names += [field.name for field in dataclasses.fields(payoff) if field.init]
    for name in names:
        if not hasattr(payoff, name):
            raise CorrModelsError(
                f"{type(payoff).__name__} cannot be rebuilt: it must keep its argument {name!r} as self.{name}"
            )
    return {name: getattr(payoff, name) for name in names}


class FreeTerm:
    """The term's values are ``offset + x * direction``: ``x`` is the term itself, or the largest of its values."""

    def __init__(self, payoff: Payoff, term: str, market: Market, shift: bool) -> None:
        if not isinstance(payoff, Payoff):
            raise CorrModelsError(f"payoff must be one Payoff, not a {type(payoff).__name__}")
        self._kind, self._arguments, self._market = type(payoff), _arguments(payoff), market
        entry = re.fullmatch(r"(\w+)\[(-?\d+)\]", term) if isinstance(term, str) else None
        self.name = one_of(entry[1] if entry else term, f"a term of {self._kind.__name__}", self._arguments)
        given = self._arguments[self.name]
        values = np.array(1.0) if given is None else _numbers(given)
        if values is None:
            raise CorrModelsError(f"{self.name} must be a number or a list of numbers to be solved for, not {given!r}")
        self.place = int(entry[2]) if entry else None
        if self.place is not None and not (values.ndim and -values.size <= self.place < values.size):
            raise CorrModelsError(f"{term} needs {self.name} to be a list with that entry, counted from 0: {given!r}")
        self.label = term if self.place is not None or not values.ndim else f"the largest {term}"
        self.start = float(values.flat[np.abs(values).argmax() if self.place is None else self.place])
        self.direction = np.ones(values.shape)
        if self.place is not None:
            self.direction = np.eye(values.size)[self.place]
        elif self.start and not shift:
            self.direction = values / self.start
        self.offset = values - self.start * self.direction if shift or self.place is not None else 0 * values
        self._check_rebuilding(payoff)
        self._dates = None if given is None else self._dates_of(payoff)
        self.payoff(self.start)

    def _check_rebuilding(self, payoff: Payoff) -> None:
        rebuilt = self._kind(**self._arguments)
        for name, value in vars(payoff).items():
            before, after = _numbers(value), _numbers(getattr(rebuilt, name, value))
            if before is not None and not (after is not None and np.allclose(before, after, 1e-12, 0, equal_nan=True)):
                raise CorrModelsError(
                    f"{self._kind.__name__} cannot be rebuilt from its attributes, as its {name} would change; "
                    "it must keep its constructor's arguments as they were given"
                )

    def _dates_of(self, payoff: Payoff) -> Array:
        return increasing_times(payoff.dates(self._market), self._market.date, "its dates")

    def values(self, x: float) -> Array:
        return self.offset + x * self.direction

    def _built(self, x: float, changes: Mapping[str, Any]) -> Payoff:
        return self._kind(**{**self._arguments, **changes, self.name: self.values(x).tolist()})

    def payoff(self, x: float, most_training_paths: int | None = None) -> Payoff:
        changes = {}
        if most_training_paths and self._arguments.get("training_paths"):
            changes["training_paths"] = min(most_training_paths, self._arguments["training_paths"])
        payoff = self._built(x, changes)
        dates = self._dates_of(payoff)
        self._dates = dates if self._dates is None else self._dates
        if not np.array_equal(dates, self._dates):
            raise CorrModelsError(f"{self.name} moves the payoff's dates, so its values cannot share one set of paths")
        return payoff

    def allows(self, x: float) -> bool:
        try:
            self._built(x, {}).start(self._market, LANES)  # some terms are checked against the market
        except ValueError:
            return False
        return True

    def furthest(self, allowed: float, wanted: float) -> float:
        """As far from ``allowed`` toward ``wanted`` as the payoff lets its term go."""
        if self.allows(wanted):
            return wanted
        if allowed * wanted <= 0 and self.allows(0.0):  # the commonest limit, which bisection would only approach
            allowed = 0.0
        if not self.allows(allowed + (wanted - allowed) * 2.0**-30):
            return allowed
        for _ in range(_BISECTIONS):
            middle = (allowed + wanted) / 2
            allowed, wanted = (middle, wanted) if self.allows(middle) else (allowed, middle)
        return allowed
