"""A market from QuantLib processes."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import QuantLib as ql

from corrmodels import Asset, CorrModelsError, Dividend, LocalVol, Market, Quanto
from corrmodels.toolkit import (
    DAYS_PER_YEAR,
    Array,
    Remarks,
    Time,
    flag,
    number,
    one_of,
    timed_dividends,
    unique_names,
    warn,
    with_vols,
    year_fraction,
)
from corrmodels_quantlib._days import Days
from corrmodels_quantlib._heston import heston_source
from corrmodels_quantlib._vols import vol_functions

_DEFAULT_HORIZON = 10.0
_LONGEST_HORIZON = 100.0
_LONGEST_LAG = 2.0


def market(
    processes: Any,
    weights: Any = None,
    horizon: Time | None = None,
    *,
    index: Any = None,
    discount: Any = None,
    dividends: Mapping[str, Sequence[Any]] | None = None,
    quanto: Mapping[str, Quanto] | None = None,
    correlation: Any = None,
    repair: bool = False,
    vol_is_implied: bool = False,
    variance_correlation: Any = 0.0,
) -> Market:
    """Copy QuantLib processes into a ``Market``, as of QuantLib's evaluation date.

    ``processes`` maps names to any ``GeneralizedBlackScholesProcess``; a list is named ``S0``, ``S1`` and so
    on. ``horizon``, in years or as a date, is how far they are read: by default to the earliest last pillar,
    and at most ten years. ``index`` is the index's own process, for calibration. ``discount`` is the curve
    that discounts payments; it is needed when the assets' risk-free curves differ.

    ``dividends`` maps names to lists of ``ql.FixedDividend`` or ``corrmodels.Dividend``, on top of the
    process's dividend curve. ``quanto`` maps names to ``corrmodels.Quanto``; such an asset's process has its
    own currency's risk-free curve. A surface's vanillas reprice on the forward net of dividends. A flat vol or a
    term structure is that of the spot between dividends, unless ``vol_is_implied``.

    A name may have a ``HestonProcess``, or a tuple of one, its leverage function and any mixing factor.
    ``variance_correlation`` is as in ``Market``.

    Negative local variance is an error. With ``repair=True`` the closest sound vols are used instead, and a
    warning and ``Market.notes`` give the extent.
    """
    source = Source(
        processes,
        weights,
        index=index,
        discount=discount,
        dividends=dividends,
        quanto=quanto,
        correlation=correlation,
        repair=repair,
        vol_is_implied=vol_is_implied,
        variance_correlation=variance_correlation,
    )
    days = Days(*source.span(horizon))
    return source.assemble(days, {key: source.read(key, days) for key in source.processes})


@dataclass(frozen=True)
class Reading:
    """One process, copied."""

    asset: Asset
    discounts: Array
    clock: Array
    """The time of each day on its vol's day counter."""
    remarks: Remarks


@contextlib.contextmanager
def naming(what: str) -> Iterator[None]:
    """Give QuantLib's errors the name of what was being read."""
    try:
        yield
    except RuntimeError as error:
        raise CorrModelsError(f"QuantLib could not evaluate {what}: {error}") from error


