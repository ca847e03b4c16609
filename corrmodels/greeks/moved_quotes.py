"""A market moved with its quotes held, and a process fitted to it again: slow, simple, and the reference for risk.

A fit leaves small errors, so take differences between two moves that name the same things, even if with shifts of 0.
"""

import dataclasses
import datetime
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from corrmodels import calibration
from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError, warn
from corrmodels.engine.generator import PathGenerator
from corrmodels.engine.process import Process
from corrmodels.greeks.moved_vols import VolShift, check_above_zero, with_quotes_held
from corrmodels.market.asset import Asset, has_vols
from corrmodels.market.curve import Curve
from corrmodels.market.local_vol import LocalVol
from corrmodels.market.market import Market
from corrmodels.market.summary import MarketSummary, summary_of
from corrmodels.market.times import DAYS_PER_YEAR, SAME_TIME
from corrmodels.models.blended.process import BlendedCorrelation
from corrmodels.models.process import CorrelationProcess

HOLDS = ("model", "strike", "moneyness")
_EVE = 1e-6


@dataclass(frozen=True)
class Shifts:
    """``spots`` are relative. The others are added: ``rate`` to every interest rate, and ``vols`` to implied vols.

    A ``roll`` makes it a day later, with the same vol for each expiry date. Spots then drop by that day's dividends.
    """

    spots: Mapping[str, float] = field(default_factory=dict)
    vols: Mapping[str, VolShift] = field(default_factory=dict)
    index_vols: VolShift | None = None
    rate: float | None = None
    dividend_yields: Mapping[str, float] = field(default_factory=dict)
    roll: bool = False

    @property
    def elapsed(self) -> float:
        return self.roll / DAYS_PER_YEAR

    def moves_carry_of(self, name: str) -> bool:
        return self.roll or self.rate is not None or name in self.dividend_yields


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _MovedMarket(Market):
    """It takes the default steps of the market that it came from, and so the same random numbers."""

    unmoved: Market | None

    @property
    def step_guide(self) -> Market:
        return self.unmoved or self


def moved_market(market: Market, hold: str, shifts: Shifts, until: float, index_vols: bool = True) -> Market:
    """With implied vols held by ``"strike"`` or ``"moneyness"`` for ``until`` years, which must cover any fit.

    The index keeps its numbers of shares and its basis. Without ``index_vols`` it keeps only its forwards.
    """
    assets = [_moved_asset(asset, hold, shifts, until) for asset in market.assets]
    values = market.index_units * [asset.spot for asset in assets]
    is_level = all(new.spot == old.spot for new, old in zip(assets, market.assets, strict=True))
    index = market.index
    if index and not index_vols and not index.quanto:  # a quanto's drift reads its vols
        index = dataclasses.replace(index, vol=LocalVol.flat(0.0), surface=None)
    index = index and _moved_index(market, index, assets, hold, shifts, until)
    return _changed(
        market,
        assets=assets,
        discount=moved_curve(market.discount, -(shifts.rate or 0.0), shifts.elapsed),
        weights=market.weights if is_level else values / values.sum(),
        date=market.date and market.date + datetime.timedelta(days=shifts.roll),
        index=index,
        index_level=market.index_level if is_level else type(market.index_level)(values.sum()),
        unmoved=None if shifts.roll else market,
    )


def at_unmoved_spots(market: Market, moved: Market) -> Market:
    """``market`` with the local vols of ``moved``, for paths that start away from its spots."""
    pairs = zip(market.assets, moved.assets, strict=True)
    assets = [dataclasses.replace(old, vol=new.vol, surface=None) for old, new in pairs]
    return _changed(market, assets=assets, unmoved=market)


def _changed(market: Market, **changes: Any) -> Market:
    fields = {each.name: getattr(market, each.name) for each in dataclasses.fields(Market)}
    return _MovedMarket(**fields | changes)


def moved_curve(curve: Curve, rate: float, elapsed: float) -> Curve:
    if not (rate or elapsed):
        return curve
    times = np.append(curve.times[curve.times > elapsed + SAME_TIME] - elapsed, curve.times[-1] + 1)
    return Curve(times, curve(times + elapsed) / curve(elapsed) * np.exp(rate * times))


