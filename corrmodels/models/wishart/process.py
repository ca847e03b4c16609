"""Wishart correlation and covariance."""

import copy
import math
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from corrmodels._checks import Array, array, listing, number
from corrmodels._errors import CorrModelsError, warn
from corrmodels._labels import Names, positions, split_matrix
from corrmodels.engine.grid import Resolution
from corrmodels.engine.scheme import Scheme
from corrmodels.market.correlation import ROUNDING
from corrmodels.market.market import Market, basis_offsets_quantos
from corrmodels.models.inputs import Inputs
from corrmodels.models.process import CorrelationProcess
from corrmodels.models.wishart.law import WishartLaw
from corrmodels.models.wishart.second_order import WishartSecondOrder


class Wishart(CorrelationProcess[None]):
    """The correlation of a Wishart matrix ``Y``, on the assets' own local vols.

    ``dY = (alpha a'a + b Y + Y b') dt + sqrt(Y) dW a + a' dW' sqrt(Y)``, from the covariance matrix
    ``x0``, with ``alpha >= d - 1``. ``b`` and ``a`` are matrices, or their diagonals, or numbers; ``x0`` and
    ``a`` may be singular. The assets' noise is ``sqrt(Y) (dW rho + sqrt(1 - |rho|^2) dB)``, scaled to their
    vols. An asset whose ``Y_ii`` is 0 is uncorrelated. Simulations also record ``Y``, as ``covariance``.
    ``names`` labels plain arrays.
    """

    family = "Wishart"
    dim: int
    gives_variances: ClassVar[bool] = False
    has_assets = False

    def __init__(
        self, x0: Any, alpha: float, b: Any, a: Any, rho: Any = None, *, names: Sequence[str] | None = None
    ) -> None:
        inputs = self._inputs = Inputs(names, x0=x0, b=b, a=a, rho=rho)
        self.x0 = _covariance(inputs.matrix(x0, "x0", correlation=False))
        self.dim, self.names = len(self.x0), inputs.names
        self.alpha = number(alpha, "alpha")
        if self.alpha < self.dim - 1:
            raise CorrModelsError(
                f"alpha is {self.alpha:g}, but on {self.dim} assets the Wishart process exists only for "
                f"alpha >= d - 1 = {self.dim - 1}"
            )
        self.b, self.a = _square(inputs, b, "b"), _square(inputs, a, "a")
        self.rho = inputs.vector(0.0 if rho is None else rho, "rho")
        if (length := np.linalg.norm(self.rho)) > 1 + ROUNDING:
            raise CorrModelsError(f"rho has length {length:.6g}; the sum of its squares must be at most 1")
        self.law = WishartLaw(self.x0, self.alpha, self.b, self.a, self.rho)

    def mean(self, t: float) -> Array:
        """The exact mean of ``Y`` at ``t``; ``t=inf`` for the ergodic law."""
        return self.law.mean(_time(t))

    def laplace_transform(self, v: Any, t: float) -> Any:
        """``E[exp Tr(v Y_t)]``, for a real or complex matrix ``v``, or for an array of them."""
        if hasattr(v, "to_numpy") and v.ndim == 2:
            matrix, labels = split_matrix(v, "v")
            order = positions(self.names, labels, "v") if labels and self.names else range(len(matrix))
            v = matrix[np.ix_(order, order)]
        matrices = _complex(v, "v", (self.dim, self.dim))
        values = self.law.laplace_transform((matrices + matrices.mT) / 2, _time(t))
        return values if np.iscomplexobj(v) else values.real

    def default_scheme(self) -> Scheme[Self, Any]:
        return WishartSecondOrder()

    def resolution(self) -> Resolution:
        return Resolution().finest(Resolution(max(0.03 / self.law.speed(), 1e-3)))

    def bind(self, market: Market) -> Self:
        if self.gives_variances and market.stochastic_names:
            raise CorrModelsError(
                f"{type(self).__name__} sets every variance itself, but the market gives Heston variances to "
                f"{listing(market.stochastic_names)}; use a process of correlation alone, such as Wishart"
            )
        bound = copy.copy(super().bind(market))
        bound.has_assets = True
        if self.gives_variances and basis_offsets_quantos(market):
            warn(
                "the index's basis offsets its members' quanto drifts at the market's vols, which "
                f"{type(self).__name__} replaces, so the simulated index may miss its forward"
            )
        return bound

    def _aligned(self, names: Names) -> Self:
        order = self._inputs.order(names, "the Wishart process")
        if len(order) < self.dim:
            raise CorrModelsError(
                f"the market lacks {listing(name for name in self.names or () if name not in names)}, and a "
                "Wishart process's other assets depend on those; give it the market's assets only"
            )
        square = np.ix_(order, order)
        return self.replace(x0=self.x0[square], b=self.b[square], a=self.a[square], rho=self.rho[order], names=names)