class Source:
    """The QuantLib side of a market, whose processes can be read one at a time. The index's key is None."""

    def __init__(
        self,
        processes: Any,
        weights: Any = None,
        *,
        index: Any = None,
        discount: Any = None,
        dividends: Mapping[str, Sequence[Any]] | None = None,
        quanto: Mapping[str, Quanto] | None = None,
        correlation: Any = None,
        repair: bool = False,
        vol_is_implied: bool = False,
        variance_correlation: Any = 0.0,
    ) -> None:
        named = _named(processes)
        self.names = tuple(named)
        self.processes: dict[str | None, Any] = dict(named.items())
        if index is not None:
            self.processes[None] = index
        with naming("a Heston process"):
            self._hestons = {key: heston_source(key or "the index", each) for key, each in self.processes.items()}
        self.processes |= {key: source.stand_in for key, source in self._hestons.items() if source}
        for key, process in self.processes.items():
            if not isinstance(process, ql.GeneralizedBlackScholesProcess):
                raise CorrModelsError(
                    f"the process of {key or 'the index'} must be a QuantLib GeneralizedBlackScholesProcess, "
                    f"such as a BlackScholesMertonProcess, or a HestonProcess, not {type(process).__name__}"
                )
        if isinstance(discount, ql.YieldTermStructure):
            discount = ql.YieldTermStructureHandle(discount)
        if discount is not None and not isinstance(discount, ql.YieldTermStructureHandle):
            raise CorrModelsError(f"discount must be a QuantLib yield curve or its handle, not {discount!r}")
        repair, vol_is_implied = flag(repair, "repair"), flag(vol_is_implied, "vol_is_implied")
        self.vol_is_implied, self.variance_correlation = vol_is_implied, variance_correlation
        self.weights, self.discount, self.correlation, self.repair = weights, discount, correlation, repair
        self._given = dividends, quanto
        self.copy_mappings()

    def copy_mappings(self) -> None:
        """Take the dividends and quantos as the caller's mappings hold them now."""
        dividends, quanto = map(self._by_name, self._given, ("dividends", "quanto"))
        for name, terms in quanto.items():
            if not isinstance(terms, Quanto):
                raise CorrModelsError(f"quanto[{name!r}] must be a corrmodels.Quanto, not {terms!r}")
        self.dividends, self.quanto = dividends, quanto

    def _by_name(self, values: Any, what: str) -> dict[str | None, Any]:
        if values is not None and not isinstance(values, Mapping):
            raise CorrModelsError(f"{what} must be a mapping from asset names, not {type(values).__name__}")
        return {one_of(name, f"a name in {what}", self.names): each for name, each in (values or {}).items()}

    def span(self, horizon: Time | None) -> tuple[ql.Date, float]:
        """The evaluation date, and the years to read."""
        today = ql.Settings.instance().evaluationDate
        if horizon is None:
            return today, min(_DEFAULT_HORIZON, max(self._last_pillar() - today, 1) / DAYS_PER_YEAR)
        years = year_fraction(horizon, today.to_date(), "horizon")
        what = f"horizon, in years from the evaluation date {today.ISO()},"
        return today, number(years, what, positive=True, high=_LONGEST_HORIZON)

    def _last_pillar(self) -> ql.Date:
        with naming("the discount curve"):
            ends = [] if self.discount is None else [self.discount.maxDate()]
        for key, process in self.processes.items():
            with naming(f"the process of {key or 'the index'}"):
                vols = [process.blackVolatility()] if process.blackVolatility() else []
                curves = [process.riskFreeRate(), process.dividendYield(), process.localVolatility()]
                ends += [structure.maxDate() for structure in vols + curves]
        return min(ends)

    def read(self, key: str | None, days: Days) -> Reading:
        name, process, remarks = key or "index", self.processes[key], Remarks()
        with naming(f"the process of {name}"):
            spot = number(process.x0(), f"the spot of {name}", positive=True)
            rates = _read_curve(process.riskFreeRate(), f"the risk-free curve of {name}", days, remarks)
            yields = _read_curve(process.dividendYield(), f"the dividend curve of {name}", days, remarks)
            asset = Asset(
                name,
                spot,
                days.curve(yields / rates),
                LocalVol.flat(0.0),
                dividends=_dividends(self.dividends.get(key, ()), name, days),
                quanto=self.quanto.get(key),
                horizon=days.horizon,
            )
            if heston := self._hestons[key]:
                asset = heston.with_variance(asset, days, remarks, self.repair)
            else:
                vols = vol_functions(process, name, days, remarks)
                asset = with_vols(asset, days, remarks, *vols, repair=self.repair, vol_is_implied=self.vol_is_implied)
            clock = days.clock(process.localVolatility())
        for message in remarks.warnings:
            warn(message)
        return Reading(asset, rates, clock, remarks)

    def assemble(self, days: Days, readings: Mapping[str | None, Reading]) -> Market:
        remarks = Remarks()
        handle = self._common_curve(days, readings) if self.discount is None else self.discount
        with naming("the discount curve"):
            if self.discount is not None:
                remarks.notes += days.check(handle, "the discount curve")
            # Payments can lag the last observation, so this curve is read further than the rest.
            pillar = (handle.maxDate() - days.today) / DAYS_PER_YEAR
            paying = Days(days.today, max(min(days.horizon + _LONGEST_LAG, pillar), days.horizon))
            discount = paying.curve(paying.discounts(handle, "the discount curve"))
        _compare_clocks({name: readings[name].clock for name in self.names}, remarks)
        said = [*(readings[key].remarks for key in self.processes), remarks]
        return Market(
            [readings[name].asset for name in self.names],
            discount,
            weights=self.weights,
            date=days.today.to_date(),
            index=readings[None].asset if None in readings else None,
            correlation=self.correlation,
            notes=[message for each in said for message in each.warnings + each.notes],
            variance_correlation=self.variance_correlation,
        )

    def _common_curve(self, days: Days, readings: Mapping[str | None, Reading]) -> Any:
        advice = "pass the curve that discounts payments as discount="
        domestic = [name for name in self.names if name not in self.quanto]
        if not domestic:
            raise CorrModelsError(f"every asset is a quanto, so none has the payment's curve; {advice}")
        first = readings[domestic[0]].discounts
        for name in domestic[1:]:
            other = readings[name].discounts
            day = int(np.abs(other / first - 1).argmax())
            if abs(other[day] / first[day] - 1) > 1e-9:
                raise CorrModelsError(
                    f"the risk-free curves of {domestic[0]} and {name} differ: their discount factors on "
                    f"{days.describe(day)} are {first[day]:.9g} and {other[day]:.9g}; {advice}"
                )
        return self.processes[domestic[0]].riskFreeRate()


