"""The base class of correlation processes."""

import inspect
from abc import ABC
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, Generic, Self, cast

import xarray as xr

from corrmodels._checks import Array, is_built_in, listing, one_of, whole_number
from corrmodels._errors import CorrModelsError, warn
from corrmodels._labels import Names
from corrmodels._limits import MAX_ASSETS
from corrmodels.engine.grid import Resolution
from corrmodels.engine.plan import Discretisation
from corrmodels.engine.recording import record_paths
from corrmodels.engine.scheme import Scheme, StateT
from corrmodels.engine.step import Step
from corrmodels.market.market import Market
from corrmodels.market.summary import MarketSummary, summary_of


class CorrelationProcess(ABC, Generic[StateT]):
    """What correlation does: validated parameters and closed forms. A scheme says how it is stepped.

    A subclass in plain NumPy overrides ``start``, ``evolve`` and ``correlation``. One with a scheme of its own
    overrides ``default_scheme``. Either keeps its constructor's arguments as attributes of the same names.
    ``CorrelationProcess[MyState]`` types the state.
    """

    family: ClassVar[str | None] = None
    """Schemes of the same ``family`` apply to it."""

    dim: int | None = None
    """The number of assets, or None to take it from the market."""

    names: Names | None = None
    """The assets' names, where the inputs had labels."""

    fitted_to: MarketSummary | None = None
    """The market, ``method``, ``maturities`` and ``options`` of the fit that gave it, if one did."""

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        if not (cls._overrides("correlation") or cls._overrides("default_scheme")):
            raise TypeError(f"{cls.__name__} is abstract: override correlation, or default_scheme")
        return super().__new__(cls)

    @classmethod
    def _overrides(cls, method: str) -> bool:
        return getattr(cls, method) is not getattr(CorrelationProcess, method)

    def start(self, step: Step) -> StateT:
        """The state of ``step.n_paths`` paths at time 0: anything that the other two methods understand."""
        return cast(StateT, None)

    def evolve(self, state: StateT, step: Step) -> StateT:
        """The state at ``step.time + step.dt``, with noise from ``step.rng``."""
        return state

    def correlation(self, state: StateT, step: Step) -> Array:
        """The matrices at ``step.time``: one for each path, or one for all."""
        raise NotImplementedError(f"{type(self).__name__} leaves its matrices to a scheme")

    def default_scheme(self) -> Scheme[Self, Any]:
        """The scheme that is used when the user names none."""
        return OwnSteps()

    def checked_default_scheme(self) -> Scheme:
        """:meta private:"""
        scheme = self.default_scheme()
        unused = [method for method in ("start", "evolve", "correlation") if self._overrides(method)]
        if unused and is_built_in(scheme) and not isinstance(scheme, OwnSteps):
            raise CorrModelsError(
                f"{type(self).__name__} overrides {listing(unused)}, which its scheme {scheme!r} would ignore; "
                "subclass CorrelationProcess itself, or override default_scheme too"
            )
        return scheme

    def resolution(self) -> Resolution:
        """How fine default steps must be for this process; the market and the scheme may ask for finer."""
        return Resolution()

    def breakpoints(self) -> Sequence[float]:
        """Times at which parameters jump. Steps end there."""
        return ()

    def bind(self, market: Market) -> Self:
        """The process for this market's assets, in its order."""
        if self.names is not None and tuple(self.names) != market.names:
            return self._aligned(market.names)
        if self.dim not in (None, market.dim):
            raise CorrModelsError(f"{type(self).__name__} has {self.dim} assets, but the market has {market.dim}")
        return self

    def for_assets(self, places: list[int]) -> Self | None:
        """The bound process on these assets alone, or None if their law depends on the others. :meta private:"""
        return None

    def _aligned(self, names: Names) -> Self:
        raise CorrModelsError(
            f"{type(self).__name__} is for {listing(self.names or ())}, but the market has {listing(names)}; "
            "give it the market's assets in the market's order, or override bind"
        )

    def parameters(self) -> dict[str, Any]:
        """The constructor's arguments, by name."""
        names = inspect.signature(type(self).__init__).parameters
        return {name: getattr(self, name) for name in names if name in vars(self)}

    def replace(self, **changes: Any) -> Self:
        """The same process with other values of some arguments."""
        arguments = self.parameters()
        for name in changes:
            one_of(name, f"a parameter of {type(self).__name__}", arguments)
        for name, declared in list(inspect.signature(type(self).__init__).parameters.items())[1:]:
            if name not in arguments and declared.kind not in (declared.VAR_POSITIONAL, declared.VAR_KEYWORD):
                raise CorrModelsError(
                    f"{type(self).__name__} cannot be rebuilt: it must keep its argument {name!r} as self.{name}"
                )
        replaced = type(self)(**{**arguments, **changes})
        if summary := summary_of(self):
            replaced.fitted_to = summary
        return replaced

    def check_fitted_market(self, market: Market) -> None:
        """Warn if it was fitted to a market that differs materially from this one."""
        if (summary := summary_of(self)) is None:
            for part in self.parameters().values():
                if isinstance(part, CorrelationProcess):
                    part.check_fitted_market(market)
        elif differences := list(summary.differences(market)):
            of_date = f" of {summary.date}" if summary.date else ""
            warn(
                f"this {type(self).__name__} was fitted to another market{of_date}, and may not reprice this one's "
                f"quotes: {'; '.join(differences)}. Fit it again"
            )

    def simulate(
        self,
        times: Any,
        n_paths: int,
        scheme: Scheme | None = None,
        dt: float | None = None,
        seed: int | None = None,
        workers: int | None = None,
        *,
        dim: int | None = None,
        record: str | Iterable[str] | None = None,
        lazy: bool = False,
    ) -> xr.Dataset:
        """``correlation`` by path and time, with no assets. Other arguments are as in ``PathGenerator``.

        ``dim`` is the number of assets, for a process that has no size of its own.
        """
        if dim is None and self.dim is None:
            raise CorrModelsError(f"{type(self).__name__} takes its size from a market; give simulate a dim")
        size = whole_number(self.dim if dim is None else dim, "dim", low=1, high=MAX_ASSETS)
        if self.dim not in (None, size):
            raise CorrModelsError(f"dim is {size}, but {type(self).__name__} has {self.dim} assets")
        return record_paths(Discretisation(None, self, scheme, dt, size), times, n_paths, seed, workers, record, lazy)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({'' if self.dim is None else f'dim={self.dim}'})"


class OwnSteps(Scheme[CorrelationProcess[StateT], StateT]):
    """Calls the ``start``, ``evolve`` and ``correlation`` of a process written in plain NumPy."""

    def start(self, process: CorrelationProcess[StateT], step: Step) -> StateT:
        return process.start(step)

    def evolve(self, process: CorrelationProcess[StateT], state: StateT, step: Step) -> StateT:
        return process.evolve(state, step)

    def correlation(self, process: CorrelationProcess[StateT], state: StateT, step: Step) -> Array:
        return process.correlation(state, step)
