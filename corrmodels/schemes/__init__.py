"""Schemes say how a process is advanced."""

from corrmodels.schemes.corrected_euler import CorrectedEuler
from corrmodels.schemes.direct_second_order import DirectSecondOrder
from corrmodels.schemes.fast_first_order import FastFirstOrder
from corrmodels.schemes.fast_second_order import FastSecondOrder
from corrmodels.schemes.moment_matched import MomentMatched
from corrmodels.schemes.scheme import Scheme
from corrmodels.schemes.second_order import SecondOrder
from corrmodels.schemes.step import Step
from corrmodels.schemes.wishart_exact import WishartExact
from corrmodels.schemes.wishart_second_order import WishartSecondOrder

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