def _compare_clocks(clocks: Mapping[str, Array], remarks: Remarks) -> None:
    """Two assets that accrue variance on different days cannot realise all of their correlation."""
    names, roots = list(clocks), np.sqrt(np.diff(list(clocks.values())))
    sizes = np.linalg.norm(roots, axis=1)
    scale = np.outer(sizes, sizes)
    overlaps = np.divide(roots @ roots.T, scale, out=np.ones_like(scale), where=scale > 0)
    i, j = np.unravel_index(overlaps.argmin(), overlaps.shape)
    if overlaps[i, j] > 0.995:
        return
    message = (
        f"the vols of {names[i]} and {names[j]} accrue on different days, so on short steps their returns realise "
        f"as little as {overlaps[i, j]:.1%} of their correlation; put the vols on one day counter"
    )
    remarks.notes.append(message)
    if overlaps[i, j] < 0.95:
        warn(message)


def _named(processes: Any) -> dict[str, Any]:
    if isinstance(processes, ql.StochasticProcessArray):
        raise CorrModelsError("a StochasticProcessArray does not reveal its processes; pass them by name")
    vector = getattr(ql, "GeneralizedBlackScholesProcessVector", list)  # QuantLib 1.35 has none
    if isinstance(processes, list | tuple | vector):
        processes = {f"S{i}": process for i, process in enumerate(processes)}
    if not isinstance(processes, Mapping) or not processes:
        raise CorrModelsError(
            "processes must be a mapping from names to QuantLib processes, or a list of them, with at least "
            f"one; not {type(processes).__name__}"
        )
    names = unique_names(processes, "processes")
    if "" in names:
        raise CorrModelsError("processes has an empty name; each asset needs one")
    return dict(zip(names, processes.values(), strict=True))


def _read_curve(handle: Any, what: str, days: Days, remarks: Remarks) -> Array:
    remarks.notes += days.check(handle, what)
    return days.discounts(handle, what)


def _dividends(given: Any, name: str, days: Days) -> list[Dividend]:
    result = []
    for paid in given if hasattr(given, "__len__") else [given]:
        if isinstance(paid, Dividend):
            result.append(paid)
        elif not isinstance(paid, ql.Dividend):
            raise CorrModelsError(
                f"a dividend of {name} must be a ql.FixedDividend or a corrmodels.Dividend, not {paid!r}"
            )
        elif isinstance(paid, ql.FractionalDividend):
            raise CorrModelsError(
                f"QuantLib does not reveal the rate of the FractionalDividend of {name} on "
                f"{paid.date().ISO()}; pass corrmodels.Dividend(date, proportional=rate)"
            )
        else:
            result.append(Dividend(paid.date(), cash=paid.amount()))
    return timed_dividends(result, name, days.today.to_date())
