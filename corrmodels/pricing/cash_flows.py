"""What a price is made of: cash by payment time, calls and other events."""

import functools
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from corrmodels._checks import Array, flag, is_built_in
from corrmodels.engine.blocks import Block, Blocks, checked_paths
from corrmodels.engine.execution import Progress, run_blocks
from corrmodels.engine.generator import PathGenerator
from corrmodels.engine.paths import Paths
from corrmodels.engine.sampling import Sampling
from corrmodels.engine.seeds import resolve_seed
from corrmodels.engine.settings import run_settings
from corrmodels.market.times import DAYS_PER_YEAR, SAME_TIME
from corrmodels.pricing.flow_ledger import Figures, FlowLedger, Payments
from corrmodels.pricing.portfolio import Payoffs, Portfolio, View
from corrmodels.pricing.statistics import Tally
from corrmodels.pricing.trade import Trade


def cash_flows(
    payoffs: Payoffs,
    generator: PathGenerator,
    n_paths: int = 100_000,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    *,
    antithetic: bool = False,
    progress: Progress | None = None,
) -> xr.Dataset:
    """The cash to come, by payment ``time`` in years, and by ``date`` if the market has one. Arguments are ``price``'s.

    - ``expected_cash`` is undiscounted. ``present_value`` sums to ``price``, which is ``price``'s for this seed.
    - ``call_probability`` is that of an early redemption or exercise that is paid at that time. The last date ends
      whatever is left, and counts as no call.
    - ``knock_in_probability`` is that of a knock-in before the trade ends, and NaN for one that reports none.
    - ``expected_life`` is in years from today to the payment of the call, or else to the last payment.
    - ``event_probability`` is, by ``event``, that of each of ``events_so_far`` at the end, such as ``"knocked_out"``.

    Payments on one date are listed together, at the time of the last.
    Each has its ``*_stderr``. Calls and life are NaN for a payoff of your own whose events have no ``"called"``.
    """
    antithetic = flag(antithetic, "antithetic")
    n_paths, seed = checked_paths(n_paths, least=4 if antithetic else 2), resolve_seed(seed)
    portfolio = Portfolio(payoffs, generator, seed)
    portfolio.check_fixings()

    def run(portfolio: Portfolio) -> xr.Dataset:
        blocks, payments = Blocks.of(n_paths, portfolio.plan.floats_per_path, 1, antithetic), _payments(portfolio)
        job = functools.partial(_block, portfolio, Sampling(seed, antithetic), payments)
        figures = run_blocks(job, Figures.merge, blocks, workers=workers, executor=executor, progress=progress)
        settings = run_settings(generator.discretisation, portfolio.plan, blocks.n_paths, seed)
        reduction = "antithetic" if antithetic else "none"
        return _dataset(portfolio, payments, figures).assign_attrs(settings, variance_reduction=reduction)

    return portfolio.run(run)


def _payments(portfolio: Portfolio) -> list[Payments]:
    """Times that differ by rounding alone become the first of them."""
    observed = [np.array([event.time for event in trade.events(portfolio.plan.times)]) for trade in portfolio.trades]
    paid = [
        trade.payoff.payment_times(trade.market, times) for trade, times in zip(portfolio.trades, observed, strict=True)
    ]
    paid = [np.where(times > SAME_TIME, times, 0.0) for times in paid]
    distinct = np.unique(np.concatenate(paid))
    distinct = distinct[np.diff(distinct, prepend=-1.0) > SAME_TIME]
    market = portfolio.trades[0].market
    days = distinct if market.date is None else _days(distinct)
    lasts = np.where(distinct > 0, distinct[np.searchsorted(days, days, side="right") - 1], 0.0)
    listed, discounts = (
        dict(zip(distinct.tolist(), each.tolist(), strict=True)) for each in (lasts, market.discount(distinct))
    )
    paid = [distinct[np.searchsorted(distinct, times, side="right") - 1] for times in paid]
    return [
        Payments(times.tolist(), (seen < -SAME_TIME).tolist(), listed, discounts)
        for times, seen in zip(paid, observed, strict=True)
    ]


def _days(times: Array) -> Array:
    return np.round(DAYS_PER_YEAR * times)


def _block(portfolio: Portfolio, sampling: Sampling, payments: list[Payments], block: Block) -> Figures:
    ledgers: list[FlowLedger] = []

    def open_ledger(trade: Trade, value: Array, _: float) -> FlowLedger:
        ledgers.append(FlowLedger(trade, value, payments[len(ledgers)], block, sampling.antithetic))
        return ledgers[-1]

    paths = Paths(portfolio.plan, sampling, block)
    values = portfolio.values(paths, [View(lambda: paths, ledger=open_ledger)])[0]
    figures = Figures({}, Tally.of(np.zeros(block.width), block, sampling.antithetic))
    for place, ledger in enumerate(ledgers):
        figures.tallies["price", None, place] = Tally.of(values[place], block, sampling.antithetic)
        figures.tallies.update({(*key, place): tally for key, tally in ledger.tallies.items()})
    return figures


def _dataset(portfolio: Portfolio, payments: list[Payments], figures: Figures) -> xr.Dataset:
    market, trades = portfolio.trades[0].market, portfolio.trades

    def labels(*wanted: str) -> set[Any]:
        return {label for figure, label, _ in figures.tallies if figure in wanted}

    def table(figure: str, columns: Sequence[Hashable], missing: float = 0.0) -> Array:
        """Means and standard errors, by trade and column."""
        found, places = np.full((2, len(trades), len(columns)), missing), {key: k for k, key in enumerate(columns)}
        for (name, label, place), tally in figures.tallies.items():
            if name == figure and label in places:
                found[:, place, places[label]] = np.ravel(tally.estimate())
        return found

    ends = {own.listed[max(own.times)] for own in payments} - {0.0}
    times, events = sorted(labels("present_value", "call_probability") | ends), sorted(labels("event_probability"))
    reports_calls = np.isfinite(table("event_probability", ["called"], np.nan)[0, :, 0])
    unknown = np.where(reports_calls | [is_built_in(trade.payoff) for trade in trades], 0.0, np.nan)
    measured = {
        "price": ((), table("price", [None])[..., 0]),
        "expected_cash": (("time",), table("expected_cash", times)),
        "present_value": (("time",), table("present_value", times)),
        "call_probability": (("time",), table("call_probability", times) + unknown[:, None]),
        "knock_in_probability": ((), table("event_probability", ["knocked_in"], np.nan)[..., 0]),
        "expected_life": ((), table("expected_life", [None])[..., 0] + unknown),
        "event_probability": (("event",), table("event_probability", events, np.nan)),
    }
    variables: dict[str, tuple[tuple[str, ...], Array]] = {}
    for name, (dims, (means, errors)) in measured.items():
        variables |= {name: (dims, means), "stderr" if name == "price" else f"{name}_stderr": (dims, errors)}
    result = portfolio.dataset(variables, event=events).assign_coords(time=np.array(times, dtype=float))
    if market.date is None:
        return result
    days = _days(result["time"].values).astype("timedelta64[D]")
    return result.assign_coords(date=("time", np.datetime64(market.date, "s") + days))
