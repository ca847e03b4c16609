"""The cost of risk in prices, and the time that variance reduction saves. 30 local-vol names, default steps."""

import functools
from collections.abc import Iterator

import corrmodels as cm
from benchmarks import books
from benchmarks.timing import Row, best_times


def measure() -> Iterator[Row]:
    market, call = books.skewed_market(30), books.basket_call(30)
    constant, mrc = (cm.PathGenerator(market, model(30)) for model in (books.constant, books.mrc))
    price, risk = best_times(*(functools.partial(run, call, mrc, 2000, 1, 1) for run in (cm.price, cm.risk)))
    yield "MRC: every delta, gamma and vega, in prices", risk / price, "<= 10"
    for name, generator, n_paths, target in (("constant", constant, 32_768, 20), ("MRC", mrc, 8192, 5)):
        plain = functools.partial(cm.price, call, generator, n_paths, 1, 1)
        reduced = functools.partial(plain, sobol=True, control_variates=True)
        before, after = best_times(plain, reduced, repeats=1)
        gain = float(plain().stderr / reduced().stderr) ** 2 * before / after
        yield f"{name}: Sobol and controls, times as fast to a given error", gain, f">= {target}"
