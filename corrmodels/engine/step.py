"""What a process or a scheme sees of one time step."""

from functools import cached_property
from typing import Any, Protocol

import numpy as np

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError
from corrmodels.engine.trace import Trace
from corrmodels.kernels.lanes import aligned_zeros
from corrmodels.market.market import Market


class Assets(Protocol):
    """What a step reads of its block's assets."""

    market: Market
    read_by_process: bool

    @property
    def spots(self) -> Array: ...

    @property
    def index_level(self) -> Array: ...

    def local_vols(self) -> Array: ...

    def index_exposures(self) -> tuple[Array, Array]: ...


class Step:
    """The step from ``time`` to ``time + dt``, for one block of ``n_paths`` paths of ``dim`` assets.

    The engine makes one for each block and moves it along. Arrays have the path first; their transposes are
    the contiguous arrays that kernels take.

    - ``number`` counts steps from 0, and ``coefficients`` is what ``Scheme.plan`` gave for this one.
    - ``rng`` is the block's NumPy generator, for a process's own noise. Kernels use ``streams`` for it.
    - ``normals`` are the independent Gaussians of this step, which ``Scheme.advance`` mixes into ``shocks``.
    - ``variances`` is None unless a scheme sets it, in place of the squares of the assets' local vols.
    - ``market`` is None in ``CorrelationProcess.simulate``, which has no assets.
    """

    time: float
    dt: float
    number: int
    coefficients: Any
    trace: Trace | None = None
    """Set where risk will sweep back through a scheme that ``is_traceable``."""

    def __init__(
        self,
        dim: int,
        n_normals: int,
        streams: np.ndarray,
        seed: np.random.SeedSequence,
        assets: Assets | None,
    ) -> None:
        self.dim = dim
        self.n_paths: int = streams.shape[1]
        self.streams = streams
        self.normals: Array = aligned_zeros((n_normals, self.n_paths)).T
        self.shocks: Array = aligned_zeros((dim, self.n_paths)).T
        self.variances: Array | None = None
        self.variance_noise: Array | None = None
        self.market: Market | None = assets.market if assets else None
        self._seed, self._assets = seed, assets

    def without_assets(self, n_normals: int) -> "Step":
        """A step on the same paths, for a process that runs alone. :meta private:"""
        alone = Step(self.dim, n_normals, self.streams, self._seed, None)
        alone.number, alone.time, alone.dt, alone.coefficients = self.number, self.time, self.dt, None
        return alone

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self._seed)

    @property
    def spots(self) -> Array:
        """The spots at ``time``, by path and asset."""
        return self._read_assets().spots

    @property
    def local_vols(self) -> Array:
        """The assets' vols over this step, by path and asset."""
        return self._read_assets().local_vols()

    @property
    def index_level(self) -> Array:
        """The index at ``time``, by path."""
        return self._read_assets().index_level

    @property
    def index_ratio(self) -> Array:
        """The index at ``time`` over its level today, by path."""
        assets = self._read_assets()
        return assets.index_level / assets.market.index_level

    def index_exposures(self) -> tuple[Array, Array]:
        """Each asset's part of the index's vol, and its variance under correlations of 1 and 0. :meta private:"""
        return self._read_assets().index_exposures()

    def _read_assets(self) -> Assets:
        if self._assets is None:
            raise CorrModelsError(
                "this process depends on the assets, so it needs a market: "
                "use PathGenerator(market, process).generate in place of simulate"
            )
        self._assets.read_by_process = True
        return self._assets
