"""From a process's volatility to a local-vol table, with an account of anything that does not carry over."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError
from corrmodels.market.local_vol import LocalVol
from corrmodels_quantlib._days import Days, on_calendar_time, run_ends, term_vol
from corrmodels_quantlib._explicit import ExplicitVols, has_own_local_vol
from corrmodels_quantlib._fit import FLOOR, fit_local_vol, repriced_vols
from corrmodels_quantlib._smiles import (
    CHECKED_REACH,
    ONE_YEAR,
    BlackSurface,
    ImpliedTable,
    Smile,
    arbitrages,
)

_ALLOWED_MISS = 8e-4
"""Of the 0.1 vol point within which vanillas must reprice, the rest is left for the simulation's steps."""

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


@dataclass
class VolReader:
    """Reads one process's volatility. ``forwards`` are its forwards on each of ``days``."""

    name: str
    process: Any
    days: Days
    forwards: Array
    repair: bool
    remarks: Remarks

    def read(self) -> tuple[LocalVol, ImpliedTable | None]:
        handle, surface = self.process.blackVolatility(), None
        if handle:
            what = f"the vol surface of {self.name}"
            self.remarks.notes += self.days.check(handle, what)
            surface = BlackSurface(handle, self.days, self.forwards, what)
        if surface is None or has_own_local_vol(self.process, surface.clock[-1]):
            return self._explicit(surface)
        return self._fitted(surface) if surface.has_smile() else self._term(surface)

    def _term(self, surface: BlackSurface) -> tuple[LocalVol, ImpliedTable]:
        strike = float(np.clip(self.forwards[0], surface.lowest, surface.highest))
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
                f"{_points(moves.max())}"
            )
        ends = run_ends(np.diff(given), 1e-9 * np.diff(given).max())
        table = ImpliedTable(self.days.times[ends], [np.ones(1)] * ends.size, list(given[ends, None]))
        return term_vol(self.days, np.diff(accrued)), table

    def _fitted(self, surface: BlackSurface) -> tuple[LocalVol, ImpliedTable | None]:
        grid, smiles = surface.sample()
        found = list(arbitrages(smiles))
        serious = [each for each in found if each.size > _ALLOWED_ARBITRAGE[each.kind]]
        first = min(serious, key=lambda each: each.kind == "wing", default=None)
        if first and not self.repair:
            raise CorrModelsError(
                f"{self.name} has {_FAULTS[first.kind]} on {self.days.describe(first.day)} at strike "
                f"{first.strike:.6g}: {_CAUSES[first.kind]}. The surface's arbitrage reaches "
                f"{_points(max(each.size for each in serious))}; {_ADVICE}"
            )
        if surface.cut_wings:
            _, day, strike = min(surface.cut_wings)
            self.remarks.warnings.append(
                f"{self.name}: a far wing of its Black surface has arbitrage and is left out, such as beyond "
                f"strike {strike:.6g} on {self.days.describe(day)}; local vols continue from there"
            )
        vol, repriced = fit_local_vol(grid, smiles, self.forwards)
        vol = on_calendar_time(vol, self.days, surface.clock)
        checked = [smile.quoted & (smile.distances <= CHECKED_REACH) for smile in smiles]
        moves = f"implied vols move by up to {self._largest_miss(smiles, repriced, checked)}"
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
                f"{self.name}: the fit smooths over arbitrage of {_points(worst.size)} on "
                f"{self.days.describe(worst.day)} at strike {worst.strike:.6g}: "
                f"{_CAUSES[worst.kind]}; {moves}"
            )
        return vol, self._table(smiles)

    def _explicit(self, surface: BlackSurface | None) -> tuple[LocalVol, ImpliedTable | None]:
        handle, what = self.process.localVolatility(), f"the local vol of {self.name}"
        self.remarks.notes += self.days.check(handle, what)
        source = ExplicitVols(handle, self.days, self.forwards, what)
        vol, table = source.table(), None
        if source.holes:
            self._report_holes(sorted(source.holes))
        if surface is not None and surface.has_smile():
            grid, smiles = surface.sample()
            repriced = repriced_vols(vol, grid, smiles, self.forwards, source.clock)
            self._check_repricing(smiles, repriced, "explicit local vols")
            table = self._table(smiles)
        elif surface is not None:
            self.remarks.notes.append(f"{self.name}: its explicit local vol is used, and not its Black vol")
        if np.ptp(vol.vols, axis=1).max() < 1e-12:
            return term_vol(self.days, source.at_the_forward**2 * np.diff(source.clock)), table
        return on_calendar_time(vol, self.days, source.clock), table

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
        """Warn of a miss from 80% to 120% at one year, or of one worth as much at another time."""
        excessive = []
        for smile, vols in zip(smiles, repriced, strict=True):
            root_time = np.sqrt(self.days.times[smile.day])
            scaled = np.log(smile.moneyness) / root_time
            central = (scaled >= np.log(0.795)) & (scaled <= np.log(1.205))
            counts = (smile.followed | (abs(smile.day - ONE_YEAR) <= 3)) & (smile.distances <= CHECKED_REACH)
            excessive.append(central & counts & (np.abs(vols - smile.vols) * min(root_time, 1) > _ALLOWED_MISS))
        if any(mask.any() for mask in excessive):
            miss = self._largest_miss(smiles, repriced, excessive)
            self.remarks.warnings.append(f"{self.name}: its {source} miss its Black surface by {miss}")

    def _largest_miss(self, smiles: Sequence[Smile], repriced: Sequence[Array], checked: Sequence[Any]) -> str:
        misses = [np.abs(vols - smile.vols) * mask for smile, vols, mask in zip(smiles, repriced, checked, strict=True)]
        row = int(np.argmax([miss.max() for miss in misses]))
        smile, point = smiles[row], int(misses[row].argmax())
        return (
            f"{_points(misses[row][point])}, on {self.days.describe(smile.day)} at strike "
            f"{smile.forward * smile.moneyness[point]:.6g}"
            + ("" if smile.quoted[point] else ", where the surface is extrapolated")
        )

    def _table(self, smiles: Sequence[Smile]) -> ImpliedTable:
        times = self.days.times[[smile.day for smile in smiles]]
        return ImpliedTable(times, [s.moneyness for s in smiles], [s.variances for s in smiles])


def _points(vol: float) -> str:
    return f"{100 * vol:.2f} vol points"
