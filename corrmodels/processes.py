"""Processes say what correlation does. Each lives in the folder of its model."""

from corrmodels.models.blended.process import BlendedCorrelation
from corrmodels.models.constant import ConstantCorrelation
from corrmodels.models.jacobi.process import JacobiCorrelation
from corrmodels.models.local.parametric import ParametricLocalCorrelation
from corrmodels.models.local.process import LocalCorrelation
from corrmodels.models.local.stochastic import StochasticLocalCorrelation
from corrmodels.models.mrc.process import MRC
from corrmodels.models.process import CorrelationProcess
from corrmodels.models.wishart.process import Wishart, WishartCovariance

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
