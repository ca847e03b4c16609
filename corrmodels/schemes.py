"""Schemes say how a process is advanced. Each lives in the folder of its model."""

from corrmodels.engine.scheme import Scheme
from corrmodels.engine.step import Step
from corrmodels.models.mrc.schemes.corrected_euler import CorrectedEuler
from corrmodels.models.mrc.schemes.direct_second_order import DirectSecondOrder
from corrmodels.models.mrc.schemes.fast_first_order import FastFirstOrder
from corrmodels.models.mrc.schemes.fast_second_order import FastSecondOrder
from corrmodels.models.mrc.schemes.moment_matched import MomentMatched
from corrmodels.models.mrc.schemes.second_order import SecondOrder
from corrmodels.models.wishart.exact import WishartExact
from corrmodels.models.wishart.second_order import WishartSecondOrder

__all__ = [
    "CorrectedEuler",
    "DirectSecondOrder",
    "FastFirstOrder",
    "FastSecondOrder",
    "MomentMatched",
    "Scheme",
    "SecondOrder",
    "Step",
    "WishartExact",
    "WishartSecondOrder",
]
