"""QuantLib objects to and from the core."""

from corrmodels_quantlib._market import market

__all__ = ["market"]
