"""Everything about a simulation that is fixed before the paths."""

import functools
import math
import uuid
from typing import Any

import numpy as np

from corrmodels._checks import Array, is_built_in, number
from corrmodels._errors import CorrModelsError, warn
from corrmodels.engine.asset_tables import AssetTables
from corrmodels.engine.grid import EXACT, Resolution, deadlines_of, market_resolution, time_grid
from corrmodels.engine.held import Held, period_ends
from corrmodels.engine.process import Process
from corrmodels.engine.scheme import Scheme
from corrmodels.engine.skew_steps import refined_for_skew
from corrmodels.engine.variance_steps import check_steps
from corrmodels.market.market import Market

_LAST_RECEIVED: dict[str, AssetTables] = {}
"""A worker's tables for the plan that it last ran. They are large, so it builds them and does not get them sent."""


class Plan:
    """A process and its scheme on a time grid, with or without a market."""

    def __init__(
        self,
        market: Market | None,
        process: Process,
        scheme: Scheme,
        times: Array,
        dim: int,
        tables_of: "Plan | None" = None,
        left_out: frozenset[str] = frozenset(),
        by_level: bool = False,
    ) -> None:
        self.left_out = left_out
        """What its paths lack: the "index" if some members are missing, and "matrices" if the process runs ahead."""
        self.market, self.process, self.scheme, self.times, self.dim = market, process, scheme, times, dim
        self.n_steps = len(times) - 1
        self.n_normals = scheme.n_normals(process, dim)
        self.coefficients = scheme.plan(process, times, dim) if self.n_steps else []
        if len(self.coefficients) != self.n_steps:
            raise CorrModelsError(f"{scheme!r} planned {len(self.coefficients)} steps in place of {self.n_steps}")
        self.floats_per_path = 2 * dim + self.n_normals + scheme.state_size(process, dim)
        self.floats_per_path += 2 * len(market.stochastic_names) if market else 0
        self.token: str = tables_of.token if tables_of else uuid.uuid4().hex
        self.by_level: bool = tables_of.by_level if tables_of else by_level
        self.__dict__["tables"] = tables_of.tables if tables_of else market and AssetTables(market, times, by_level)

    def with_process(self, process: Process) -> "Plan":
        """The same steps and scheme for other parameters, so that both use the same random numbers."""
        self.scheme.check(process)
        return Plan(self.market, process, self.scheme, self.times, self.dim, self, self.left_out)

    def with_times(self, times: Array) -> "Plan":
        """The same steps with other lengths, for assets that bring their own tables."""
        return Plan(self.market, self.process, self.scheme, times, self.dim, self, self.left_out)

    def with_levels(self) -> "Plan":
        """The same, with vols tabulated by level even where they are flat."""
        if self.tables is None or self.tables.terms is not None:
            return self
        return Plan(self.market, self.process, self.scheme, self.times, self.dim, None, self.left_out, by_level=True)

    def traceable(self) -> "Plan | None":
        """One on the same steps whose scheme leaves a trace, if there is one."""
        scheme, process = self.scheme, self.process
        if is_built_in(scheme) and "matrices" not in self.left_out and scheme.longest_hold(process):
            scheme = scheme.with_hold(functools.partial(Held, ends=range(self.times.size)))
        if not (self.n_steps and is_built_in(scheme) and scheme.is_traceable(process)):
            return None
        if scheme is self.scheme:
            return self.with_levels()
        return Plan(self.market, process, scheme, self.times, self.dim, self, self.left_out).with_levels()

    @functools.cached_property
    def tables(self) -> AssetTables | None:
        if self.market is None:
            return None
        tables = _LAST_RECEIVED.get(self.token) or AssetTables(self.market, self.times, self.by_level)
        _LAST_RECEIVED.clear()
        _LAST_RECEIVED[self.token] = tables
        return tables

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "tables"}


