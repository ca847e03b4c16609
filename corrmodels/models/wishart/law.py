"""Closed forms of ``dY = (alpha a'a + b Y + Y b') dt + sqrt(Y) dW a + a' dW' sqrt(Y)``."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm, solve_continuous_lyapunov

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError


class Flow(NamedTuple):
    """Over a time ``t``: ``m = exp(t b)``, and the integrals of ``m a'a m'`` and of ``m a' rho``."""

    m: Array
    q: Array
    link: Array


def _halvings(size: float) -> int:
    """How often to halve a time so that ``size``, a rate times that time, is at most a half."""
    return math.ceil(math.log2(max(2 * size, 1)))


def _log_det(matrices: np.ndarray) -> np.ndarray:
    """On the branch that is continuous from the identity, for matrices with no negative real eigenvalue."""
    return np.log(np.linalg.eigvals(matrices).astype(complex)).sum(axis=-1)


@dataclass(frozen=True, eq=False)
class WishartLaw:
    """The law of the matrix from ``x0``, and of log prices that have it as their covariance."""

    x0: Array
    alpha: float
    b: Array
    a: Array
    rho: Array

    def flow(self, t: float) -> Flow:
        """Van Loan's block exponential over a short time, then doubled, so that a stiff ``b`` is safe."""
        dim, doublings = len(self.b), _halvings(float(np.linalg.norm(self.b, 2)) * t)
        block = np.zeros((2 * dim + 1, 2 * dim + 1))
        block[:dim] = np.column_stack([self.b, self.a.T @ self.a, self.a.T @ self.rho])
        block[dim:-1, dim:-1] = -self.b.T
        top = expm(block * (t / 2**doublings))[:dim]
        m, q, link = top[:, :dim], top[:, dim:-1] @ top[:, :dim].T, top[:, -1]
        with np.errstate(over="ignore", invalid="ignore"):
            for _ in range(doublings):
                m, q, link = m @ m, q + m @ q @ m.T, link + m @ link
            if not np.isfinite(q + m @ m.T).all():
                raise CorrModelsError(f"the process overflows by {t:g} years; mean reversion needs a negative b")
        return Flow(m, (q + q.T) / 2, link)

    def speed(self) -> float:
        """How fast the matrix reverts, or, if that is faster, how fast its noise renews it."""
        size = np.maximum(np.diag(self.x0), np.diag(self.mean(1.0)))
        renewal = np.divide((self.a**2).sum(axis=0), size, out=np.zeros_like(size), where=size > 0)
        return float(max(2 * np.abs(np.linalg.eigvals(self.b)).max(), renewal.max(), 1e-3))

    def _parts(self, t: float) -> tuple[Array, Array]:
        """What is left of the start at ``t``, and ``q``."""
        if t < math.inf:
            m, q, _ = self.flow(t)
            return m @ self.x0 @ m.T, q
        if np.linalg.eigvals(self.b).real.max() >= 0:
            raise CorrModelsError("t=inf needs every eigenvalue of b to have a negative real part")
        return np.zeros_like(self.x0), solve_continuous_lyapunov(self.b, -self.a.T @ self.a)

    def mean(self, t: float) -> Array:
        left, q = self._parts(t)
        return left + self.alpha * q

    def laplace_transform(self, v: np.ndarray, t: float) -> np.ndarray:
        """``E[exp Tr(v Y_t)]`` for symmetric ``v``, over its leading axes."""
        left, q = self._parts(t)
        if (largest := np.linalg.eigvals(2 * q @ v.real).real.max()) >= 1:
            raise CorrModelsError(
                f"the transform is infinite at this v; scale its real part by less than {1 / largest:.6g}"
            )
        damping = np.eye(len(q)) - 2 * q @ v
        trace = np.einsum("...ij,...ji->...", v, np.linalg.solve(damping, left))
        return np.exp(trace - self.alpha / 2 * _log_det(damping))

    def price_moments(self, powers: np.ndarray, t: float) -> np.ndarray:
        """``E[prod (S_i / F_i)^z_i]`` for each row ``z`` of ``powers``.

        The real parts of a row must be at least 0 and sum to at most 1, so that the moment is finite. It is
        ``exp(Tr(A x0) + c)``, where ``A' = A M + M' A + 2 A a'a A + C`` and ``c' = alpha Tr(a'a A)``. A block
        exponential solves that over a short time, and the solution is composed with itself up to ``t``: this
        neither overflows nor crosses a branch of the logarithm.
        """
        dim, noise = len(self.b), self.a.T @ self.a
        drift = self.b + (self.a.T @ self.rho)[:, None] * powers[:, None, :]
        source = (powers[:, :, None] * powers[:, None, :] - powers[:, :, None] * np.eye(dim)) / 2
        drift_size, source_size = (np.linalg.norm(part, axis=(1, 2)).max() for part in (drift, source))
        doublings = _halvings(t * (drift_size + math.sqrt(2 * np.linalg.norm(noise) * source_size)))
        short = t / 2**doublings
        block = expm(short * np.block([[drift, np.broadcast_to(-2 * noise, drift.shape)], [source, -drift.mT]]))

        # From a start of A0 in place of 0, A would be: riccati + carry (I - A0 feedback)^-1 A0 carry'.
        carry = np.linalg.inv(block[:, dim:, dim:])
        riccati, feedback = carry @ block[:, dim:, :dim], -block[:, :dim, dim:] @ carry
        logs = _log_det(block[:, dim:, dim:]) + short * np.einsum("pii->p", drift)
        for _ in range(doublings):
            damping = np.eye(dim) - riccati @ feedback
            inverse = np.linalg.inv(damping)
            logs = 2 * logs + _log_det(damping)
            riccati, feedback, carry = (
                riccati + carry @ inverse @ riccati @ carry.mT,
                feedback + carry.mT @ feedback @ inverse @ carry,
                carry @ inverse @ carry,
            )
        return np.exp(np.einsum("pij,ji->p", riccati, self.x0) - self.alpha / 2 * logs)
