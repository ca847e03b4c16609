"""QuantLib objects to and from the core."""

from corrmodels_quantlib._instrument import Instrument
from corrmodels_quantlib._live import LiveMarket
from corrmodels_quantlib._market import market
from corrmodels_quantlib._payoff import payoff

__all__ = ["Instrument", "LiveMarket", "market", "payoff"]
