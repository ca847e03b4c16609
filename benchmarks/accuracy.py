"""The time to a given total error, bias included, against QuantLib at the steps that suit it best.

Each side's time is that of a short run, scaled to the paths that it needs; calls and puts cost the same.
Neither reduces its variance.
"""

import functools
from collections.abc import Callable, Iterator

import numpy as np
import QuantLib as ql
import xarray as xr

import corrmodels as cm
from benchmarks import bias, books
from benchmarks.quantlib import TODAY, quantlib_price, quantlib_process
from benchmarks.timing import Row, best_times

_OWN_WORK, _QUANTLIB_WORK = 30_000_000, 600_000
"""Names times steps times paths, in a timed run."""


def _check_euler_step() -> None:
    """The bias is measured on a copy of QuantLib's step."""
    logs, shocks = np.array([[-0.4], [0.3]]), np.array([[1.5], [-0.7]])
    before = 100 * np.exp(books.RATE * 0.3 + logs)
    after = 100 * np.exp(books.RATE * 0.4 + bias.euler_step(2, 10)(3, logs, shocks))
    theirs = [quantlib_process(i).evolve(0.3, before.item(i), 0.1, shocks.item(i)) for i in range(2)]
    assert np.allclose(after[:, 0], theirs, rtol=1e-8), "QuantLib takes another step"


def seconds_to_error(dim: int, errors: bias.Errors, peer: Callable[[], object], peer_share: float) -> list[float]:
    """To the total error: the peer's, whose run is ``peer_share`` of its work, and ours at best and default steps."""
    market = books.skewed_market(dim)

    def run(dt: float | None, n_paths: int) -> Callable[[], xr.Dataset]:
        generator = cm.PathGenerator(market, books.constant(dim), dt=dt)
        return functools.partial(cm.price, books.basket_call(dim), generator, n_paths, 1, 1)

    runs, shares = [peer], [peer_share]
    default = errors.own_work(run(None, 2)().attrs["n_steps"])
    for work, dt in ((best := errors.own_work(), 1 / best.n_steps), (default, None)):
        n_paths = int(min(work.n_paths, _OWN_WORK / (dim * work.n_steps)))
        runs.append(run(dt, n_paths))
        shares.append(n_paths / work.n_paths)
    return [each / share for each, share in zip(best_times(*runs, repeats=3), shares, strict=True)]


def measure() -> Iterator[Row]:
    ql.Settings.instance().evaluationDate = TODAY
    _check_euler_step()
    for dim in (1, 3, 30):
        processes = [quantlib_process(asset) for asset in range(dim)]
        for (kind, strike), errors in zip(bias.OPTIONS, bias.errors(dim), strict=True):
            n_steps, needed = errors.euler_work()
            n_paths = _QUANTLIB_WORK // (dim * n_steps)
            theirs = functools.partial(quantlib_price, processes, n_paths, n_steps)
            peer, best, default = seconds_to_error(dim, errors, theirs, n_paths / needed)
            what = f"{dim} name{'s' * (dim > 1)}, {kind} at {strike}"
            yield f"{what}: QuantLib, seconds to 1 bp of spot, at its best {n_steps} steps", peer, ""
            yield f"{what}: times as fast, at our best {errors.own_work().n_steps}", peer / best, ""
            yield f"{what}: times as fast, at our default steps", peer / default, ""
