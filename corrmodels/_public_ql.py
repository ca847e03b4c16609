from corrmodels.pricing.early_exercise import BermudanBasketOption

__all__ = ["BermudanBasketOption"]
