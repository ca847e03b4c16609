"""Trades that are priced on the same paths."""

import copy
import functools
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import xarray as xr

from corrmodels._checks import Array, is_built_in
from corrmodels._errors import CorrModelsError
from corrmodels._labels import unique_names
from corrmodels.engine.blocks import Block
from corrmodels.engine.generator import PathGenerator
from corrmodels.engine.paths import Follower, NotSimulatedError, Paths
from corrmodels.engine.plan import Plan
from corrmodels.engine.sampling import Sampling
from corrmodels.engine.scenario import ExtraNoise, MovedAssets, Scenario, ScenarioSnapshot
from corrmodels.engine.seeds import derived_seed
from corrmodels.market.times import TRADING_DAYS_PER_YEAR
from corrmodels.payoffs.observation import Snapshot
from corrmodels.payoffs.payoff import Payoff
from corrmodels.pricing.splits import warn_of_splits
from corrmodels.pricing.today import cash_today, check_index_level, first_date_acts_as_start
from corrmodels.pricing.trade import Event, Ledger, Trade

Result = TypeVar("Result")
Payoffs = Payoff | Mapping[str, Payoff]


class Variants(dict[str, Payoff]):
    """Forms of one payoff, under keys that the user never sees, so that messages leave them out."""


class View(NamedTuple):
    """What the payoffs are shown, the width of their triggers, and the places of the trades to value.

    ``trades`` stand in for the portfolio's own, on the same dates.
    """

    snapshot: Callable[[], Snapshot]
    smoothing: float = 0.0
    places: Collection[int] | None = None
    trades: Sequence[Trade] | None = None
    ledger: Callable[[Trade, Array, float], Ledger] = Ledger


def moved_paths(plan: Plan, sampling: Sampling, block: Block, scenario: Scenario) -> tuple[Paths, View]:
    """A scenario on paths of its own, whose process sees the moved assets."""
    assert plan.tables is not None
    assets = MovedAssets(plan.tables, block.width, scenario, ExtraNoise(sampling, block, plan.dim))
    paths = Paths(plan, sampling, block, assets)
    return paths, View(functools.partial(ScenarioSnapshot, scenario, paths, {}))


def checked_generator(generator: Any) -> PathGenerator:
    if not isinstance(generator, PathGenerator):
        raise CorrModelsError(f"generator must be a PathGenerator(market, process), not a {type(generator).__name__}")
    return generator


def training_seed(seed: int) -> int:
    return derived_seed(seed, "training")


