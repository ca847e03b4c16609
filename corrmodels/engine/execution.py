"""Running a job on every block: in this thread, on a pool of threads, or on the user's executor."""

import functools
import pickle
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

from corrmodels._checks import whole_number
from corrmodels._errors import CorrModelsError
from corrmodels._plugin_files import Portable
from corrmodels.engine.blocks import Block, Blocks
from corrmodels.engine.resources import usable_cores

Result = TypeVar("Result")
Progress = Callable[[int, int], None]
"""Called with the paths done and the paths in all."""

_BLOCKS_PER_TASK = 64
_FEWEST_TASKS = 64
_MOST_TASKS = 4096

_this_thread = threading.local()


def stop_if_cancelled() -> None:
    """Called at every step, so that Ctrl-C or an error in one thread stops the others at once."""
    cancelled = getattr(_this_thread, "cancelled", None)
    if cancelled is not None and cancelled.is_set():
        raise CancelledError


def thread_count(workers: int | None) -> int:
    if workers is not None:
        return whole_number(workers, "workers", low=1, high=1024)
    return usable_cores()


def part_of(progress: Progress | None, number: int, count: int) -> Progress | None:
    """For one of ``count`` equal runs that ``progress`` follows as a whole."""
    if not callable(progress):  # ``run_blocks`` refuses anything else but None
        return progress
    return lambda done, total: progress(number * total + done, count * total)


def run_blocks(
    job: Callable[[Block], Result],
    merge: Callable[[Result, Result], Result],
    blocks: Blocks,
    *,
    workers: int | None = None,
    executor: Any = None,
    progress: Progress | None = None,
) -> Result:
    """The results of ``job`` on all blocks, merged in an order that depends on the blocks alone."""
    n_tasks = min(len(blocks), max(_FEWEST_TASKS, len(blocks) // _BLOCKS_PER_TASK), _MOST_TASKS)
    tasks = [range(len(blocks) * k // n_tasks, len(blocks) * (k + 1) // n_tasks) for k in range(n_tasks)]
    run = functools.partial(_run_task, job, merge, blocks)
    count = _PathCounter(blocks.n_paths, progress)
    if executor is None:
        results = _on_threads(functools.partial(run, count=count), tasks, min(thread_count(workers), n_tasks))
    elif workers is not None:
        raise CorrModelsError("give workers or executor, not both: an executor has its own workers")
    else:
        results = _on_executor(Portable(run), tasks, _as_executor(executor), blocks, count)
    try:
        return functools.reduce(merge, results)
    finally:
        results.close()


def check_progress(progress: Progress | None) -> None:
    if progress is not None and not callable(progress):
        raise CorrModelsError(f"progress must be a function of the paths done and in all, not {progress!r}")


class _PathCounter:
    def __init__(self, total: int, progress: Progress | None) -> None:
        check_progress(progress)
        self._done, self._total, self._progress, self._lock = 0, total, progress, threading.Lock()

    def __call__(self, n_paths: int) -> None:
        if self._progress:
            with self._lock:
                self._done += n_paths
                self._progress(self._done, self._total)


def _run_task(
    job: Callable[[Block], Result],
    merge: Callable[[Result, Result], Result],
    blocks: Blocks,
    numbers: range,
    count: _PathCounter | None = None,
) -> Result:
    def run(number: int) -> Result:
        stop_if_cancelled()
        result = job(blocks[number])
        if count:
            count(blocks[number].n_paths)
        return result

    return functools.reduce(merge, map(run, numbers))


def _in_order(executor: Executor, run: Callable[[range], Result], tasks: list[range]) -> Iterator[Result]:
    futures: deque[Future[Result]] = deque()
    try:
        futures.extend(executor.submit(run, task) for task in tasks)
        while futures:
            while not wait([futures[0]], timeout=0.2).done:  # an endless wait ignores Ctrl-C on Windows
                if futures[0].cancelled():
                    break
            yield futures.popleft().result()
    finally:
        for future in futures:
            future.cancel()


def _on_threads(run: Callable[[range], Any], tasks: list[range], n_threads: int) -> Any:
    if n_threads == 1:
        yield from map(run, tasks)
        return
    cancelled = threading.Event()
    pool = ThreadPoolExecutor(n_threads, "corrmodels", setattr, (_this_thread, "cancelled", cancelled))
    try:
        yield from _in_order(pool, run, tasks)
    finally:
        cancelled.set()
        pool.shutdown(wait=False, cancel_futures=True)


def _as_executor(executor: Any) -> Executor:
    if hasattr(executor, "get_executor"):  # a Dask client
        return executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise CorrModelsError(f"executor must be a concurrent.futures.Executor or a Dask client, not {executor!r}")
    return executor


def _on_executor(
    run: Callable[[range], Any], tasks: list[range], executor: Executor, blocks: Blocks, count: _PathCounter
) -> Any:
    try:
        for task, result in zip(tasks, _in_order(executor, run, tasks), strict=True):
            count(sum(blocks[number].n_paths for number in task))
            yield result
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        if "pickle" not in str(error).lower() and "local object" not in str(error):
            raise
        raise CorrModelsError(
            f"a payoff or the process cannot be sent to the executor's workers ({error}); "
            "define it, and any function that it holds, at the top level of a module"
        ) from error
