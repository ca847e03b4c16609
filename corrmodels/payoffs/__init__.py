"""Payoffs: each declares its dates, and accumulates as the paths advance."""

from corrmodels.payoffs.basket import BasketOption, IndexOption
from corrmodels.payoffs.correlation_swap import CorrelationSwap
from corrmodels.payoffs.observation import Observation
from corrmodels.payoffs.payoff import Payoff
from corrmodels.payoffs.worst_and_best import BestOfOption, WorstOfOption

__all__ = [
    "BasketOption",
    "BestOfOption",
    "CorrelationSwap",
    "IndexOption",
    "Observation",
    "Payoff",
    "WorstOfOption",
]
