"""Elementary functions on registers, accurate to a few units in the last place."""

import math

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels.jit import inline
from corrmodels.kernels.lanes import Lanes, reinterpret, splat, where

# Taylor coefficients for the reduced ranges below: lowest power first for exp, and highest first for the rest.
_EXP = np.array([1 / math.factorial(k) for k in range(13)])
_ATANH = np.array([1 / k for k in range(19, 0, -2)])
_SIN = np.array([(-1) ** k / math.factorial(2 * k + 1) for k in range(7, -1, -1)])
_COS = np.array([(-1) ** k / math.factorial(2 * k) for k in range(8, -1, -1)])

ONE_BITS = 0x3FF0000000000000
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_MANTISSA = (1 << 52) - 1
_TWO_TO_52_BITS = 0x4330000000000000
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_LOG_TWO = math.log(2)


@inline
def _polynomial(coefficients: Array, x: Lanes) -> Lanes:
    """Of odd and even powers apart, so that neither waits on the other."""
    square, last = x * x, coefficients.size - 1
    first, second = splat(coefficients[0]), splat(coefficients[1])
    for k in range(2, last, 2):
        first, second = first * square + coefficients[k], second * square + coefficients[k + 1]
    return first * x + second if last % 2 else (first * square + second * x) + coefficients[last]


@inline
def clip(x: Lanes, low: Lanes, high: Lanes) -> Lanes:
    """``x`` within bounds; NaN stays NaN."""
    return where(x < low, low, where(x > high, high, x))


@inline
def _cubic(first: int, x: Lanes) -> Lanes:
    return (_EXP[first] + _EXP[first + 1] * x) + (x * x) * (_EXP[first + 2] + _EXP[first + 3] * x)


@inline
def exp(x: Lanes) -> Lanes:
    x = clip(x, -700.0, 700.0)
    rounded = x * (1 / _LOG_TWO) + _ROUNDER
    power_of_two = reinterpret((reinterpret(rounded) << 52) + ONE_BITS)
    rest = x - (rounded - _ROUNDER) * _LOG_TWO
    fourth = (rest * rest) * (rest * rest)  # Estrin's grouping, whose parts do not wait on each other
    high = _cubic(8, rest) + fourth * _EXP[12]
    return (_cubic(0, rest) + fourth * (_cubic(4, rest) + fourth * high)) * power_of_two


@inline
def log(x: Lanes) -> Lanes:
    """For positive normal numbers only."""
    shifted = reinterpret(x) + (ONE_BITS - _ROOT_HALF_BITS)
    exponent = reinterpret((shifted >> 52) | _TWO_TO_52_BITS) - (2.0**52 + 1023)
    mantissa = reinterpret((shifted & _MANTISSA) + _ROOT_HALF_BITS)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return exponent * _LOG_TWO + 2.0 * ratio * _polynomial(_ATANH, ratio * ratio)


@inline
def sin_cos(angle: Lanes) -> tuple[Lanes, Lanes]:
    """For angles within a quarter of pi of zero."""
    square = angle * angle
    return angle * _polynomial(_SIN, square), _polynomial(_COS, square)
