"""Exact MRC moments. The generator maps a monomial to itself and to monomials of lower degree."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

from corrmodels._checks import Array, number
from corrmodels._errors import CorrModelsError
from corrmodels.models.mrc.coefficients import MRCCoefficients
from corrmodels.models.mrc.schedule import Schedule

Monomial = tuple[tuple[int, int], ...]
Polynomial = dict[Monomial, float]

_MOST_MONOMIALS = 50_000
_MOST_DENSE = 500


def checked_time(t: float, what: str) -> float:
    """Infinity stands for the ergodic law."""
    return math.inf if t == math.inf else number(t, what, low=0)


def monomial(pairs: Iterable[tuple[int, int]]) -> Monomial:
    """The product of these entries, in one canonical form."""
    return tuple(sorted((min(pair), max(pair)) for pair in pairs if pair[0] != pair[1]))


def _apply_generator(factors: Monomial, coefficients: MRCCoefficients) -> Polynomial:
    image: Polynomial = defaultdict(float)
    for place, (i, j) in enumerate(factors):
        speed = coefficients.kappa[i] + coefficients.kappa[j]
        image[factors] -= speed
        image[factors[:place] + factors[place + 1 :]] += speed * coefficients.c[i, j]
    for first, second in itertools.combinations(range(len(factors)), 2):
        for shared in set(factors[first]) & set(factors[second]):
            rest = factors[:first] + factors[first + 1 : second] + factors[second + 1 :]
            joined = (sum(factors[first]) - shared, sum(factors[second]) - shared)
            image[factors] -= coefficients.a[shared] ** 2
            image[monomial([*rest, joined])] += coefficients.a[shared] ** 2
    return image


def _generator_matrix(terms: Iterable[Monomial], coefficients: MRCCoefficients) -> tuple[list[Monomial], Any]:
    """The monomials that ``terms`` lead to, by rising degree, and the generator on them, which is sparse."""
    images: dict[Monomial, Polynomial] = {}
    waiting = list(terms)
    while waiting:
        current = waiting.pop()
        if current not in images:
            images[current] = _apply_generator(current, coefficients)
            waiting += images[current]
        if len(images) > _MOST_MONOMIALS:
            raise CorrModelsError(f"this moment depends on over {_MOST_MONOMIALS:,} others; simulate it instead")
    basis = sorted(images, key=len)
    place = {each: k for k, each in enumerate(basis)}
    matrix = scipy.sparse.dok_array((len(basis), len(basis)))
    for each, image in images.items():
        for other, weight in image.items():
            matrix[place[each], place[other]] = weight
    return basis, matrix.tocsr()


def _conditional_mean(polynomial: Polynomial, coefficients: MRCCoefficients, t: float) -> Polynomial:
    """The polynomial's mean ``t`` later, which may be infinite, as a polynomial in the present matrix."""
    basis, generator = _generator_matrix(polynomial, coefficients)
    weights = np.array([polynomial.get(each, 0.0) for each in basis])
    if t == math.inf:
        for k, rate in reversed(list(enumerate(-generator.diagonal()))):
            if rate > 0:  # otherwise the monomial is a martingale
                row = slice(generator.indptr[k], generator.indptr[k + 1])
                weights[generator.indices[row]] += weights[k] * generator.data[row] / rate
                weights[k] = 0.0
    elif len(basis) <= _MOST_DENSE:
        weights = weights @ scipy.linalg.expm(t * generator.toarray())
    else:
        weights = scipy.sparse.linalg.expm_multiply(t * generator.T, weights)
    return dict(zip(basis, weights, strict=True))


def moment(factors: Mapping[float, Monomial], schedule: Schedule, x0: Array) -> float:
    """The mean of a product of monomials, each at its own time, by conditioning from the last time back."""
    polynomial: Polynomial = {(): 1.0}
    times = sorted(factors, reverse=True)
    for later, earlier in itertools.pairwise([*times, 0.0]):
        polynomial = {monomial(each + factors[later]): weight for each, weight in polynomial.items()}
        for coefficients, length in reversed(list(schedule.spans(earlier, later))):
            polynomial = _conditional_mean(polynomial, coefficients, length)
    return float(sum(weight * math.prod(x0[pair] for pair in each) for each, weight in polynomial.items()))
