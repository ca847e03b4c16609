"""Everything about a simulation that is fixed before the paths."""

import uuid
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from corrmodels._checks import Array, number
from corrmodels._errors import CorrModelsError, warn
from corrmodels.market.market import Market
from corrmodels.schemes.scheme import Scheme
from corrmodels.simulation.asset_tables import AssetTables
from corrmodels.simulation.grid import EXACT, Resolution, market_resolution, time_grid

if TYPE_CHECKING:
    from corrmodels.processes.process import CorrelationProcess

_LAST_RECEIVED: dict[str, AssetTables] = {}
"""A worker's tables for the plan that it last ran. They are large, so it builds them and does not get them sent."""


class Plan:
    """A process and its scheme on a time grid, with or without a market."""

    def __init__(
        self,
        market: Market | None,
        process: "CorrelationProcess",
        scheme: Scheme,
        times: Array,
        dim: int,
        tables_of: "Plan | None" = None,
    ) -> None:
        self.market, self.process, self.scheme, self.times, self.dim = market, process, scheme, times, dim
        self.n_steps = len(times) - 1
        self.n_normals = scheme.n_normals(process, dim)
        self.coefficients = scheme.plan(process, times, dim) if self.n_steps else []
        if len(self.coefficients) != self.n_steps:
            raise CorrModelsError(f"{scheme!r} planned {len(self.coefficients)} steps in place of {self.n_steps}")
        self.floats_per_path = 2 * dim + self.n_normals + scheme.state_size(process, dim)
        self._token: str = tables_of._token if tables_of else uuid.uuid4().hex
        self.__dict__["tables"] = tables_of.tables if tables_of else market and AssetTables(market, times)

    def with_process(self, process: "CorrelationProcess") -> "Plan":
        """The same steps and scheme for other parameters, so that both use the same random numbers."""
        self.scheme.check(process)
        return Plan(self.market, process, self.scheme, self.times, self.dim, self)

    @cached_property
    def tables(self) -> AssetTables | None:
        if self.market is None:
            return None
        tables = _LAST_RECEIVED.get(self._token) or AssetTables(self.market, self.times)
        _LAST_RECEIVED.clear()
        _LAST_RECEIVED[self._token] = tables
        return tables

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "tables"}


class Discretisation:
    """A process with the user's choice of scheme and step, either of which may be left to the library."""

    def __init__(
        self, market: Market | None, process: "CorrelationProcess", scheme: Any, dt: float | None, dim: int
    ) -> None:
        self.market, self.process, self.dim = market, process, dim
        self.dt = None if dt is None else number(dt, "dt", positive=True)
        self.scheme_is_named = scheme is not None
        if scheme is None:
            scheme = process._checked_default_scheme()
        elif isinstance(scheme, type) and issubclass(scheme, Scheme):
            scheme = scheme()
        if not isinstance(scheme, Scheme):
            raise CorrModelsError(
                f"scheme must be a Scheme, such as corrmodels.schemes.FastSecondOrder(), not {scheme!r}"
            )
        scheme.check(process)
        self.scheme: Scheme = scheme

    def plan(self, required: Array, maturities: Array | None = None) -> Plan:
        """The plan whose grid holds the ``required`` times. Default steps are finer before ``maturities``."""
        times = self._grid(required, required[-1:] if maturities is None else maturities)
        return Plan(self.market, self.process, self.scheme, times, self.dim)

    def _grid(self, required: Array, maturities: Array) -> Array:
        events = list(self.process.breakpoints())
        for asset in self.market.assets if self.market else ():
            events += [paid.time for paid in asset.dividends]
        if self.market and self.dt is None:
            events += self.market._vol_jumps.tolist()
        required = np.append(required, [time for time in events if time < required.max()])
        if self.dt is None:
            wanted = self.process.resolution().finest(market_resolution(self.market) if self.market else EXACT)
            times = time_grid(required, maturities, wanted, slack=0.1)
        else:
            wanted = Resolution(self.dt, 1)
            times = time_grid(required, maturities, wanted, slack=1e-9)
        if len(times) == 1:
            return times
        longest = float(np.diff(times).max()) * (1 - 1e-9)  # a step at the very limit must not fail by rounding
        judge = self.scheme.accurate_step_with_assets if self.market else self.scheme.accurate_step
        accurate = judge(self.process, longest)
        if accurate >= longest:
            return times
        if self.scheme_is_named and self.dt is not None:
            warn(
                f"steps of {longest:.3g} years are too coarse for {self.scheme!r} with these parameters, and "
                f"results may be biased; use dt={accurate:.3g} or less, or leave scheme out"
            )
            return times
        return time_grid(required, maturities, wanted.finest(Resolution(accurate, 1)), slack=1e-9)
