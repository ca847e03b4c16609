"""Local correlation."""

import copy
import datetime
import functools
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from corrmodels._checks import Array, array, number
from corrmodels._errors import CorrModelsError
from corrmodels.engine.grid import Resolution, increasing_times
from corrmodels.engine.scheme import Scheme
from corrmodels.engine.step import Step
from corrmodels.kernels.blend import look_up
from corrmodels.market.correlation import ROUNDING
from corrmodels.market.market import Market
from corrmodels.market.times import as_date
from corrmodels.models.catch_up import FOLLOWING, CatchUp
from corrmodels.models.one_factor import BaseVariance, FactorScheme, Mix, OneFactorProcess
from corrmodels.models.process import CorrelationProcess

_HIGHEST_LEVEL = 10.0
"""A table that starts above this is taken for one in percent or in index points."""


class LocalCorrelation(OneFactorProcess):
    """Correlation that is a function of time and of ``level``, the index over its value today.

    Every pair has correlation ``rho(t, level)``, between ``-1 / (d - 1)`` and 1, and a step costs O(d). On a
    ``base``, a matrix or any process, the correlation is ``(1 - rho) base + rho``, with ``rho`` between 0 and 1.

    ``rho`` is a function of one time in years and an array of levels; or a number; or a table with a row for
    each of ``times`` and a column for each of ``levels``, linear in both and flat outside. A DataFrame, or a
    DataArray over ``time`` and ``level``, brings its own times and levels. ``names`` labels a plain ``base``.
    """

    family = "local"

    def __init__(
        self,
        rho: Any,
        base: Any = None,
        *,
        times: Any = None,
        levels: Any = None,
        names: Sequence[str] | None = None,
    ) -> None:
        self._set_base(base, names)
        if isinstance(rho, pd.DataFrame | xr.DataArray) and rho.ndim == 2:
            if times is not None or levels is not None:
                raise CorrModelsError("rho is a labelled table, so leave out times and levels")
            rho, times, levels = _split_table(rho)
        self._set_times(times)
        self.levels = None if levels is None else _checked_levels(levels)
        self.rho: Any = rho if callable(rho) else array(rho, "rho")
        if np.ndim(self.rho):
            self._check_table()
        elif times is not None or levels is not None:
            raise CorrModelsError("times and levels apply only where rho is a table")
        elif not callable(rho):
            self.rho = number(rho, "rho", low=self._lowest(), high=1)

    def _lowest(self) -> float:
        return -1.0 if self.base is None else 0.0

    def _check_table(self) -> None:
        if self.times is None or self.levels is None:
            raise CorrModelsError("rho is a table, so give its times (rows) and levels (columns)")
        if self.rho.shape != (shape := (len(self.times), self.levels.size)):
            raise CorrModelsError(f"rho must have the shape {shape}, by time and level, not {self.rho.shape}")
        for k, m in np.argwhere((self.rho < self._lowest()) | (self.rho > 1)):
            raise CorrModelsError(f"rho[{k}, {m}] is {self.rho[k, m]:g}; it must lie between {self._lowest():g} and 1")

    def _set_times(self, times: Any) -> None:
        """Keep ``times``, and their years unless they hold dates, which must wait for a market."""
        self.times: list[Any] | None = None
        self.known_years: Array | None = np.zeros(0)
        if times is not None:
            given = np.atleast_1d(times if isinstance(times, np.ndarray) else np.array(times, dtype=object))
            self.times = [as_date(time, "times") or number(time, "times", low=0) for time in given]
            dated = any(isinstance(time, datetime.date) for time in self.times)
            self.known_years = None if dated else increasing_times(self.times, None, "times")

    @property
    def _years(self) -> Array:
        if self.known_years is None:
            raise CorrModelsError("times holds dates, so it needs a market: call bind(market), or use years")
        return self.known_years

    def rho_at(self, t: float, level: ArrayLike) -> Array:
        """``rho`` at ``t`` years, for any array of index levels over today's."""
        levels = array(level, "level")
        if (levels <= 0).any():
            raise CorrModelsError("level must be positive: it is the index over its value today")
        return self._rho(number(t, "t", low=0), levels.flatten()).reshape(levels.shape)

    def _rho(self, t: float, levels: Array) -> Array:
        if self.levels is None:
            values = np.asarray(self.rho(t, levels) if callable(self.rho) else self.rho, dtype=float)
            if values.shape not in ((), levels.shape):
                raise CorrModelsError(
                    f"rho must return a value for each level, or one for all, not the shape {values.shape}"
                )
            return np.full(levels.shape, values)
        place = float(np.interp(t, self._years, np.arange(len(self.rho))))
        before, after = self.rho[int(place)], self.rho[min(int(place) + 1, len(self.rho) - 1)]
        return look_up(levels, self.levels, before + place % 1 * (after - before))

    @property
    def _depends_on_index(self) -> bool:
        return not isinstance(self.rho, float)

    def _levels_on_paths(self, step: Step) -> Array:
        return step.index_ratio if self._depends_on_index else np.ones(step.n_paths)

    def rho_over_step(self, catch_up: CatchUp, step: Step, lowest: float = 0.0) -> Array:
        """For a scheme: each path's ``rho`` through the step. :meta private:"""
        by_level = functools.partial(self._checked_rho, step.time + step.dt / 2, step.dim, lowest)
        return catch_up.values(by_level, self._levels_on_paths(step), step.dt, lowest)

    def rho_on_paths(self, step: Step, lowest: float = 0.0) -> Array:
        """For a scheme: each path's ``rho`` at ``step.time``. One below ``lowest`` is an error."""
        return self._checked_rho(step.time, step.dim, lowest, self._levels_on_paths(step))

    def _checked_rho(self, t: float, dim: int, lowest: float, levels: Array) -> Array:
        rho = self._rho(t, levels)
        if rho.min() >= lowest and rho.max() <= 1:
            return rho
        for path in np.flatnonzero(~((rho >= lowest - ROUNDING) & (rho <= 1 + ROUNDING))):
            raise CorrModelsError(
                f"the local correlation is {rho[path]:.6g} at time {t:.6g} and level "
                f"{levels[path]:.6g}; in this model, on {dim} assets, it must lie in [{lowest:.6g}, 1]"
            )
        return np.clip(rho, lowest, 1)

    def resolution(self) -> Resolution:
        return super().resolution().finest(Resolution() if callable(getattr(self, "rho", None)) else FOLLOWING)

    def for_assets(self, places: list[int]) -> Self | None:
        on_process = isinstance(self.base, CorrelationProcess)
        return self._with_base_for(places) if on_process and not self._depends_on_index else None

    def default_scheme(self) -> Scheme[Self, Any]:
        return self._scheme_on_base(LocalEuler())

    def bind(self, market: Market) -> Self:
        bound = super().bind(market)
        if self.times is not None:
            bound = copy.copy(bound)
            bound.known_years = increasing_times(self.times, market.date, "times")
        return bound


