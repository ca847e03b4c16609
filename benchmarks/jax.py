"""Against a pricer in JAX, on 30 names under constant correlation: at equal steps, and to a given total error."""

import functools
import importlib.util
from collections.abc import Iterator

import corrmodels as cm
from benchmarks import bias, books
from benchmarks.accuracy import seconds_to_error
from benchmarks.timing import Row, SkippedError, best_times

DIM, N_PATHS, STEPS = 30, 8192, 52


def measure() -> Iterator[Row]:
    if importlib.util.find_spec("jax") is None:
        raise SkippedError("it needs JAX, which comes with the 'jax' extra")
    from benchmarks.jax_pricer import pricers

    generator = cm.PathGenerator(books.skewed_market(DIM), books.constant(DIM), dt=1 / STEPS)
    ours = functools.partial(cm.price, books.basket_call(DIM), generator, N_PATHS, 1, 1)
    price, with_gradient = pricers(DIM, N_PATHS, STEPS)
    result, gradient = ours(), with_gradient()[1]
    assert abs(result.price - price()) < 6 * result.stderr, "the two pricers priced different things"
    risk = cm.risk(books.basket_call(DIM), generator, N_PATHS, 1, 1)
    for theirs, own in zip(gradient, (risk.delta, risk.vega, risk.correlation_risk), strict=True):
        assert abs(theirs.sum() / own.sum() - 1) < 0.2, f"the two pricers give another {own.name}"

    our_gradient = functools.partial(cm.risk, *ours.args, figures=["delta", "vega"], pairs="all")
    own, own_gradient, peer, peer_gradient = best_times(ours, our_gradient, price, with_gradient, repeats=3)
    yield "JAX, nanoseconds a step for each name", 1e9 * peer / (DIM * N_PATHS * STEPS), ""
    yield "at equal steps, times as fast as JAX", peer / own, ""
    yield "JAX's deltas, vegas and all pairs, in its own prices", peer_gradient / peer, ""
    yield "ours, in our own prices", own_gradient / own, ""
    yield "ours, times as fast as JAX's", peer_gradient / own_gradient, ""
    for (kind, strike), errors in zip(bias.OPTIONS, bias.errors(DIM), strict=True):
        n_steps, needed = errors.euler_work()
        peer, best, default = seconds_to_error(DIM, errors, pricers(DIM, N_PATHS, n_steps)[0], N_PATHS / needed)
        yield f"{kind} at {strike}, to 1 bp of spot: times as fast, each at its best steps", peer / best, ""
        yield f"{kind} at {strike}, to 1 bp of spot: times as fast, at our default steps", peer / default, ""
