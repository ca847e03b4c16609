"""The convergence figure of Ahdida and Alfonsi: two moments against the step, for each MRC scheme.

Writes convergence.png. Needs the plot extra.
"""

import argparse
import itertools
import warnings

import numpy as np
from matplotlib.figure import Figure

import corrmodels as cm

PROCESS = cm.MRC(x0=cm.equicorrelation(3, 0.7), kappa=1.25, c=np.eye(3), a=1.0)
PAIRS = list(itertools.permutations(range(3), 2))
TRIANGLE = [(0, 1), (1, 2), (0, 2)]
SCHEMES = [
    cm.schemes.FastSecondOrder(),
    cm.schemes.SecondOrder(),
    cm.schemes.DirectSecondOrder(),
    cm.schemes.FastFirstOrder(),
    cm.schemes.CorrectedEuler(),
    cm.schemes.MomentMatched(),
]
TITLES = [
    r"Third order: $E[\sum X_{ij} X_{kl}^2 + X_{12} X_{23} X_{13}]$",
    r"First order: $E[\sum X_{ij}]$",
]
BATCH = 250_000


def exact_values():
    third = sum(PROCESS.moment([one, other, other], 1.0) for one in PAIRS for other in PAIRS)
    return third + PROCESS.moment(TRIANGLE, 1.0), sum(PROCESS.moment([pair], 1.0) for pair in PAIRS)


def estimates(scheme, n_steps, n_paths):
    """Both moments, and the half-widths of their 95% intervals."""
    samples = []
    for first in range(0, n_paths, BATCH):
        paths = PROCESS.simulate([1.0], min(BATCH, n_paths - first), scheme, 1 / n_steps, seed=first + n_steps)
        entries = paths.correlation.values[:, 0, *np.transpose(TRIANGLE)].T
        total = 2 * entries.sum(axis=0)
        samples.append([total * 2 * (entries**2).sum(axis=0) + entries.prod(axis=0), total])
    return np.hstack(samples).mean(axis=1), 1.96 * np.hstack(samples).std(axis=1) / np.sqrt(n_paths)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few paths, to see that it runs")
    n_paths, counts = (2000, [2, 4]) if parser.parse_args().quick else (500_000, [2, 3, 4, 6, 10, 20])
    warnings.filterwarnings("ignore", "steps of .* too coarse", cm.CorrModelsWarning)  # that is the subject

    figure = Figure(figsize=(10, 4.4), layout="constrained")
    panels = figure.subplots(1, 2)
    for panel, title, exact in zip(panels, TITLES, exact_values(), strict=True):
        panel.axhline(exact, color="black", linestyle="--", linewidth=1, label="Exact")
        panel.set(title=title, xlabel="Step (years)", xlim=(0, 0.52))
    for scheme, marker in zip(SCHEMES, "os^vxD", strict=True):
        name = type(scheme).__name__
        paths = n_paths // 10 if name == "CorrectedEuler" else n_paths
        means, widths = np.transpose([estimates(scheme, count, paths) for count in counts], (1, 2, 0))
        print(f"{name:18} at step 1/{counts[-1]}: {means[0, -1]:.4f} and {means[1, -1]:.4f}")
        for panel, mean, width in zip(panels, means, widths, strict=True):
            panel.errorbar(1 / np.array(counts), mean, width, marker=marker, markersize=4, capsize=2, label=name)
    print("Exact: {:.4f} and {:.4f}".format(*exact_values()))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    figure.savefig("convergence.png", dpi=100)


if __name__ == "__main__":
    main()