def _split_table(table: pd.DataFrame | xr.DataArray) -> tuple[Any, Any, Any]:
    if isinstance(table, pd.DataFrame):
        frame = table
    elif set(table.dims) == {"time", "level"}:
        frame = table.transpose("time", "level").to_pandas()
    else:
        raise CorrModelsError(f"rho must have the dimensions time and level, not {table.dims}")
    return frame.to_numpy(), list(frame.index), frame.columns


def _checked_levels(values: Any) -> Array:
    levels = array(values, "levels", ndim=1)
    if levels.size < 2 or (np.diff(levels) <= 0).any() or not 0 < levels[0] < _HIGHEST_LEVEL:
        raise CorrModelsError(
            "levels must be two or more increasing, positive ratios of the index to today's: 0.8 for 80%"
        )
    return levels


class LocalEuler(FactorScheme[LocalCorrelation, CatchUp]):
    """Takes a local correlation at the middle of each step in time. It follows the index by ``CatchUp``."""

    weak_order = 2.0
    family = "local"

    def start(self, process: LocalCorrelation, step: Step) -> CatchUp:
        state = CatchUp()
        self._rho(process, state, step)  # refuses a bad value today
        return state

    def _lowest(self, process: LocalCorrelation, dim: int) -> float:
        return -1 / max(dim - 1, 1) if process.base is None else 0.0

    def _rho(self, process: LocalCorrelation, state: CatchUp, step: Step) -> Array:
        return process.rho_on_paths(step, self._lowest(process, step.dim))

    def move(self, process: LocalCorrelation, state: CatchUp, step: Step, mix: Mix, variance: BaseVariance) -> None:
        mix(process.rho_over_step(state, step, self._lowest(process, step.dim)))
        if step.trace:
            step.trace.follows(*state.latest, step.shocks.T, two_sided=False)

    def is_traceable(self, process: LocalCorrelation) -> bool:
        return True
