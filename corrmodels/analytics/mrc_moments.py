"""Exact MRC moments. The generator maps a monomial to itself and to monomials of lower degree."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError
from corrmodels.analytics.mrc_coefficients import MRCCoefficients

Monomial = tuple[tuple[int, int], ...]

_MOST_MONOMIALS = 50_000
_MOST_DENSE = 500


def monomial(pairs: Iterable[tuple[int, int]]) -> Monomial:
    """The product of these entries, in one canonical form."""
    return tuple(sorted((min(pair), max(pair)) for pair in pairs if pair[0] != pair[1]))


def _apply_generator(factors: Monomial, coefficients: MRCCoefficients) -> dict[Monomial, float]:
    image: dict[Monomial, float] = defaultdict(float)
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


def _generator_matrix(factors: Monomial, coefficients: MRCCoefficients) -> tuple[list[Monomial], Array]:
    """The monomials that ``factors`` leads to, by rising degree, and the generator on them, which is sparse."""
    images: dict[Monomial, dict[Monomial, float]] = {}
    waiting = [factors]
    while waiting:
        current = waiting.pop()
        if current not in images:
            images[current] = _apply_generator(current, coefficients)
            waiting += images[current]
        if len(images) > _MOST_MONOMIALS:
            raise CorrModelsError(
                f"this moment depends on over {_MOST_MONOMIALS:,} others; simulate it instead"
            )
    basis = sorted(images, key=len)
    place = {each: k for k, each in enumerate(basis)}
    matrix = scipy.sparse.dok_array((len(basis), len(basis)))
    for each, image in images.items():
        for other, weight in image.items():
            matrix[place[each], place[other]] = weight
    return basis, matrix.tocsr()


def moment(factors: Monomial, coefficients: MRCCoefficients, x: Array, t: float) -> float:
    """The mean of a monomial at ``t``, which may be infinite, from the matrix ``x``."""
    basis, generator = _generator_matrix(factors, coefficients)
    values = np.array([math.prod(x[pair] for pair in each) for each in basis], dtype=float)
    if t == math.inf:
        for k, rate in enumerate(-generator.diagonal()):
            if rate > 0:  # otherwise the monomial is a martingale
                values[k] = 0.0
                values[k] = (generator[[k]] @ values)[0] / rate
        return float(values[-1])
    if len(basis) <= _MOST_DENSE:
        return float(scipy.linalg.expm(t * generator.toarray())[-1] @ values)
    return float(scipy.sparse.linalg.expm_multiply(t * generator, values)[-1])
