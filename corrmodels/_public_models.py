from corrmodels import testing
from corrmodels.pricing.fourier import fourier_price

__all__ = ["fourier_price", "testing"]
