"""Trades that are priced on the same paths."""

from collections import defaultdict
from collections.abc import Callable, Container, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError
from corrmodels._labels import unique_names
from corrmodels.payoffs.observation import Snapshot
from corrmodels.payoffs.payoff import Payoff
from corrmodels.pricing.trade import Event, Ledger, Trade
from corrmodels.simulation.generator import PathGenerator
from corrmodels.simulation.paths import Follower, Paths
from corrmodels.simulation.seeds import derived_seed

Payoffs = Payoff | Mapping[str, Payoff]


class View(NamedTuple):
    """What the payoffs are shown, the width of their triggers, and the places of the trades to value.

    ``trades`` stand in for the portfolio's own, on the same dates.
    """

    snapshot: Callable[[], Snapshot]
    smoothing: float = 0.0
    places: Container[int] | None = None
    trades: Sequence[Trade] | None = None


def checked_generator(generator: Any) -> PathGenerator:
    if not isinstance(generator, PathGenerator):
        raise CorrModelsError(f"generator must be a PathGenerator(market, process), not a {type(generator).__name__}")
    return generator


def training_seed(seed: int) -> int:
    return derived_seed(seed, "training")


class Portfolio:
    """The trades, the plan that covers their dates, and their observations by step."""

    def __init__(self, payoffs: Payoffs, generator: PathGenerator, seed: int) -> None:
        choice = checked_generator(generator)._choice
        self.names = unique_names(payoffs, "payoffs") if isinstance(payoffs, Mapping) else None
        given = list(payoffs.values()) if isinstance(payoffs, Mapping) else [payoffs]
        if not given or not all(isinstance(payoff, Payoff) for payoff in given):
            raise CorrModelsError("payoffs must be a Payoff, or a mapping of names to at least one Payoff")
        self.trades = [
            Trade(name, payoff, generator, training_seed(seed))
            for name, payoff in zip(self.names or [None], given, strict=True)
        ]
        dates = [trade.dates for trade in self.trades]
        maturities = np.array([each[-1] for each in dates])
        self.plan = choice.plan(np.concatenate(dates), maturities)
        events: dict[int, list[tuple[int, Event]]] = defaultdict(list)
        for place, trade in enumerate(self.trades):
            for event in trade.guarded(trade.events, self.plan.times):
                events[event.step].append((place, event))
        self._events = sorted(events.items())

    def values(
        self,
        paths: Paths,
        views: Sequence[View] | None = None,
        followers: Sequence[Follower] = (),
        on_maturity: Callable[[int], None] | None = None,
    ) -> Array:
        """Walk the paths, and return discounted cash by view, trade and path; 0 where a view leaves a trade out.

        ``followers`` move with the paths. ``on_maturity`` is called with each trade's place on its last date.
        """
        views = views or [View(lambda: paths)]
        values = np.zeros((len(views), len(self.trades), paths.step.n_paths))
        ledgers = [
            {
                place: Ledger(trade, row[place], view.smoothing)
                for place, trade in enumerate(view.trades or self.trades)
                if view.places is None or place in view.places
            }
            for view, row in zip(views, values, strict=True)
        ]
        for step, events in self._events:
            paths.advance_to(step, *followers)
            try:
                for view, by_place in zip(views, ledgers, strict=True):
                    snapshot = view.snapshot()
                    for place, event in events:
                        if place in by_place:
                            by_place[place].observe(event, snapshot, paths.step.variances)
            except CorrModelsError:
                paths.check()  # a NaN from the process is not the payoff's fault
                raise
            for place, event in events:
                if on_maturity and event.is_last:
                    on_maturity(place)
        paths.check()
        return values

    def dataset(self, variables: Mapping[str, tuple[tuple[str, ...], Array]], **labels: Any) -> xr.Dataset:
        """Arrays whose first axis is the trade, with a ``payoff`` dimension only if the payoffs had names."""
        coords = {dim: np.array(values, dtype=object) for dim, values in labels.items()}
        data = xr.Dataset({name: (("payoff", *dims), values) for name, (dims, values) in variables.items()}, coords)
        if self.names is None:
            return data.isel(payoff=0)
        return data.assign_coords(payoff=np.array(self.names, dtype=object))
