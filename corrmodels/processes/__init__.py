"""Processes say what correlation does."""

from corrmodels.processes.constant import ConstantCorrelation
from corrmodels.processes.mrc import MRC
from corrmodels.processes.process import CorrelationProcess

__all__ = ["MRC", "ConstantCorrelation", "CorrelationProcess"]
