"""Keeping paths, in memory or as lazy Dask arrays."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from corrmodels._checks import Array, one_of
from corrmodels._errors import CorrModelsError, import_extra
from corrmodels.simulation.blocks import Block, Blocks, checked_paths
from corrmodels.simulation.execution import run_blocks
from corrmodels.simulation.grid import increasing_times, step_numbers
from corrmodels.simulation.memory import check_fits
from corrmodels.simulation.paths import Paths
from corrmodels.simulation.plan import Discretisation, Plan
from corrmodels.simulation.sampling import Sampling
from corrmodels.simulation.seeds import resolve_seed
from corrmodels.simulation.settings import run_settings

Dimensions = dict[str, tuple[str, ...]]
"""Variables, with their dimensions after ``path`` and ``time``."""

_OF_ASSETS: Dimensions = {"spot": ("asset",), "index_level": ()}
_ON_REQUEST = "average_correlation"
_CHUNK_FLOATS = 8_000_000


def _variables(choice: Discretisation, record: str | Iterable[str] | None) -> Dimensions:
    usual = {
        **(_OF_ASSETS if choice.market else {}),
        "correlation": ("asset", "asset2"),
        **choice.scheme.extra_variables(choice.process),
    }
    if record is None:
        return usual
    known = {**usual, _ON_REQUEST: ()}
    names = [one_of(name, "a name in record", known) for name in ([record] if isinstance(record, str) else record)]
    if not names:
        raise CorrModelsError("record must name at least one variable")
    if _ON_REQUEST in names and choice.dim == 1:
        raise CorrModelsError(f"{_ON_REQUEST} needs at least two assets")
    return {name: known[name] for name in names}


class _Recorder:
    def __init__(self, plan: Plan, seed: int, times: Array, shapes: dict[str, tuple[int, ...]]) -> None:
        self.plan, self.sampling, self.shapes = plan, Sampling(seed), shapes
        self.numbers = step_numbers(plan.times, times)

    def _read(self, paths: Paths, name: str) -> Array:
        if name == _ON_REQUEST:
            dim = self.plan.dim
            return paths.pair_sum((1 - np.eye(dim)) / (dim * (dim - 1)))
        if name == "spot":
            return paths.spots
        return getattr(paths, name) if name in ("index_level", "correlation") else paths.extra(name)

    def allocate(self, n_paths: int) -> dict[str, Array]:
        return {name: np.empty((n_paths, *shape)) for name, shape in self.shapes.items()}

    def fill(self, arrays: dict[str, Array], row: int, block: Block) -> None:
        paths = Paths(self.plan, self.sampling, block)
        for place, number in enumerate(self.numbers):
            paths.advance_to(number)
            for name, values in arrays.items():
                values[row : row + block.n_paths, place] = self._read(paths, name)[: block.n_paths]
        paths.check()

    def chunk(self, blocks: Blocks, numbers: range) -> dict[str, Array]:
        arrays = self.allocate(sum(blocks[number].n_paths for number in numbers))
        for number in numbers:
            self.fill(arrays, blocks[number].first - blocks[numbers[0]].first, blocks[number])
        return arrays


def _lazy_arrays(recorder: _Recorder, blocks: Blocks, floats_per_path: int) -> dict[str, Any]:
    dask = import_extra("dask", "dask", "lazy=True")
    arrays = import_extra("dask.array", "dask", "lazy=True")
    per_chunk = max(_CHUNK_FLOATS // (floats_per_path * blocks.size), 1)
    shared = dask.delayed(recorder, traverse=False)
    pieces: dict[str, list[Any]] = {name: [] for name in recorder.shapes}
    for first in range(0, len(blocks), per_chunk):
        numbers = range(first, min(first + per_chunk, len(blocks)))
        chunk = dask.delayed(_Recorder.chunk, traverse=False)(shared, dask.delayed(blocks, traverse=False), numbers)
        n_paths = min(per_chunk * blocks.size, blocks.n_paths - first * blocks.size)
        for name, shape in recorder.shapes.items():
            pieces[name].append(arrays.from_delayed(chunk[name], (n_paths, *shape), dtype=float))
    return {name: arrays.concatenate(parts) for name, parts in pieces.items()}


def record_paths(
    choice: Discretisation,
    times: Any,
    n_paths: int,
    seed: int | None,
    workers: int | None,
    record: str | Iterable[str] | None,
    lazy: bool,
) -> xr.Dataset:
    market = choice.market
    times = increasing_times(times, market.date if market else None, "times")
    if times[0] < 0:
        raise CorrModelsError(f"times must not be in the past, but the first is {times[0]:.6g} years")
    if market:
        market.check_horizon(times[-1], "the last of times")
    n_paths, seed, variables = checked_paths(n_paths), resolve_seed(seed), _variables(choice, record)
    shapes = {name: (len(times), *[choice.dim] * len(dims)) for name, dims in variables.items()}
    floats_per_path = sum(math.prod(shape) for shape in shapes.values())
    if not lazy:
        check_fits(
            n_paths * floats_per_path,
            f"{', '.join(variables)} on {n_paths:,} paths at {len(times):,} times",
            "keep less with record=, pass lazy=True for Dask arrays, or use price, which keeps no paths",
        )
    plan = choice.plan(times)
    recorder, blocks = _Recorder(plan, seed, times, shapes), Blocks.of(n_paths, plan.floats_per_path)
    if lazy:
        arrays = _lazy_arrays(recorder, blocks, floats_per_path)
    else:
        arrays = recorder.allocate(n_paths)
        run_blocks(lambda block: recorder.fill(arrays, block.first, block), lambda *_: None, blocks, workers=workers)
    names = market.names if market else choice.process.names
    labels = np.array(names, dtype=object) if names else np.arange(choice.dim)
    used = {dim for dims in variables.values() for dim in dims}
    return xr.Dataset(
        {name: (("path", "time", *dims), arrays[name]) for name, dims in variables.items()},
        coords={"time": times, **dict.fromkeys(sorted(used), labels)},
        attrs=run_settings(choice, plan, n_paths, seed),
    )