class Portfolio:
    """The trades, the plan that covers their dates, and their observations by step.

    The plan leaves out what the trades are not known to need, so its paths must be walked inside ``run``.
    """

    def __init__(self, payoffs: Payoffs, generator: PathGenerator, seed: int, needs: Iterable[str] = ()) -> None:
        self._whole = checked_generator(generator).discretisation
        self.names = unique_names(payoffs, "payoffs") if isinstance(payoffs, Mapping) else None
        given = list(payoffs.values()) if isinstance(payoffs, Mapping) else [payoffs]
        if not given or not all(isinstance(payoff, Payoff) for payoff in given):
            raise CorrModelsError("payoffs must be a Payoff, or a mapping of names to at least one Payoff")
        self.trades = [
            Trade(None if isinstance(payoffs, Variants) else name, payoff, generator, training_seed(seed))
            for name, payoff in zip(self.names or [None], given, strict=True)
        ]
        self.lay_out(frozenset(needs))

    def with_times(self, times: Array) -> "Portfolio":
        """A copy whose grid also holds ``times``."""
        fuller = copy.copy(self)
        fuller.lay_out(self._needs, times)
        return fuller

    def with_hedges(self, hedges: Sequence[Trade]) -> "Portfolio":
        """A copy on the same plan, with ``hedges`` after its own trades. Their dates must be on its grid."""
        fuller = copy.copy(self)
        fuller.trades = [*self.trades, *hedges]
        fuller.schedule(self._by_trade)
        return fuller

    def lay_out(self, needs: frozenset[str], times: Array | None = None) -> None:
        """Plan paths that have ``needs``, which are as in ``Plan.left_out``."""
        self._needs = needs
        used = sorted({trade.simulated[place] for trade in self.trades for place in trade.places})
        narrowed = None if "index" in needs else self._whole.for_assets(used)
        self.simulated = used if narrowed else list(range(self._whole.dim))
        """The positions in the market of the assets that the paths hold."""
        self.trades = [trade.among(self.simulated) for trade in self.trades]
        dates = [trade.dates for trade in self.trades]
        lives = np.array([(max(each[0], 0.0) if each.size > 1 else 0.0, each[-1]) for each in dates])
        dates += [] if times is None else [times]
        if self._whole.dt is None:  # a user's payoff may take every step for every day
            watching = [trade.payoff.observes_every_step and not is_built_in(trade.payoff) for trade in self.trades]
            for first, last in lives[watching]:
                dates.append(np.linspace(first, last, 2 + int(TRADING_DAYS_PER_YEAR * (last - first) - 0.1)))
        self.plan = (narrowed or self._whole).plan(
            np.concatenate(dates), lives[:, 1], None if "matrices" in needs else lives
        )
        self.schedule([])

    def schedule(self, known: list[tuple[Trade, list[Event]]]) -> None:
        """Put the trades' observations on the grid. Those of the first trades may be ``known``."""
        new = [(trade, trade.guarded(trade.events, self.plan.times)) for trade in self.trades[len(known) :]]
        self._by_trade: list[tuple[Trade, list[Event]]] = known + new
        events: dict[int, list[tuple[int, Event]]] = defaultdict(list)
        for place, (_, own) in enumerate(self._by_trade):
            for event in own:
                events[event.step].append((place, event))
        self._events = sorted(events.items())

    def run(self, job: Callable[["Portfolio"], Result]) -> Result:
        """The result of ``job`` on this portfolio, or on a fuller one if a payoff reads what the plan left out."""
        try:
            return job(self)
        except NotSimulatedError as error:
            needs = self._needs | set(error.args)
        fuller = copy.copy(self)
        fuller.lay_out(needs)
        return fuller.run(job)

    def check_fixings(self) -> None:
        """Call it before the paths: a warning from another process would be lost."""
        for trade, events in self._by_trade:
            check_index_level(trade, events)
        warn_of_splits(self.trades)

    def infer_starts(self) -> None:
        """Before spots are moved, settle whether a first date today is a start, where the payoff does not say."""
        for trade, events in self._by_trade:
            if trade.is_struck_today is None:
                trade.is_struck_today = first_date_acts_as_start(trade, events)

    def change_in_cash_today(self, place: int, scenarios: Sequence[Scenario | None]) -> Array:
        """By scenario, the change in the cash that a trade's observation today pays at once."""
        (trade, events), changes = self._by_trade[place], np.zeros(len(scenarios))
        if any(event.pays_today and (event.number or not trade.is_struck_today) for event in events):
            moves = np.zeros((trade.market.dim, 1))
            unmoved = cash_today(trade, events, moves)
            for k, scenario in enumerate(scenarios):
                if scenario and (spots := scenario.by_asset()[0]).any():
                    moves[self.simulated] = spots
                    changes[k] = cash_today(trade, events, moves) - unmoved
        return changes

    def events_of(self, place: int) -> list[Event]:
        return self._by_trade[place][1]

    def values(
        self,
        paths: Paths,
        views: Sequence[View] | None = None,
        followers: Sequence[Follower] = (),
        on_maturity: Callable[[int], None] | None = None,
    ) -> Array:
        """``walk``, for discounted cash by view, trade and path; 0 where a view leaves a trade out."""
        views = views or [View(lambda: paths)]
        values = np.zeros((len(views), len(self.trades), paths.step.n_paths))
        self.walk(paths, views, followers, on_maturity, values)
        return values

    def walk(
        self,
        paths: Paths,
        views: Sequence[View],
        followers: Sequence[Follower] = (),
        on_maturity: Callable[[int], None] | None = None,
        values: Array | None = None,
    ) -> list[dict[int, Any]]:
        """Walk the paths, and return each view's ledgers by the place of their trade.

        ``followers`` move with the paths. ``on_maturity`` is called with each trade's place on its last date.
        """
        ledgers: list[dict[int, Any]] = [{} for _ in views]
        watching: list[list[tuple[int, Ledger]]] = [[] for _ in self.trades]
        for number, view in enumerate(views):
            for place in range(len(self.trades)) if view.places is None else view.places:
                value = np.zeros(paths.step.n_paths) if values is None else values[number, place]
                ledgers[number][place] = view.ledger((view.trades or self.trades)[place], value, view.smoothing)
                watching[place].append((number, ledgers[number][place]))
        for step, events in self._events:
            due = defaultdict(list)
            for place, event in events:
                for number, ledger in watching[place]:
                    due[number].append((ledger, event))
            if due:
                paths.advance_to(step, *followers)
            try:
                for number, observations in due.items():
                    snapshot = views[number].snapshot()
                    for ledger, event in observations:
                        ledger.observe(event, snapshot, paths.random_variances)
            except CorrModelsError:
                paths.check()  # a NaN from the process is not the payoff's fault
                raise
            for place, event in events:
                if on_maturity and event.is_last:
                    on_maturity(place)
        paths.check()
        return ledgers

    def dataset(self, variables: Mapping[str, tuple[tuple[str, ...], Array]], **labels: Any) -> xr.Dataset:
        """Arrays whose first axis is the trade, with a ``payoff`` dimension only if the payoffs had names."""
        coords = {dim: np.array(values, dtype=object) for dim, values in labels.items()}
        data = xr.Dataset({name: (("payoff", *dims), values) for name, (dims, values) in variables.items()}, coords)
        if self.names is None:
            return data.isel(payoff=0)
        return data.assign_coords(payoff=np.array(self.names, dtype=object))
