"""One process of each kind, on three assets."""

import numpy as np

import corrmodels as cm

MARKET = cm.Market.flat([100.0, 50.0, 80.0], [0.2, 0.3, 0.25], names=["A", "B", "C"], weights=[0.5, 0.3, 0.2])
BASE = np.array([[1.0, 0.6, -0.2], [0.6, 1.0, 0.1], [-0.2, 0.1, 1.0]])
PAPER = cm.ParametricLocalCorrelation(eta=0.500714, gamma=8.672568, rho_min=0.1)
"""The paper's fit to the DAX."""


def falling(t, level):
    return 0.2 - 0.6 * np.tanh(3 * (level - 1) + t)


_WISHART = (
    0.05 * BASE,
    4.0,
    [[-1.0, 0.3, 0], [0, -1.5, 0.2], [0.4, 0, -1.0]],
    0.12 * BASE,
    [-0.5, -0.3, 0.2],
)
PROCESSES = {
    "local function": cm.LocalCorrelation(falling),
    "local table": cm.LocalCorrelation([[0.9, 0.1], [0.6, 0.3]], BASE, times=[0.0, 1.0], levels=[0.7, 1.3]),
    "parametric": cm.ParametricLocalCorrelation([0.5, 1.0], 8.0, 0.1, times=[0.07, 1.0]),
    "stochastic local": cm.StochasticLocalCorrelation(PAPER, 100.0, 0.9),
    "stochastic local on a base": cm.StochasticLocalCorrelation(PAPER.replace(base=BASE), 3.0, 1.0),
    "Jacobi": cm.JacobiCorrelation(0.3, 2.0, 0.6, 1.2, leverage=-0.7),
    "Jacobi on a base": cm.JacobiCorrelation(0.3, 5.0, PAPER, 0.8, BASE, leverage=0.4),
    "Jacobi over MRC": cm.JacobiCorrelation(0.5, 3.0, 0.3, 1.0, cm.MRC(np.eye(3), 2.0, BASE, 0.6), leverage=-0.6),
    "local over Jacobi": PAPER.replace(base=cm.JacobiCorrelation(0.3, 2.0, 0.2, 0.7, BASE, leverage=-0.4)),
    "Wishart": cm.Wishart(*_WISHART),
    "Wishart covariance": cm.WishartCovariance(*_WISHART),
}
