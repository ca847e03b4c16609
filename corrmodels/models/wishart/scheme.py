"""What the Wishart schemes share: the exact drift, then a step of each coordinate of the noise in turn."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from corrmodels._checks import Array
from corrmodels.engine.held import accurate_hold
from corrmodels.engine.scheme import Scheme, Steppable
from corrmodels.engine.step import Step
from corrmodels.kernels.lanes import LANES, aligned_zeros
from corrmodels.kernels.mixing import lower_factor
from corrmodels.models.wishart import kernels
from corrmodels.models.wishart.law import WishartLaw

_ROUNDING = 1e-14
_NEARLY_SINGULAR = 1e-6


class WishartTerms(Steppable, Protocol):
    """What the schemes read of ``Wishart``."""

    law: WishartLaw
    has_assets: bool
    gives_variances: ClassVar[bool]


class _Design(NamedTuple):
    """The mean half-way through a step, and the step itself on axes that make its noise independent."""

    half_m: Array
    half_added: Array
    inward: Array
    clocks: list[float]
    links: list[float]
    outward: Array


class _State(NamedTuple):
    factors: Array
    work: Array
    variances: Array


def _lower_root(matrix: Array) -> Array:
    size = max(np.abs(matrix).max(), 1e-300)
    factor = lower_factor(matrix / size)[: len(matrix)]
    return factor * np.where(np.diag(factor) < 0, -1, 1) * math.sqrt(size)


def _axes(q: Array) -> tuple[Array, Array]:
    """``axes`` and the leading, positive ``clocks`` for which ``q = axes diag(clocks) axes'``.

    Cholesky's axes move little when ``q`` does; principal axes serve where ``q`` is nearly singular.
    """
    eigenvalues, vectors = (part[..., ::-1] for part in np.linalg.eigh(q))
    if eigenvalues[-1] <= _NEARLY_SINGULAR * eigenvalues[0]:
        return vectors, eigenvalues[eigenvalues > _ROUNDING * eigenvalues[0]]
    factor = np.linalg.cholesky(q)
    return factor / np.diag(factor), np.diag(factor) ** 2


def _design(law: WishartLaw, dt: float) -> _Design:
    half, (m, q, link) = law.flow(dt / 2), law.flow(dt)
    axes, clocks = _axes(q)
    # Each axis takes its correlation from what the axes before it have left of the assets' normals.
    links, left = [], 1.0
    for wanted in np.linalg.solve(axes, link)[: clocks.size] / np.sqrt(clocks * dt):
        links.append(float(np.clip(wanted / math.sqrt(left), -1, 1)) if left > 0 else 0.0)
        left *= 1 - links[-1] ** 2
    outward = np.ascontiguousarray(np.roll(axes, -clocks.size, axis=1))
    half_m, inward = np.ascontiguousarray(half.m), np.ascontiguousarray(np.linalg.solve(axes, m))
    return _Design(half_m, _lower_root(law.alpha * half.q), inward, clocks.tolist(), links, outward)


class WishartScheme(Scheme[WishartTerms, _State]):
    """Keeps a square root of the matrix, so that singular matrices need no care; O(d^3) a step.

    The assets are mixed by the matrix expected half-way through the step.
    """

    family = "Wishart"
    _gaussian: ClassVar[bool]

    @abstractmethod
    def _chi_square(self, degrees: float, step: Step) -> Array:
        """A chi-square variable on each path, or what stands in for one."""

    def accurate_step(self, process: WishartTerms, dt: float) -> float:
        # The assets, once there are any, must follow the matrix closely.
        return min(dt, 1 / 12, max(0.1 / process.law.speed(), 1e-3)) if process.has_assets else dt

    def longest_hold(self, process: WishartTerms) -> float:
        if process.gives_variances or process.law.rho.any():
            return 0.0
        speed = process.law.speed()
        return self.accurate_step(process, accurate_hold(speed, 2 * math.sqrt(speed)))

    def plan(self, process: WishartTerms, times: Array, dim: int) -> Sequence[_Design]:
        steps = [float(f"{dt:.11g}") for dt in np.diff(times)]
        designs = {dt: _design(process.law, dt) for dt in set(steps)}
        return [designs[dt] for dt in steps]

    def state_size(self, process: WishartTerms, dim: int) -> int:
        return 3 * dim * dim

    def start(self, process: WishartTerms, step: Step) -> _State:
        dim, n_paths = step.dim, step.n_paths
        work = aligned_zeros((n_paths // LANES, 2 * dim + 1, dim, LANES))
        factors = kernels.new_factors(_lower_root(process.law.x0), n_paths)
        return _State(factors, work, aligned_zeros((dim, n_paths)))

    def mixes_at_midstep(self) -> bool:
        return True

    def advance(self, process: WishartTerms, state: _State, step: Step) -> _State:
        design, normals, dim = step.coefficients, step.normals.T, step.dim
        if step.market is not None:
            mean = design.half_m, design.half_added
            kernels.mix_expected(state.factors, *mean, step.streams, normals, step.shocks.T, state.variances)
            if process.gives_variances:
                step.variances = state.variances.T
        kernels.open_step(state.factors, design.inward, normals, state.work)
        whole = process.law.alpha >= dim  # the Bessel dimension, alpha - (d - 1), is at least 1
        for row, (clock, link) in enumerate(zip(design.clocks, design.links, strict=True)):
            rest = self._chi_square(process.law.alpha - (dim - 1) - whole, step)
            kernels.move_row(state.work, row, math.sqrt(clock), link, self._gaussian, whole, rest, step.streams)
        kernels.close_step(state.work, len(design.clocks), design.outward, state.factors)
        return state

    def correlation(self, process: WishartTerms, state: _State, step: Step) -> Array:
        matrices = kernels.covariances(state.factors)
        variances = np.einsum("iip->ip", matrices)
        scales = np.divide(1, np.sqrt(variances), out=np.zeros_like(variances), where=variances > 0)
        matrices *= scales[:, None] * scales
        variances[:] = 1
        return np.clip(matrices, -1, 1, out=matrices).T

    def extra_variables(self, process: WishartTerms) -> Mapping[str, tuple[str, ...]]:
        return {"covariance": ("asset", "asset2")}

    def extra(self, process: WishartTerms, state: _State, step: Step, name: str) -> Array:
        return kernels.covariances(state.factors).T