class WishartCovariance(Wishart):
    """The model of Da Fonseca, Grasselli and Tebaldi: the matrix of ``Wishart`` is the assets' covariance.

    The market gives spots and curves, and its vols play no part. With a diagonal ``b``, each asset follows
    Heston's model. ``fourier_price`` prices options on one asset or two without simulation.

    In that model asset ``i`` has the speed ``-2 b_ii``, the long-run variance ``alpha (a'a)_ii / speed``, the vol
    of variance ``2 sqrt((a'a)_ii)`` and the correlation ``(a' rho)_i / sqrt((a'a)_ii)``.
    """

    gives_variances = True

    def resolution(self) -> Resolution:
        # A step's returns are Gaussian, which costs about 1.3 |a' rho| dt / sqrt(T) of vol in the wings.
        finer = min(max(12 * np.abs(self.a.T @ self.rho).max() * self.has_assets, 1), 20)
        usual = Resolution()
        return super().resolution().finest(Resolution(usual.dt / finer, math.ceil(usual.min_steps * finer)))

    def characteristic_function(self, u: ArrayLike, t: float) -> Any:
        """``E[exp(i u . log(S_t / F_t))]``, for the forwards ``F`` and a ``u`` whose last axis is the assets.

        ``u`` may be complex, with imaginary parts of 0 or less that sum to -1 or more.
        """
        powers = 1j * _complex(u, "u", (self.dim,))
        if powers.real.min() < -ROUNDING or powers.real.sum(axis=-1).max() > 1 + ROUNDING:
            raise CorrModelsError(
                "the imaginary parts of u must be 0 or less, and sum to -1 or more, or it can be infinite"
            )
        values = self.law.price_moments(powers.reshape(-1, self.dim), number(t, "t", low=0))
        return values.reshape(powers.shape[:-1])[()]


def _time(t: float) -> float:
    return math.inf if t == math.inf else number(t, "t", low=0)


def _complex(values: Any, what: str, shape: tuple[int, ...]) -> np.ndarray:
    if hasattr(values, "keys"):
        raise CorrModelsError(f"{what} must be a plain array, in the order of the process's names")
    result = array(np.real(values), what) + 1j * array(np.imag(values), what)
    if result.shape[-len(shape) :] != shape or not result.size:
        raise CorrModelsError(f"the shape of {what} must end in {shape}, but it is {result.shape}")
    return result


def _square(inputs: Inputs, values: Any, what: str) -> Array:
    if not hasattr(values, "keys"):
        array(values, what)
    if np.ndim(values) == 2:
        return array(inputs.matrix(values, what, correlation=False), what)
    return array(np.diag(inputs.vector(values, what)), what)


def _covariance(matrix: Array) -> Array:
    noise = ROUNDING * np.abs(matrix).max()
    for i, j in np.argwhere(np.abs(matrix - matrix.T) > noise):
        raise CorrModelsError(
            f"x0 is not symmetric: [{i}, {j}] is {matrix[i, j]:.12g} and [{j}, {i}] is {matrix[j, i]:.12g}"
        )
    if (smallest := np.linalg.eigvalsh(matrix)[0]) < -noise:
        raise CorrModelsError(f"x0 must be positive semidefinite, but it has the eigenvalue {smallest:.3g}")
    return array((matrix + matrix.T) / 2, "x0")
