"""Keeping paths, in memory or as lazy Dask arrays."""

import functools
import math
import operator
import uuid
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from corrmodels._checks import Array, one_of
from corrmodels._errors import CorrModelsError, import_extra
from corrmodels._plugin_files import Portable
from corrmodels.engine.blocks import Block, Blocks, checked_paths
from corrmodels.engine.execution import run_blocks
from corrmodels.engine.grid import increasing_times, step_numbers
from corrmodels.engine.memory import check_fits
from corrmodels.engine.paths import Paths
from corrmodels.engine.plan import Discretisation, Plan
from corrmodels.engine.sampling import Sampling
from corrmodels.engine.seeds import resolve_seed
from corrmodels.engine.settings import run_settings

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

    def fill(self, arrays: dict[str, Array], block: Block, wanted: range) -> None:
        """Write those of the block's paths that are ``wanted``. Row 0 of the arrays is the first wanted path."""
        first, end = max(block.first, wanted.start), min(block.first + block.n_paths, wanted.stop)
        # A path's own streams follow from its number, so part of a block can run alone. Noise from
        # ``step.rng`` belongs to the whole block, which must then run to give the same numbers.
        for run in (Block(first, end - first), block):
            paths = Paths(self.plan, self.sampling, run)
            for place, number in enumerate(self.numbers):
                paths.advance_to(number)
                for name, values in arrays.items():
                    read = self._read(paths, name)[first - run.first : end - run.first]
                    values[first - wanted.start : end - wanted.start, place] = read
                if run != block and "rng" in vars(paths.step):
                    break
            else:
                paths.check()
                return

    def chunk(self, blocks: Blocks, wanted: range) -> dict[str, Array]:
        arrays = self.allocate(len(wanted))
        for number in range(wanted[0] // blocks.size, wanted[-1] // blocks.size + 1):
            self.fill(arrays, blocks[number], wanted)
        return arrays


def _chunks(blocks: Blocks, floats_per_path: int) -> list[range]:
    """Runs of paths of a modest size: whole blocks, or parts of one."""
    most = max(_CHUNK_FLOATS // floats_per_path, 1)
    stride = max(most // blocks.size, 1) * blocks.size
    runs = (range(blocks.n_paths)[first : first + stride] for first in range(0, blocks.n_paths, stride))
    return [run[first : first + most] for run in runs for first in range(0, len(run), most)]


def _lazy_arrays(recorder: _Recorder, blocks: Blocks, floats_per_path: int) -> dict[str, Any]:
    dask = import_extra("dask", "dask", "lazy=True")
    arrays = import_extra("dask.array", "dask", "lazy=True")
    chunks = _chunks(blocks, floats_per_path)
    lengths = tuple(map(len, chunks))
    shared = dask.delayed(Portable(functools.partial(recorder.chunk, blocks)), traverse=False)
    chunk_name = f"paths-{uuid.uuid4().hex}"
    graph = {(chunk_name, k): (operator.call, shared.key, wanted) for k, wanted in enumerate(chunks)}
    graph |= dict(shared.dask)
    lazy = {}
    for name, shape in recorder.shapes.items():
        key, pick = f"{name}-{chunk_name}", operator.itemgetter(name)
        picks = {(key, k, *[0] * len(shape)): (pick, (chunk_name, k)) for k in range(len(chunks))}
        lazy[name] = arrays.Array(graph | picks, key, (lengths, *((size,) for size in shape)), dtype=float)
    return lazy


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
        fill = functools.partial(recorder.fill, arrays, wanted=range(n_paths))
        run_blocks(fill, lambda *_: None, blocks, workers=workers)
    names = market.names if market else choice.process.names
    labels = np.array(names, dtype=object) if names else np.arange(choice.dim)
    used = {dim for dims in variables.values() for dim in dims}
    return xr.Dataset(
        {name: (("path", "time", *dims), arrays[name]) for name, dims in variables.items()},
        coords={"time": times, **dict.fromkeys(sorted(used), labels)},
        attrs=run_settings(choice, plan, n_paths, seed),
    )
