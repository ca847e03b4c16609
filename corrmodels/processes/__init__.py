"""Processes say what correlation does."""

from corrmodels.processes.blended import BlendedCorrelation
from corrmodels.processes.constant import ConstantCorrelation
from corrmodels.processes.jacobi import JacobiCorrelation
from corrmodels.processes.local import LocalCorrelation
from corrmodels.processes.mrc import MRC
from corrmodels.processes.parametric_local import ParametricLocalCorrelation
from corrmodels.processes.process import CorrelationProcess
from corrmodels.processes.stochastic_local import StochasticLocalCorrelation
from corrmodels.processes.wishart import Wishart, WishartCovariance

__all__ = [
    "MRC",
    "BlendedCorrelation",
    "ConstantCorrelation",
    "CorrelationProcess",
    "JacobiCorrelation",
    "LocalCorrelation",
    "ParametricLocalCorrelation",
    "StochasticLocalCorrelation",
    "Wishart",
    "WishartCovariance",
]
