"""Schemes say how a process is advanced."""

from corrmodels.schemes.fast_second_order import FastSecondOrder
from corrmodels.schemes.moment_matched import MomentMatched
from corrmodels.schemes.scheme import Scheme
from corrmodels.schemes.step import Step
from corrmodels.schemes.wishart_exact import WishartExact
from corrmodels.schemes.wishart_second_order import WishartSecondOrder

__all__ = ["FastSecondOrder", "MomentMatched", "Scheme", "Step", "WishartExact", "WishartSecondOrder"]
