"""Exponential decay, which every mean-reverting model has."""

from scipy.special import exprel

from corrmodels._checks import Array


def decay_integral(rate: Array, t: float) -> Array:
    """The integral of ``exp(-rate * s)`` from 0 to ``t``."""
    return t * exprel(-rate * t)