def _carried(asset: Asset, spot: float, growth: Curve, elapsed: float) -> Asset:
    """At another ``spot`` and ``growth``, ``elapsed`` years later. Its vols are yet to follow."""
    for paid in asset.declared_dividends:
        if paid.time <= elapsed:
            spot = spot * (1 - paid.proportional) - paid.cash
    coming, past = (
        [dataclasses.replace(paid, time=paid.time - elapsed) for paid in each]
        for each in (asset.declared_dividends, asset.past_dividends)
    )
    horizon = asset.horizon - elapsed
    return dataclasses.replace(asset, spot=spot, growth=growth, dividends=coming, past_dividends=past, horizon=horizon)


def _moved_asset(asset: Asset, hold: str, shifts: Shifts, until: float) -> Asset:
    name = asset.name
    is_spot_alone = name not in shifts.vols and not shifts.moves_carry_of(name)
    if is_spot_alone and name not in shifts.spots:
        return asset
    scale = 1 + shifts.spots.get(name, 0.0)
    growth = moved_curve(asset.growth, (shifts.rate or 0.0) - shifts.dividend_yields.get(name, 0.0), shifts.elapsed)
    new = _carried(asset, scale * asset.spot, growth, shifts.elapsed)
    if is_spot_alone and hold == "moneyness" and not any(paid.cash for paid in asset.declared_dividends):
        vol = LocalVol(asset.vol.times, scale * asset.vol.levels, asset.vol.vols)
        return dataclasses.replace(new, vol=vol, surface=None)
    return _with_vols(asset, new, hold, shifts.vols.get(name, 0.0), until, shifts.elapsed)


def has_quotes(asset: Asset, until: float) -> bool:
    return not any(paid.cash and paid.time <= until + SAME_TIME for paid in asset.dividends)


def warn_of_no_quotes(name: str) -> None:
    warn(
        f"{name} has no quotes to hold: its vols are those of the spot between cash dividends, so its local vols "
        "are held, and take any shift; set vol_is_implied if they are implied vols"
    )


def _with_vols(old: Asset, new: Asset, hold: str, shift: VolShift, until: float, elapsed: float) -> Asset:
    if has_quotes(old, until + elapsed):
        return with_quotes_held(old, new, hold, shift, until, elapsed)
    warn_of_no_quotes(old.name)
    if callable(shift):
        raise CorrModelsError(f"{old.name} has no implied vols to shift by expiry and strike")
    table = old.vol
    check_above_zero(old.name, max(table(t, old.forward(t)).item() for t in (0.0, until / 2)) + shift)
    vol = LocalVol(np.maximum(table.times - elapsed, 0), table.levels, np.maximum(table.vols + shift, 0))
    return dataclasses.replace(new, vol=vol, surface=None)


def _moved_index(market: Market, index: Asset, assets: list[Asset], hold: str, shifts: Shifts, until: float) -> Asset:
    if shifts.index_vols is None and tuple(assets) == market.assets:
        return index
    elapsed, end = shifts.elapsed, max(until, index.growth.times[-1])

    def basket(members: Any, t: ArrayLike) -> Array:
        return np.stack([asset.forward(t) for asset in members], axis=-1) @ market.index_units

    paid = np.array([each.time for asset in market.assets for each in asset.dividends])
    times = np.concatenate([np.linspace(0, end + 1, 50), index.growth.times, paid - _EVE, paid]) - elapsed
    times = np.unique(times[times > SAME_TIME])
    times = times[np.diff(times, append=np.inf) > _EVE / 2]
    today, *ratios = basket(assets, np.append(0, times)) / basket(market.assets, np.append(0, times) + elapsed)
    growth = Curve(times, index.growth(times + elapsed) / index.growth(elapsed) * ratios / today)
    dividends = [dataclasses.replace(each, cash=each.cash * today) for each in index.dividends]
    scaled = dataclasses.replace(index, spot=index.spot * today, dividends=dividends)
    new = _carried(scaled, scaled.spot * float(index.growth(elapsed)), growth, elapsed)
    if not has_vols(index) or not (shifts.spots or shifts.index_vols is not None or _moves_carry(shifts)):
        return new
    return _with_vols(index, new, hold, shifts.index_vols or 0.0, until, elapsed)


