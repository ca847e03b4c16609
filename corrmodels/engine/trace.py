"""What a scheme leaves behind in one step, so that risk can sweep back through it.

Correlation is differentiated in law: shocks ``w`` acquire the correlation ``C + dC`` under ``dw = dC y / 2``, where
the duals ``y`` are ``C^-1 w``. That needs neither the derivative of a factor nor any extra noise.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels import duals as kernels

HIGHEST_BLEND = 0.99
"""At a blend of 1 the duals are infinite. Stopping here moves no correlation by over 0.01."""

_USUAL_BREADTH = 2.5


def _breadth(duals: Array) -> float:
    """About ``1' C^-1 1``, the variance of the duals' sum. It is rounded coarsely, so that no one path moves it.

    Any positive number is unbiased. Far too low a one blows sweeps up where a blend that follows the index nears 1.
    """
    ratio = float(np.mean(duals[:, :512].sum(axis=0) ** 2)) / _USUAL_BREADTH
    return _USUAL_BREADTH * (4.0 ** round(np.log2(ratio) / 2) if 1 < ratio < np.inf else 1.0)


@dataclass
class Reversion:
    """A step of a factor that reverts to a target, and mixes the shocks by ``used``.

    ``in_start`` and ``in_target`` are the slopes of its ``end``. Of its distance from the target, ``decay`` is
    expected at the end and ``average_decay`` on average. The share ``missed`` of its surprise is owed to later steps.
    """

    used: Array
    end: Array
    in_start: Array
    in_target: Array
    decay: float
    average_decay: float
    missed: float


@dataclass
class Following:
    """A blend that follows the index by ``CatchUp``: ``used`` came from ``function(levels)``, kept above ``low``.

    ``slopes`` are those of the shocks in it. Below 0, a ``two_sided`` blend moves toward the identity. With a
    ``reversion``, it is the target of the factor that blends, and ``slopes`` are in that factor.
    """

    function: Callable[[Array], Array]
    levels: Array
    used: Array
    low: float
    two_sided: bool
    slopes: Array
    is_outermost: bool = True
    reversion: Reversion | None = None


@dataclass
class Tie:
    """A factor's noise, which loads on the sum of ``exposures`` times shocks, whose variance is ``variances``.

    A change of the shocks by ``dc * duals`` adds ``dc`` to their covariance with that noise, and nothing to their
    own. Here ``duals`` are multiplied by the loading. ``shocks`` are given where the exposures are fresh.
    """

    exposures: Array
    variances: Array
    duals: Array
    shocks: Array | None


class Trace:
    """A scheme writes ``duals``, by asset and path, beside the shocks, and lists what is ``following`` the index."""

    def __init__(self, space: Callable[[Hashable], Array]) -> None:
        """``space`` gives this step's array for each key."""
        self._space, self.duals = space, space("duals")
        self.following: list[Following] = []
        self.tie: Tie | None = None
        self._blends = np.zeros(0)

    def mixed_by(self, factor: Array, normals: Array) -> None:
        """The shocks are one lower ``factor`` times ``normals``."""
        kernels.shared_duals(factor, normals, self.duals)

    def capped(self, blends: Array) -> Array:
        """The blends to mix by."""
        self._blends = np.clip(blends, -HIGHEST_BLEND, HIGHEST_BLEND)
        return self._blends

    def equicorrelated(self, shocks: Array) -> None:
        """``shocks`` have the ``capped`` blends as their one correlation."""
        rho = self._blends
        with np.errstate(all="ignore"):  # a singular matrix is refused later
            self.duals[:] = (shocks - rho * shocks.sum(axis=0) / (1 + (len(shocks) - 1) * rho)) / (1 - rho)

    def blended(self, common: Array, own: Array | None = None) -> None:
        """The shocks so far were blended with the ``common`` normal or, by a negative blend, with their ``own``."""
        kernels.blend_duals(self._blends, common, self.duals if own is None else own, _breadth(self.duals), self.duals)
        for inner in self.following:
            inner.is_outermost = False
            inner.slopes *= np.sqrt(1 - np.abs(self._blends))
        if self.tie:
            self.tie.duals *= np.sqrt(1 - np.abs(self._blends))

    def tied(self, exposures: Array, variances: Array, own: Array, leverage: float, shocks: Array | None) -> None:
        """A factor's noise is its ``own`` normal, with ``leverage`` on the shocks so far. It is held in a sweep.

        So the duals are made orthogonal to it. A base that follows the index has slopes that are not, and is refused.
        """
        if self.tie or not all(each.is_outermost for each in self.following):
            self.duals[:] = np.nan
        duals = own * leverage / np.sqrt(np.maximum((1 - leverage**2) * variances, 0.0))
        self.duals -= exposures * duals
        self.tie = Tie(exposures, variances, duals, None if shocks is None else shocks.copy())

    def follows(
        self, function: Callable[[Array], Array], levels: Array, used: Array, low: float, shocks: Array, two_sided: bool
    ) -> None:
        """The last blend, ``used`` before its cap, follows the index."""
        slopes = self._space(len(self.following))
        kernels.blend_slopes(self._blends, two_sided, shocks, self.duals, slopes)
        self.following.append(Following(function, levels, used, low, two_sided, slopes))
