"""Payoffs: each declares its dates, and accumulates as the paths advance."""

from corrmodels.payoffs.asian import AsianBasketOption
from corrmodels.payoffs.autocallable import Autocallable
from corrmodels.payoffs.barrier import BarrierBasketOption
from corrmodels.payoffs.basket import BasketOption, IndexOption
from corrmodels.payoffs.bermudan import BermudanBasketOption
from corrmodels.payoffs.cliquet import CliquetOption
from corrmodels.payoffs.correlation_option import CorrelationOption, CorrelationSpreadOption
from corrmodels.payoffs.correlation_swap import CorrelationSwap
from corrmodels.payoffs.dispersion import StraddleDispersion, VarianceDispersion
from corrmodels.payoffs.lookback import LookbackOption
from corrmodels.payoffs.observation import Observation
from corrmodels.payoffs.outperformance import OutperformanceOption
from corrmodels.payoffs.payoff import Payoff
from corrmodels.payoffs.ranked import EverestOption, HimalayaOption, RainbowOption
from corrmodels.payoffs.variance import CovarianceSwap, VarianceSwap, VolatilitySwap
from corrmodels.payoffs.worst_and_best import BestOfOption, WorstOfOption

__all__ = [
    "AsianBasketOption",
    "Autocallable",
    "BarrierBasketOption",
    "BasketOption",
    "BermudanBasketOption",
    "BestOfOption",
    "CliquetOption",
    "CorrelationOption",
    "CorrelationSpreadOption",
    "CorrelationSwap",
    "CovarianceSwap",
    "EverestOption",
    "HimalayaOption",
    "IndexOption",
    "LookbackOption",
    "Observation",
    "OutperformanceOption",
    "Payoff",
    "RainbowOption",
    "StraddleDispersion",
    "VarianceDispersion",
    "VarianceSwap",
    "VolatilitySwap",
    "WorstOfOption",
]