def _moves_carry(shifts: Shifts) -> bool:
    return shifts.roll or shifts.rate is not None or bool(shifts.dividend_yields)


def own_fit(process: Process) -> MarketSummary | None:
    """How it was fitted to the index's vols. A blend that does not say is taken for a particle fit."""
    summary = summary_of(process)
    if summary is None and type(process) is BlendedCorrelation:
        return MarketSummary(None, "particle", process.times[-1:], {"seed": 0})
    return summary if summary and summary.method != "from_swaps" else None


def _parts(process: Process) -> dict[str, CorrelationProcess]:
    return {name: part for name, part in process.parameters().items() if isinstance(part, CorrelationProcess)}


def index_fits(process: Process) -> list[MarketSummary]:
    """Its own fit to the index's vols, or else those of the processes that it is built on."""
    own = own_fit(process)
    return [own] if own else [fit for part in _parts(process).values() for fit in index_fits(part)]


def can_refit(process: Process, market: Market) -> bool:
    """Whether it was fitted to index vols that ``market`` has. Warns if it was, and the market lacks them."""
    fits = index_fits(process)
    for fit in fits:
        has_members = not fit.names or set(fit.names) == set(market.names)
        if not (has_members and (has_vols(market.index) or "vol" in fit.options)):
            warn(
                f"this {type(process).__name__} was fitted to the index's vols, but the market has no quotes of that "
                "index to hold, so the correlation model is held; give the market its index and all of its members"
            )
            return False
    return bool(fits)


def refitted(
    process: Any, market: Market, moved: Market, hold: str, shifts: Shifts, workers: int | None = None
) -> CorrelationProcess:
    """``process``, of ``market``, fitted to ``moved`` on its own seed. A particle fit keeps its base."""
    fit = own_fit(process)
    if fit is None:
        parts = {name: part for name, part in _parts(process).items() if index_fits(part)}
        again = {name: refitted(part, market, moved, hold, shifts, workers) for name, part in parts.items()}
        return process.replace(**again) if again else process
    maturities = fit.maturities[fit.maturities > shifts.elapsed + SAME_TIME] - shifts.elapsed
    options, domestic = {**fit.options, "workers": workers}, _without_quantos(moved)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* was fitted to another market")  # the base
        if fit.method == "particle":
            return calibration.particle(domestic, maturities, process.base, **options).process
    if fit.method == "parametric":
        return calibration.parametric(domestic, maturities, **options).process
    moneyness, shift = options.get("moneyness", 1.0), shifts.index_vols or 0.0
    if "vol" in options:
        options["vol"] += shift(fit.horizon, np.array([moneyness])).item() if callable(shift) else shift
    if hold == "strike":  # it stays with the option that it was fitted to
        options["moneyness"] = moneyness * float(market.index_forward(fit.horizon) / moved.index_forward(maturities[0]))
    return calibration.implied_constant(domestic, maturities[0], **options).process


def _without_quantos(market: Market) -> Market:
    """The index's options are in its own currency."""
    if not any(asset.quanto for asset in market.assets):
        return market
    index = market.index and dataclasses.replace(market.index, quanto=None)
    assets = [dataclasses.replace(asset, quanto=None) for asset in market.assets]
    return market.replace(assets=assets, index=index, index_level=market.index_level)


def with_market(generator: PathGenerator, market: Market, process: Process) -> PathGenerator:
    """A move is no reason to say that a process was fitted to another market."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* was fitted to another market")
        return generator.replace(market=market, process=process)


def moved_generator(generator: PathGenerator, hold: str, shifts: Shifts, until: float) -> PathGenerator:
    """Move the market, and fit again what was fitted to its index. ``until`` is the last date to be priced.

    A trade that starts today would be struck at the moved spots, unless it is given today's as fixings.
    """
    market, process = generator.market, generator.process
    moved = moved_market(market, hold, shifts, max([until, *(fit.horizon for fit in index_fits(process))]))
    if can_refit(process, market):
        process = refitted(process, market, moved, hold, shifts)
    return with_market(generator, moved, process)
