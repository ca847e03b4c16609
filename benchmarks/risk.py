"""The cost of risk in prices, and the time that variance reduction saves. 30 local-vol names, default steps."""

import functools
from collections.abc import Iterator

import numpy as np

import corrmodels as cm
from benchmarks import books
from benchmarks.timing import Row, best_times, peak_bytes

FIRST_ORDER = {"figures": ["delta", "vega"], "pairs": "all"}


def _fitted(base: cm.CorrelationProcess) -> cm.PathGenerator:
    market, levels = books.skewed_market(30), np.geomspace(30, 250, 40)
    vol = cm.LocalVol([0.0], levels, [0.19 * (levels / 100) ** -0.8])
    market = market.replace(index=cm.Asset("INDEX", 100.0, market.assets[0].growth, vol))
    return cm.PathGenerator(market, cm.calibration.particle(market, [1.0], base, 1, n_paths=8000, workers=1).process)


def _in_prices(generator: cm.PathGenerator, n_paths: int, **options: object) -> float:
    given = cm.IndexOption("put", 100.0, 1.0), generator, n_paths, 1, 1
    price, risk = best_times(
        functools.partial(cm.price, *given), functools.partial(cm.risk, *given, **options), repeats=2
    )
    return risk / price


def _bucketed(generator: cm.PathGenerator, n_paths: int = 4000) -> tuple[float, float]:
    """In prices: the set-up that a book shares, and each trade after it."""
    trades = {str(strike): cm.WorstOfOption("put", strike, 1.0) for strike in np.linspace(0.6, 1.0, 11)}
    risk = functools.partial(
        cm.risk, generator=generator, n_paths=n_paths, seed=1, workers=1, hold="strike", figures="vega", buckets=True
    )
    first = next(iter(trades.values()))
    price, one, all_ = best_times(
        lambda: cm.price(first, generator, n_paths, 1, 1), lambda: risk(first), lambda: risk(trades), repeats=1
    )
    each = (all_ - one) / (len(trades) - 1)
    return (one - each) / price, each / price


def large_book() -> None:
    rng, market = np.random.default_rng(1), books.skewed_market(100)
    notes = {
        str(k): cm.Autocallable(
            (91 * np.arange(1, 9) - rng.integers(80)) / 365,
            1.0,
            0.02,
            0.7,
            0.6,
            assets=list(rng.choice(market.names, 3, replace=False)),
        )
        for k in range(1000)
    }
    cm.risk(notes, cm.PathGenerator(market, books.constant(100)), 2000, seed=1, workers=2)


def measure() -> Iterator[Row]:
    market, call = books.skewed_market(30), books.basket_call(30)
    constant, mrc = (cm.PathGenerator(market, model(30)) for model in (books.constant, books.mrc))
    on_constant, on_mrc = _fitted(books.constant(30)), _fitted(books.mrc(30))
    yield "constant: deltas, vegas and 435 pairs, in prices", _in_prices(constant, 20_000, **FIRST_ORDER), ""
    for name, generator, n_paths in (
        ("MRC", mrc, 6000),
        ("particle fit", on_constant, 16_000),
        ("fit on MRC", on_mrc, 6000),
    ):
        yield f"{name}: deltas, vegas and 435 pairs, in prices", _in_prices(generator, n_paths, **FIRST_ORDER), "<= 6"
        yield (
            f"{name}: the default figures, in prices",
            _in_prices(generator, n_paths),
            f"<= {10 if generator is mrc else 20}",
        )
    set_up, each = _bucketed(on_constant)
    yield "particle fit: bucketed vegas with quotes held, prices for each trade", each, "<= 8"
    yield "the set-up that they share, in prices of 4,000 paths", set_up, ""

    trio = cm.PathGenerator(cm.Market.flat([100.0] * 3, 0.25), books.constant(3))
    note = cm.Autocallable(np.arange(1, 9) / 4, 1.0, 0.02, 0.7, 0.6, notional=100)
    risks = [cm.risk(note, trio, 10_000, seed, 1, figures="correlation_risk").correlation_risk for seed in range(20)]
    yield "a note's correlation risk: deviation over seeds, 10,000 paths", float(np.std(risks, ddof=1)), "<= 0.6"

    for name, generator, n_paths, target in (("constant", constant, 32_768, 20), ("MRC", mrc, 8192, 5)):
        plain = functools.partial(cm.price, call, generator, n_paths, 1, 1)
        reduced = functools.partial(plain, sobol=True, control_variates=True)
        before, after = best_times(plain, reduced, repeats=1)
        gain = float(plain().stderr / reduced().stderr) ** 2 * before / after
        yield f"{name}: Sobol and controls, times as fast to a given error", gain, f">= {target}"
    yield "risk of 1,000 notes on 100 names, two threads, peak GB", peak_bytes("risk", "large_book()") / 1e9, "<= 2"
