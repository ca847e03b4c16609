"""The exact Wishart scheme."""

import math

from corrmodels._checks import Array
from corrmodels.engine.step import Step
from corrmodels.models.wishart.scheme import WishartScheme


class WishartExact(WishartScheme):
    """Draws the matrix from its exact law over a step of any length, for every ``alpha >= d - 1``; O(d^3).

    Assets still need short steps. Its chi-square variables come by rejection, so a bump of ``alpha`` is
    noisier than under ``WishartSecondOrder``.
    """

    weak_order = math.inf
    _gaussian = True

    def _chi_square(self, degrees: float, step: Step) -> Array:
        return step.rng.gamma(degrees / 2, 2.0, step.n_paths)