class Discretisation:
    """A process with the user's choice of scheme and step, either of which may be left to the library."""

    left_out: frozenset[str] = frozenset()
    _narrowed: "tuple[list[int], Discretisation] | None" = None

    def __init__(
        self, market: Market | None, process: Process, scheme: Scheme | type[Scheme] | None, dt: float | None, dim: int
    ) -> None:
        self.market, self.process, self.dim = market, process, dim
        self.dt = None if dt is None else number(dt, "dt", positive=True)
        self.scheme_is_named = scheme is not None
        if scheme is None:
            scheme = process.checked_default_scheme()
        elif isinstance(scheme, type) and issubclass(scheme, Scheme):
            scheme = scheme()
        if not isinstance(scheme, Scheme):
            raise CorrModelsError(
                f"scheme must be a Scheme, such as corrmodels.schemes.FastSecondOrder(), not {scheme!r}"
            )
        scheme.check(process)
        self.scheme: Scheme = scheme

    def for_assets(self, places: list[int]) -> "Discretisation | None":
        """That of some assets alone, in a market without the index; None if they need the others."""
        market = self.market
        if market is None or self.scheme_is_named or len(places) == self.dim or not is_built_in(self.process):
            return None
        if (last := self._narrowed) and last[0] == places:  # its scheme's designs are cached with it
            return last[1]
        if (process := self.process.for_assets(places)) is None:
            return None
        assets = [market.assets[place] for place in places]
        part = Market(assets, market.discount, date=market.date, variance_correlation=market.variance_correlation)
        narrowed = Discretisation(part, process.bind(part), None, self.dt, part.dim)
        narrowed.left_out = frozenset({"index"})
        self._narrowed = places, narrowed
        return narrowed

    def plan(self, required: Array, maturities: Array | None = None, lives: Array | None = None) -> Plan:
        """The plan whose grid holds the ``required`` times. Default steps are finer before ``maturities``.

        ``lives``, the first and last times of trades that do not read the matrices, lets the process take longer
        steps than the assets.
        """
        times = self._grid(required, required[-1:] if maturities is None else maturities)
        ends = None if lives is None else self._period_ends(times, lives)
        scheme = self.scheme if ends is None else self.scheme.with_hold(functools.partial(Held, ends=ends))
        left_out = self.left_out if ends is None else self.left_out | {"matrices"}
        return Plan(self.market, self.process, scheme, times, self.dim, left_out=left_out)

    def _period_ends(self, times: Array, lives: Array) -> list[int] | None:
        if self.scheme_is_named or not is_built_in(self.scheme) or len(times) < 3 or self.dim == 1:
            return None
        longest = min(self.scheme.longest_hold(self.process), self.dt or math.inf)
        return period_ends(times, longest, lives, self.process.breakpoints()) if longest else None

    def _grid(self, required: Array, maturities: Array) -> Array:
        events = list(self.process.breakpoints())
        for asset in self.market.assets if self.market else ():
            events += [paid.time for paid in asset.dividends]
        if self.market and self.dt is None:
            events += self.market.step_guide.vol_jumps.tolist()
        required = np.append(required, [time for time in events if time < required.max()])
        deadlines = deadlines_of(required, maturities)
        times = self._accurate_grid(required, deadlines)
        if not self.market:
            return times
        if self.dt is None:
            return refined_for_skew(self.market.step_guide, times, deadlines, maturities)
        check_steps(self.market.step_guide, times)
        return times

    def _accurate_grid(self, required: Array, deadlines: Array) -> Array:
        if self.dt is None:
            wanted = self.process.resolution().finest(
                market_resolution(self.market.step_guide) if self.market else EXACT
            )
            times = time_grid(required, deadlines, wanted, slack=0.1)
        else:
            wanted = Resolution(self.dt, 1)
            times = time_grid(required, deadlines, wanted, slack=1e-9)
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
        return time_grid(required, deadlines, wanted.finest(Resolution(accurate, 1)), slack=1e-9)
