"""A script that times pricing jobs, with default settings, on whichever corrmodels it imports. It prints JSON."""

import json
import sys
import time
import timeit
import warnings
from typing import Any

import numpy as np

import corrmodels as cm
import corrmodels_desk as desk

N_PATHS = 10_000


def _mrc(matrix: np.ndarray, a: float, market: cm.Market) -> cm.PathGenerator:
    return cm.PathGenerator(market, cm.MRC(matrix, 2.0, matrix, a))


def _jobs(market: cm.Market) -> dict[str, tuple[cm.Payoff, cm.PathGenerator]]:
    matrix = np.asarray(cm.equicorrelation(market.dim, 0.5) if market.correlation is None else market.correlation)
    a = 0.9 * cm.MRC.largest_a(2.0, matrix, "fast")
    mrc, trio = _mrc(matrix, a, market), cm.Market(market.assets[:3], market.discount, date=market.date)
    fit = cm.calibration.particle(market, 1.0, matrix, seed=1, n_paths=N_PATHS, workers=1)
    quarters, terms = np.arange(1, 9) / 4, {"coupon": 0.02, "coupon_barrier": 0.7, "knock_in": 0.6}
    put, worst = cm.IndexOption("put", market.index_level, 1.0), cm.WorstOfOption("put", 1.0, 1.0, assets=trio.names)
    return {
        "note": (cm.Autocallable(quarters, **terms), cm.PathGenerator(market, cm.ConstantCorrelation(matrix))),
        "put": (put, mrc),
        "fitted put": (put, cm.PathGenerator(market, fit.process)),
        "worst-of": (worst, mrc),
        "own worst-of": (worst, _mrc(matrix[:3, :3], a, trio)),
        "daily note": (cm.Autocallable(quarters[:4], knock_in_observed="daily", **terms), mrc),
    }


def _timed(payoff: cm.Payoff, generator: cm.PathGenerator) -> dict[str, Any]:
    """The best of at least two runs, and of as many as fit in a second."""
    results = [cm.price(payoff, generator, 500, 1, 1)]
    timer = timeit.Timer(lambda: results.append(cm.price(payoff, generator, N_PATHS, 1, 1)), timer=time.process_time)
    seconds = timer.repeat(2, 1)
    while sum(seconds) < 1:
        seconds.append(timer.timeit(1))
    return {"seconds": min(seconds), "price": results[-1].price.item(), "stderr": results[-1].stderr.item()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", cm.CorrModelsWarning)
    jobs = _jobs(desk.read_market(sys.argv[1]) if sys.argv[1:] else desk.example_market())
    print(json.dumps({"file": cm.__file__, "version": cm.__version__} | {k: _timed(*job) for k, job in jobs.items()}))
