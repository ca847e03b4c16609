"""QuantLib's Heston processes, alone or with a leverage function."""

import dataclasses
import math
from typing import Any

import numpy as np
import QuantLib as ql

from corrmodels import Asset, CorrModelsError, Heston, LocalVol
from corrmodels.toolkit import MAX_VOL, Array, Remarks, VolFunction, number, with_vols
from corrmodels_quantlib._days import Days

_PAIR = "pass (heston_process, leverage_function), with any mixing factor as a third item"


class HestonSource:
    """A Heston process. ``stand_in`` is a Black-Scholes process that follows the same quote, curves and leverage."""

    def __init__(self, name: str, process: Any, leverage: Any = None, mixing: float = 1.0) -> None:
        if isinstance(process, ql.BatesProcess):
            raise CorrModelsError(f"the process of {name} is a BatesProcess, but assets do not jump")
        if isinstance(leverage, ql.LocalVolTermStructure):
            leverage = ql.LocalVolTermStructureHandle(leverage)
        if not isinstance(leverage, ql.LocalVolTermStructureHandle | None):
            raise CorrModelsError(
                f"the leverage of {name} must be a QuantLib LocalVolTermStructure, such as a HestonSLVMCModel's "
                f"leverageFunction(), not {type(leverage).__name__}"
            )
        self._name, self._leverage, self._rates = name, leverage, process.riskFreeRate()
        mixing = number(mixing, f"the mixing factor of {name}", low=0)
        try:
            model = ql.HestonModel(process)
            self._heston = Heston(model.v0(), model.kappa(), model.theta(), mixing * model.sigma(), model.rho())
        except (RuntimeError, CorrModelsError) as error:
            raise CorrModelsError(f"the Heston process of {name} has a parameter out of range: {error}") from error
        flat = ql.BlackConstantVol(0, ql.NullCalendar(), math.sqrt(model.theta()), self._rates.dayCounter())
        terms = process.s0(), process.dividendYield(), self._rates, ql.BlackVolTermStructureHandle(flat)
        self.stand_in = ql.GeneralizedBlackScholesProcess(*terms, *([] if leverage is None else [leverage]))

    def with_variance(self, asset: Asset, days: Days, remarks: Remarks, repair: bool) -> Asset:
        """Its time is that of its risk-free curve's day counter."""
        clock, scale = days.clock(self._rates), math.sqrt(self._heston.theta)
        what, limits = f"the leverage of {self._name}", (0.0, math.inf)
        if self._leverage is not None:
            remarks.notes += days.check(self._leverage, what)
            limits = self._leverage.minStrike(), self._leverage.maxStrike()

        def vol(time: float, level: float) -> float:
            """The leverage in units of vol, which the reader's tolerances suit."""
            return scale * (1.0 if self._leverage is None else self._leverage.localVol(float(time), float(level), True))

        table = with_vols(asset, days, remarks, None, VolFunction(vol, what, clock, *limits), repair=repair).vol
        if table.vols.max() > scale * MAX_VOL:
            remarks.notes.append(f"{what} is capped at {MAX_VOL:g}")
        leverage = LocalVol(table.times, table.levels, (table.vols / scale).clip(max=MAX_VOL))
        return dataclasses.replace(asset, heston=self._on_calendar_time(clock, days), leverage=leverage)

    def _on_calendar_time(self, clock: Array, days: Days) -> Heston:
        """The variance moves evenly, at the clock's mean speed, and keeps its covariance with the spot."""
        speeds, given = np.diff(clock) / np.diff(days.times), self._heston
        speed = speeds.mean()
        if np.allclose(speeds, 1, rtol=1e-9) or not speed:
            return given
        rho = given.rho * math.sqrt(speed) / np.sqrt(speeds).mean()
        if abs(rho) > 1.02:
            raise CorrModelsError(
                f"the Heston process of {self._name} stands still on too many days for a rho of {given.rho:g}; "
                "put its risk-free curve on a day counter of calendar days"
            )
        return Heston(given.v0, speed * given.kappa, given.theta, math.sqrt(speed) * given.sigma, np.clip(rho, -1, 1))


def heston_source(name: str, given: Any) -> HestonSource | None:
    """None for anything that is not of Heston's family."""
    if isinstance(given, ql.HestonSLVProcess | ql.HestonSLVMCModel | ql.HestonSLVFDMModel):
        lacking = "curves" if isinstance(given, ql.HestonSLVProcess) else "mixing factor"
        raise CorrModelsError(f"the {type(given).__name__} of {name} does not reveal its {lacking}; {_PAIR}")
    parts = given if isinstance(given, tuple | list) else [given]
    return HestonSource(name, *parts) if 0 < len(parts) <= 3 and isinstance(parts[0], ql.HestonProcess) else None
