"""The timing table of Ahdida and Alfonsi: seconds on one core for a million MRC paths of ten steps.

Times are scaled up from fewer paths. The paper's kappa of 1.25 breaks the existence condition for ten
assets, so 5.25 is used there.
"""

import argparse
import time
import warnings

import numpy as np

import corrmodels as cm

KAPPAS = {3: 1.25, 10: 5.25}
PAPER_SECONDS = {
    cm.schemes.FastSecondOrder: (19, 224),
    cm.schemes.SecondOrder: (65, 1677),
    cm.schemes.DirectSecondOrder: (90, 3105),
    cm.schemes.FastFirstOrder: (19, 224),
    cm.schemes.CorrectedEuler: (400, 14322),
}


def seconds_per_million(scheme, dim, n_paths):
    process = cm.MRC(x0=cm.equicorrelation(dim, 0.7), kappa=KAPPAS[dim], c=np.eye(dim), a=1.0)
    process.simulate([1.0], 16, scheme, dt=0.1)  # compiles
    start = time.perf_counter()
    process.simulate([1.0], n_paths, scheme, dt=0.1, seed=1, workers=1)
    return (time.perf_counter() - start) * 1e6 / n_paths


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few paths, to see that it runs")
    work = 20_000 if parser.parse_args().quick else 5_000_000
    warnings.filterwarnings("ignore", "steps of .* too coarse", cm.CorrModelsWarning)  # they are the paper's

    print(f"{'':18}" + "".join(f"{f'd = {dim}':>10}{'paper':>8}" for dim in KAPPAS))
    for scheme, published in PAPER_SECONDS.items():
        share = 20 if scheme is cm.schemes.CorrectedEuler else 1
        measured = [seconds_per_million(scheme(), dim, work // dim**2 // share) for dim in KAPPAS]
        cells = (f"{ours:10.1f}{theirs:8}" for ours, theirs in zip(measured, published, strict=True))
        print(f"{scheme.__name__:18}" + "".join(cells))


if __name__ == "__main__":
    main()
