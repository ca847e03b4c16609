"""Running a book past its bad trades: which have matured, and which fail and why."""

import contextlib
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

import corrmodels as cm
from corrmodels import CorrModelsError, CorrModelsWarning
from corrmodels.toolkit import DAYS_PER_YEAR, SAME_TIME, Array, increasing_times

Trades = Mapping[str, cm.Payoff]
Run = Callable[[Trades], xr.Dataset]
_TRIAL_PATHS = 16


@dataclass(eq=False)
class _Nothing(cm.Payoff):
    """Runs a model and its settings with no trade that could be at fault."""

    maturity: float

    def dates(self, market: cm.Market) -> list[float]:
        return [self.maturity]

    def observe(self, state: object, now: cm.Observation) -> float:
        return 0.0


def observation_times(trade: cm.Payoff, market: cm.Market) -> Array:
    """Without its warnings, which pricing gives."""
    with warnings.catch_warnings(action="ignore", category=CorrModelsWarning):
        return increasing_times(trade.dates(market), market.date, "its dates")


def _last_payment(trade: cm.Payoff, market: cm.Market) -> float:
    try:
        times = observation_times(trade, market)
    except CorrModelsError:
        # A trade that is over may have no dates: with no start it would start today, and its names may be gone.
        times = np.array([market.time(vars(trade)["maturity"])])
        if (start := getattr(trade, "start_date", None)) is not None and market.time(start) >= times[0]:
            raise
    return float(trade.payment_times(market, times)[-1])


def matured(trades: Trades, market: cm.Market) -> dict[str, str]:
    """A note for each trade that has made its last payment."""
    notes = {}
    for name, trade in trades.items():
        with contextlib.suppress(Exception):  # pricing it meets the same fault, and reports it
            if (paid := _last_payment(trade, market)) <= SAME_TIME:
                notes[name] = f"matured on {market.describe_time(paid)}, and is worth 0"
    return notes


def called_away(trades: Trades, result: xr.Dataset, generator: cm.PathGenerator) -> dict[str, str]:
    """A note for each autocallable that ``result`` prices at 0 because its fixings have ended it."""
    if "price" not in result or "payoff" not in result["price"].dims:
        return {}
    worthless = [
        name
        for name, trade in trades.items()
        if type(trade) is cm.Autocallable and (result["price"].sel(payoff=name) == 0).all()
    ]
    if not worthless:
        return {}
    with warnings.catch_warnings(action="ignore", category=CorrModelsWarning):
        flows = cm.cash_flows({name: trades[name] for name in worthless}, generator, _TRIAL_PATHS, seed=0, workers=1)
    over = [name for name in worthless if flows["expected_life"].sel(payoff=name) == 0]
    return dict.fromkeys(over, "has been called, by its fixings, and is worth 0")


def without_failures(run: Run, trades: Trades, generator: cm.PathGenerator) -> tuple[xr.Dataset, dict[str, str]]:
    """The results of the trades that ``run`` can price, and why it cannot price the others.

    A fault of the model or of the settings is raised. With no trade left, the results hold one with no name.
    """
    market, failures = generator.market, dict[str, str]()

    def trial(some: Trades) -> xr.Dataset:
        return cm.price(dict(some), generator, _TRIAL_PATHS, seed=0, workers=1)

    def nothing(maturity: float) -> xr.Dataset:
        return run({" ": _Nothing(max(maturity, 1 / DAYS_PER_YEAR), assets=market.names[:1])})

    while left := {name: trade for name, trade in trades.items() if name not in failures}:
        try:
            return run(left), failures
        except CorrModelsError as error:
            with warnings.catch_warnings(action="ignore", category=CorrModelsWarning):
                if not (found := _culprits(trial, left)):  # then it takes the real paths, or is no trade's fault
                    try:
                        nothing(max(observation_times(trade, market)[-1] for trade in left.values()))
                    except CorrModelsError:
                        raise error from None
                    found = _culprits(run, left)
            if not found:
                raise
            failures |= found
    return nothing(0.0), failures


def _culprits(run: Run, trades: Trades) -> dict[str, str]:
    """Those that fail on their own, found by halves: not every error names its trade, as a model's horizon shows."""
    names = list(trades)
    try:
        run(trades)
    except CorrModelsError as error:
        if len(names) == 1:
            label = f"the payoff {names[0]!r}"
            return {names[0]: str(error) if str(error).startswith(label) else f"{label}: {error}"}
    else:
        return {}
    halves = names[: len(names) // 2], names[len(names) // 2 :]
    first, second = (_culprits(run, {name: trades[name] for name in half}) for half in halves)
    return first | second
