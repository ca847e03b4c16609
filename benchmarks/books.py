"""The markets and models that the benchmarks price."""

import numpy as np

import corrmodels as cm

LEVELS = np.linspace(20, 300, 41)
TIMES = np.linspace(0, 1, 13)
RHO, RATE = 0.5, 0.03


def skewed_vols(asset: int) -> np.ndarray:
    """Local vols by time and level."""
    return (0.2 + 0.01 * (asset % 15)) * (LEVELS / 100) ** (-0.5 / (1 + TIMES[:, None]))


def skewed_market(dim: int) -> cm.Market:
    growth = cm.Curve.exponential(RATE)
    assets = [cm.Asset(f"S{i}", 100, growth, cm.LocalVol(TIMES, LEVELS, skewed_vols(i))) for i in range(dim)]
    return cm.Market(assets, cm.Curve.exponential(-RATE))


def constant(dim: int) -> cm.ConstantCorrelation:
    return cm.ConstantCorrelation(cm.equicorrelation(dim, RHO))


def mrc(dim: int) -> cm.MRC:
    c = cm.equicorrelation(dim, RHO)
    return cm.MRC(x0=c, kappa=2.0, c=c, a=0.9 * cm.MRC.largest_a(2.0, c, "fast"))


def basket_call(dim: int) -> cm.BasketOption:
    return cm.BasketOption("call", 100, 1.0, np.full(dim, 1 / dim))
