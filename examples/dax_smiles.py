"""The paper's four figures of the one-year index smile, for any market folder.

    python examples/dax_smiles.py [FOLDER] [--fit] [--paths N] [--out smiles.png]

Without a folder it uses the illustrative market that ships with the package. The parameters are the paper's,
fitted to the DAX of 4 October 2010, unless --fit fits them to the folder's own index.
"""

import argparse

import numpy as np
from matplotlib.figure import Figure

import corrmodels as cm
import corrmodels_desk as desk

ASCII = str.maketrans({"κ": "kappa", "ε": "epsilon"})  # for consoles that have no Greek

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("folder", nargs="?")
parser.add_argument("--fit", action="store_true", help="fit the parameters to the market's index smile")
parser.add_argument("--maturity", type=float, default=1.0, help="in years")
parser.add_argument("--paths", type=int, default=10_000)
parser.add_argument("--out", default="smiles.png")
parser.add_argument("--quick", action="store_true", help="a rough, one-week run")
args = parser.parse_args()

market = desk.read_market(args.folder) if args.folder else desk.example_market()
maturity, n_paths, dt = (0.02, 500, 0.01) if args.quick else (args.maturity, args.paths, None)
moneyness = 1 + np.linspace(-0.3, 0.3, 13) * np.sqrt(maturity) * (0.5 if args.quick else 1)

rho, local = 0.67968, cm.ParametricLocalCorrelation(eta=0.500714, gamma=8.672568, rho_min=0.1)
if args.fit:
    rho = cm.calibration.implied_constant(market, maturity, seed=1).process.matrix[0, 1]
    local = cm.calibration.parametric(market, maturity, seed=1).process
matrix = cm.equicorrelation(market.dim, rho)
constant = cm.ConstantCorrelation(matrix)


def mrc(kappa, epsilon):
    return cm.MRC(matrix, kappa, matrix, a=np.sqrt(epsilon) * cm.MRC.largest_a(kappa, matrix, "fast"))


def smile(market, process):
    generator = cm.PathGenerator(market, process, dt=dt)
    result = cm.index_smile(generator, maturity, moneyness, n_paths, seed=1, control_variates=not args.quick)
    return 100 * result.implied_vol.values, 100 * result.stderr.values


panels = {
    "MRC, κ = 100": {"ε = 0": constant, "ε = 0.6": mrc(100, 0.6), "ε = 1": mrc(100, 1)},
    "MRC, ε = 0.5": {f"κ = {kappa}": mrc(kappa, 0.5) for kappa in (1, 20, 100)},
    "One-factor models": {
        "constant": constant,
        "local": local,
        "Jacobi, leverage -0.8": cm.JacobiCorrelation(rho, 2.0, rho, 1.0, leverage=-0.8),
    },
    "Stochastic-local, κ = 100": {
        f"ε = {epsilon}": cm.StochasticLocalCorrelation(local, 100, epsilon) for epsilon in (0, 0.3, 0.9)
    },
}

figure = Figure(figsize=(10, 7.5), layout="constrained")
figure.suptitle(f"Index smile at {maturity:g} year(s), with bars of two standard errors")
figure.supxlabel("Strike over forward")
figure.supylabel("Implied vol, %")
quoted = smile(cm.Market([market.index], market.discount), cm.ConstantCorrelation([[1]])) if market.index else None
for axes, (title, processes) in zip(figure.subplots(2, 2, sharex=True, sharey=True).flat, panels.items(), strict=True):
    if quoted:
        axes.plot(moneyness, quoted[0], "kD", markersize=4, label="the market's index")
    for label, process in processes.items():
        vols, errors = smile(market, process)
        print(f"{title}, {label}:".translate(ASCII).ljust(44), np.round(vols[::2], 2), flush=True)
        axes.errorbar(moneyness, vols, 2 * errors, label=label, linewidth=1.2)
    axes.set_title(title)
    axes.legend()
figure.savefig(args.out, dpi=110)
print(f"Wrote {args.out}")
