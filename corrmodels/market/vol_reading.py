"""From another library's volatility to a local-vol table, with an account of anything that does not carry over."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError
from corrmodels.market.arbitrage import Arbitrage, arbitrages
from corrmodels.market.asset import Asset
from corrmodels.market.days import DayGrid, on_calendar_time, run_ends, term_vol
from corrmodels.market.dupire import time_values
from corrmodels.market.explicit_vols import ExplicitVols, VolFunction
from corrmodels.market.fit_criteria import FLOOR
from corrmodels.market.implied_table import (
    ImpliedTable,
    excessive_miss,
    fit_smiles,
    largest_miss,
    vol_points,
    vols_at_points,
)
from corrmodels.market.local_vol import LocalVol
from corrmodels.market.smiles import CHECKED_REACH, BlackSurface, Smile

_ALLOWED_ARBITRAGE = {"calendar": 2e-4, "butterfly": 1e-3, "wing": 0.02}
"""In vol. Interpolation between sound quotes leaves less: each concave kink of a bilinear surface is some."""

_FAULTS = {"calendar": "negative local variance", "butterfly": "negative local variance", "wing": "arbitrage"}
_CAUSES = {
    "wing": "the smile is too steep there for any distribution of the spot",
    "calendar": "total variance falls with time there",
    "butterfly": "call prices are not convex in the strike there",
}
_ADVICE = "mend the surface, shorten the horizon, or pass repair=True"


@dataclass
class Remarks:
    """What a reading has to say. Notes go into the market; warnings go there and are also raised."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def with_vols(
    asset: Asset,
    days: DayGrid,
    remarks: Remarks,
    variances: VolFunction | None = None,
    local_vols: VolFunction | None = None,
    *,
    repair: bool = False,
    vol_is_implied: bool = False,
) -> Asset:
    """``asset`` with ``local_vols``, or else with those that reprice the total Black ``variances`` on its forwards.

    Arbitrage is an error unless ``repair`` is set. What does not carry over is added to ``remarks``.
    """
    surface = (
        None
        if variances is None
        else BlackSurface(
            variances.at,
            variances.what,
            asset,
            days,
            variances.clock,
            variances.lowest,
            variances.highest,
            variances.last_quoted,
        )
    )
    return _Reader(asset, days, repair, vol_is_implied, remarks).read(surface, local_vols)


