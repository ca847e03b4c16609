"""What a particle fit costs, in pricing runs with the same market, process, paths and steps."""

from collections.abc import Iterator

import corrmodels as cm
import corrmodels_desk as desk
from benchmarks.timing import Row, best_times

MATURITY = 0.25


def _fit_over_price(market: cm.Market, base: cm.CorrelationProcess, n_paths: int) -> float:
    """The fit's time includes its report, which is itself a pricing run."""

    def fit() -> cm.CorrelationProcess:
        return cm.calibration.particle(market, [MATURITY], base, seed=1, n_paths=n_paths, workers=1).process

    generator = cm.PathGenerator(market, fit())
    option = cm.IndexOption("put", market.index_level, MATURITY)
    fitting, pricing = best_times(fit, lambda: cm.price(option, generator, n_paths, seed=1, workers=1))
    return fitting / pricing


def measure() -> Iterator[Row]:
    market = desk.example_market()
    matrix = market.correlation
    mrc = cm.MRC(matrix, 2.0, matrix, 0.9 * cm.MRC.largest_a(2.0, matrix, "fast"))
    for name, base, n_paths in (("constant", cm.ConstantCorrelation(matrix), 20_000), ("MRC", mrc, 10_000)):
        ratio = _fit_over_price(market, base, n_paths)
        yield f"particle fit and report over one price, {market.dim} names, {name} base", ratio, "<= 3"
