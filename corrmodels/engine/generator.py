"""A market and a correlation process, ready to simulate."""

from collections.abc import Iterable
from typing import Any

import xarray as xr

from corrmodels._errors import CorrModelsError
from corrmodels.engine.plan import Discretisation
from corrmodels.engine.process import Process
from corrmodels.engine.recording import record_paths
from corrmodels.engine.scheme import Scheme
from corrmodels.market.market import Market


class PathGenerator:
    """Joint paths of a market's assets and of their correlation.

    With ``scheme`` and ``dt`` left out, the library picks accurate ones; the default scheme also shortens a
    ``dt`` that is too coarse for it. A named scheme takes the steps asked for, and warns if they are too coarse.
    """

    def __init__(
        self,
        market: Market,
        process: Process,
        scheme: Scheme | None = None,
        dt: float | None = None,
    ) -> None:
        if not isinstance(market, Market):
            raise CorrModelsError(f"market must be a Market, not a {type(market).__name__}")
        if isinstance(process, type) or not hasattr(process, "bind"):
            raise CorrModelsError(
                f"process must be a CorrelationProcess, such as ConstantCorrelation(matrix), "
                f"not a {type(process).__name__}"
            )
        self._given = {"market": market, "process": process, "scheme": scheme, "dt": dt}
        self.discretisation = Discretisation(market, process.bind(market), scheme, dt, market.dim)
        process.check_fitted_market(market)

    @property
    def market(self) -> Market:
        assert self.discretisation.market is not None
        return self.discretisation.market

    @property
    def process(self) -> Process:
        """The process, with its assets in the market's order."""
        return self.discretisation.process

    @property
    def scheme(self) -> Scheme:
        return self.discretisation.scheme

    @property
    def dt(self) -> float | None:
        return self.discretisation.dt

    def replace(self, **changes: Any) -> "PathGenerator":
        """A generator with another ``market``, ``process``, ``scheme`` or ``dt``."""
        return PathGenerator(**{**self._given, **changes})

    def generate(
        self,
        times: Any,
        n_paths: int,
        seed: int | None = None,
        workers: int | None = None,
        *,
        record: str | Iterable[str] | None = None,
        lazy: bool = False,
    ) -> xr.Dataset:
        """``spot``, ``index_level`` and ``correlation`` by path and time.

        ``record`` names those to keep, and may add ``average_correlation``, the plain mean over pairs.
        ``lazy=True`` gives the same numbers as Dask arrays, for sets larger than memory.
        """
        return record_paths(self.discretisation, times, n_paths, seed, workers, record, lazy)

    def __repr__(self) -> str:
        return f"PathGenerator({self.market!r}, {self.process!r}, scheme={self.scheme!r}, dt={self.dt})"