@dataclass
class _Reader:
    asset: Asset
    days: DayGrid
    repair: bool
    vol_is_implied: bool
    remarks: Remarks

    @property
    def name(self) -> str:
        return self.asset.name

    def read(self, surface: BlackSurface | None, local_vols: VolFunction | None) -> Asset:
        if local_vols is not None:
            (vol, table), implied = self._explicit(local_vols, surface and _without_dividends(surface)), False
            if table and self.asset.dividends:
                self.remarks.warnings.append(
                    f"{self.name}: its explicit local vols are taken as those of the spot between dividends, as in "
                    "QuantLib's finite-difference engine, so its vanillas can differ from its Black surface"
                )
        elif surface is None:
            raise CorrModelsError(f"{self.name} needs variances or local_vols")
        elif surface.has_smile():
            (vol, table), implied = self._fitted(surface), True
        else:
            # A grid of quotes ends at some strike, even where they are all alike.
            (vol, table), implied = self._term(surface), self.vol_is_implied or surface.highest < 1e100
        table = table if implied or not self.asset.dividends else None
        return replace(self.asset, vol=vol, surface=table, vol_is_implied=implied)

    def _term(self, surface: BlackSurface) -> tuple[LocalVol, ImpliedTable]:
        strike = float(np.clip(self.asset.spot, surface.lowest, surface.highest))
        given = surface.daily_variances(strike)
        for day in np.flatnonzero(~(given >= 0)):
            surface.refuse(int(day), strike, given[day])
        accrued = np.maximum.accumulate(given)
        falling = np.flatnonzero(accrued - given > 1e-12)
        if falling.size and not self.repair:
            raise CorrModelsError(
                f"{self.name} has negative local variance on {self.days.describe(falling[0])} at strike "
                f"{strike:.6g}, as at every strike: {_CAUSES['calendar']}; {_ADVICE}"
            )
        if falling.size:
            least = min(FLOOR**2, (given[1:] / self.days.times[1:]).max() / 100) * self.days.times
            accrued = np.maximum.accumulate(given - least) + least
            moves = (np.sqrt(accrued) - np.sqrt(given))[1:] / np.sqrt(self.days.times[1:])
            self.remarks.warnings.append(
                f"{self.name}: repaired negative local variance from {self.days.describe(falling[0])} to "
                f"{self.days.describe(falling[-1])}, at every strike, by holding the local vol at "
                f"{FLOOR:.0%} or less until the curve catches up; implied vols rise by up to "
                f"{vol_points(moves.max())}"
            )
        ends = run_ends(np.diff(given), 1e-9 * np.diff(given).max())
        table = ImpliedTable.flat(self.days.times[ends], given[ends])
        return term_vol(self.days, np.diff(accrued)), table

    def _fitted(self, surface: BlackSurface) -> tuple[LocalVol, ImpliedTable | None]:
        grid, smiles = surface.sample()
        found = list(arbitrages(smiles))
        serious = _serious(found)
        if serious and self.asset.dividends and not _serious(arbitrages(_without_dividends(surface).sample()[1])):
            serious = []  # the surface is sound in itself, so the fit comes as close as it can and reports the rest
        first = min(serious, key=lambda each: each.kind == "wing", default=None)
        if first and not self.repair:
            raise CorrModelsError(
                f"{self.name} has {_FAULTS[first.kind]} on {self.days.describe(first.day)} at strike "
                f"{first.strike:.6g}: {_CAUSES[first.kind]}. The surface's arbitrage reaches "
                f"{vol_points(max(each.size for each in serious))}; {_ADVICE}"
            )
        if surface.cut_wings:
            _, day, strike = min(surface.cut_wings)
            self.remarks.warnings.append(
                f"{self.name}: a far wing of its Black surface has arbitrage and is left out, such as beyond "
                f"strike {strike:.6g} on {self.days.describe(day)}; local vols continue from there"
            )
        if surface.ended_wings:
            _, day, strike = min(surface.ended_wings)
            self.remarks.notes.append(
                f"{self.name}: its Black surface has no vols beyond some strikes, such as {strike:.6g} on "
                f"{self.days.describe(day)}; local vols continue from there"
            )
        vol, repriced = fit_smiles(surface, grid, smiles)
        checked = [smile.quoted & (smile.distances <= CHECKED_REACH) for smile in smiles]
        moves = f"implied vols move by up to {largest_miss(self.days, smiles, repriced, checked)}"
        if first:
            strikes = [each.strike for each in serious]
            self.remarks.warnings.append(
                f"{self.name}: repaired {_FAULTS[first.kind]} from {self.days.describe(serious[0].day)} to "
                f"{self.days.describe(serious[-1].day)}, worst at strikes from {min(strikes):.6g} to "
                f"{max(strikes):.6g}, by fitting the closest local vols of at least {FLOOR:.0%}; {moves}"
            )
            return vol, None
        self._check_repricing(smiles, repriced, "fitted local vols")
        worst = max(found, key=lambda each: each.size, default=None)
        if worst and worst.size > 1e-4:
            (self.remarks.warnings if worst.size > 1e-3 else self.remarks.notes).append(
                f"{self.name}: the fit smooths over arbitrage of {vol_points(worst.size)} on "
                f"{self.days.describe(worst.day)} at strike {worst.strike:.6g}: "
                f"{_CAUSES[worst.kind]}; {moves}"
            )
        return vol, ImpliedTable.sampled(surface, smiles)

    def _explicit(self, given: VolFunction, surface: BlackSurface | None) -> tuple[LocalVol, ImpliedTable | None]:
        plain = replace(self.asset, dividends=())
        source = ExplicitVols(given, self.days, plain.forward(self.days.times))
        vol, table = source.table(), None
        if source.holes:
            self._report_holes(sorted(source.holes))
        if surface is not None and surface.has_smile():
            grid, smiles = surface.sample()
            times = self.days.times[[smile.day for smile in smiles]]
            history = time_values(vol, plain, grid, times, lambda t: np.interp(t, self.days.times, given.clock))
            self._check_repricing(smiles, vols_at_points(smiles, history), "explicit local vols")
            table = ImpliedTable.sampled(surface, smiles)
        elif surface is not None:
            self.remarks.notes.append(f"{self.name}: its explicit local vol is used, and not its Black vol")
        if np.ptp(vol.vols, axis=1).max() < 1e-12:
            return term_vol(self.days, source.at_the_forward**2 * np.diff(given.clock)), table
        return on_calendar_time(vol, self.days, given.clock), table

    def _report_holes(self, holes: list[tuple[int, float]]) -> None:
        (first, level), levels = holes[0], [level for _, level in holes]
        if not self.repair:
            raise CorrModelsError(
                f"{self.name} has negative local variance, or no usable local vol, on "
                f"{self.days.describe(first)} at strike {level:.6g}; {_ADVICE}"
            )
        self.remarks.warnings.append(
            f"{self.name}: repaired {len(holes)} unusable local vols from {self.days.describe(first)} to "
            f"{self.days.describe(holes[-1][0])}, at strikes from {min(levels):.6g} to {max(levels):.6g}, "
            "by interpolating between their neighbours"
        )

    def _check_repricing(self, smiles: Sequence[Smile], repriced: Sequence[Array], source: str) -> None:
        if miss := excessive_miss(self.days, smiles, repriced):
            self.remarks.warnings.append(f"{self.name}: its {source} miss its Black surface by {miss}")


def _without_dividends(surface: BlackSurface) -> BlackSurface:
    return replace(surface, asset=replace(surface.asset, dividends=()))


def _serious(found: Iterable[Arbitrage]) -> list[Arbitrage]:
    return [each for each in found if each.size > _ALLOWED_ARBITRAGE[each.kind]]
