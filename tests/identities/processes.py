"""Every process, as a function of the market. Each is labelled, and its pairs differ, so that order shows."""

import numpy as np
import pandas as pd
import scipy.linalg

import corrmodels as cm
from tests.identities.markets import MATURITY, VOLS, WEIGHTS

NAMES = list(WEIGHTS)
BASE = pd.DataFrame([[1.0, 0.7, -0.1], [0.7, 1.0, 0.2], [-0.1, 0.2, 1.0]], NAMES, NAMES)
COVARIANCE = BASE * np.outer(*[[VOLS[name] for name in NAMES]] * 2)
MRC = cm.MRC(BASE, 2.0, BASE, 0.4)
PARAMETRIC = cm.ParametricLocalCorrelation(3.0, 6.0, 0.05, BASE)
# The covariance reverts to where it starts, as alpha a'a = -2 b x0.
WISHART = {
    "x0": COVARIANCE,
    "alpha": 20.0,
    "b": pd.DataFrame(-np.eye(3), NAMES, NAMES),
    "a": pd.DataFrame(scipy.linalg.sqrtm(COVARIANCE.values / 10), NAMES, NAMES),
    "rho": {"A": -0.4, "B": -0.2, "C": 0.1},
}


class Regimes(cm.CorrelationProcess):
    """A user's own: a fall of the index hastens a jump to higher correlation, which then stays."""

    def __init__(self, calm):
        self.calm = calm

    def bind(self, market):
        return Regimes(self.calm.loc[list(market.names), list(market.names)])

    def start(self, step):
        return np.zeros(step.n_paths, dtype=bool)

    def correlation(self, state, step):
        return np.where(state[:, None, None], (1 + self.calm.values) / 2, self.calm.values)

    def evolve(self, state, step):
        return state | (step.rng.random(step.n_paths) < step.dt / step.index_ratio**4)


class FastRegimes(cm.RegimeProcess):
    """The same, on the base class that aligns and factorises the matrices."""

    start, evolve = Regimes.start, Regimes.evolve

    def regime_matrices(self, dim):
        return [BASE, (1 + BASE) / 2]

    def regime_on_paths(self, state, step):
        return state


class FastRho(cm.EquicorrelationProcess):
    """The same again, with one correlation for all pairs."""

    start, evolve = Regimes.start, Regimes.evolve

    def rho_on_paths(self, state, step):
        return np.where(state, 0.6, 0.1)


def particle_fit(market):
    """It refuses quanto members, and asks for the market without those terms."""
    domestic = market.with_asset("A", quanto=None)
    return cm.calibration.particle(domestic, MATURITY, MRC, seed=1, n_paths=4000, workers=1).process


PROCESSES = {
    "constant": lambda market: cm.ConstantCorrelation(BASE),
    "MRC": lambda market: MRC,
    "Wishart": lambda market: cm.Wishart(**WISHART),
    "Wishart covariance": lambda market: cm.WishartCovariance(**WISHART),
    "Jacobi": lambda market: cm.JacobiCorrelation(0.2, 2.0, 0.3, 0.6, BASE, leverage=-0.5),
    "Jacobi over MRC": lambda market: cm.JacobiCorrelation(0.2, 2.0, 0.3, 0.6, MRC, leverage=-0.5),
    "local": lambda market: cm.LocalCorrelation([[0.6, 0.0], [0.5, 0.1]], BASE, times=[0.0, 1.0], levels=[0.7, 1.2]),
    "parametric": lambda market: PARAMETRIC,
    "stochastic local": lambda market: cm.StochasticLocalCorrelation(PARAMETRIC, 5.0, 0.5),
    "particle": particle_fit,
    "subclass": lambda market: Regimes(BASE),
    "regimes": lambda market: FastRegimes(),
    "one rho": lambda market: FastRho(),
}
WITH_VOLS_OF_THEIR_OWN = {"Wishart covariance"}
FITTED_TO_THE_INDEX = {"particle"}
