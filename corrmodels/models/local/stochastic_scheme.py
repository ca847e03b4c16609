"""The scheme of the stochastic-local model."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from corrmodels._checks import Array
from corrmodels.engine.scheme import Steppable
from corrmodels.engine.step import Step
from corrmodels.kernels.packed import lower_entries
from corrmodels.models.decay import decay_integral
from corrmodels.models.local.process import LocalCorrelation
from corrmodels.models.local.stochastic_kernel import local_sphere_step
from corrmodels.models.mrc.laws.sphere import isotropic_share, mean_shrink
from corrmodels.models.mrc.schemes.splitting import DEVIATION_ERROR
from corrmodels.models.packed import PackedScheme, PackedState

_RHO = np.linspace(0, 1, 513)
_BOUNDED_NOISE_ERROR = 1e-4
_LEAST_SHRINK = 0.1
"""Past this, the noise changes too fast with ``rho`` to be interpolated."""


class StochasticLocalTerms(Steppable, Protocol):
    """What the scheme reads of ``StochasticLocalCorrelation``."""

    local: LocalCorrelation
    dim: int | None
    kappa: float
    noise_share: float


class _Design(NamedTuple):
    """The kernel's table, and the worst relative error in an entry's conditional standard deviation."""

    table: Array
    gaussian: bool
    error: float


class _Sphere:
    """What noise on each row does to an entry, by ``shrink``, the factor on the entry's mean."""

    def __init__(self, dim: int) -> None:
        self._noise = np.append(0.0, np.geomspace(1e-6, 1e3, 8000) / dim)
        self._lost = 1 - mean_shrink(self._noise, dim) ** 2
        self._mixed = 1 - (1 - isotropic_share(self._noise, dim)) ** 2
        self._dim = dim

    def noise(self, shrink: Array) -> Array:
        return np.interp(1 - shrink, self._lost, self._noise)

    def variance(self, shrink: Array, square: Array) -> Array:
        """From an entry whose square is ``square``."""
        mixed = np.interp(1 - shrink, self._lost, self._mixed)
        return square * (1 - mixed - shrink**2) + mixed / self._dim


_sphere = functools.lru_cache(maxsize=8)(_Sphere)


@functools.lru_cache(maxsize=256)
def _design(dim: int, speed: float, noise_share: float, base_mean: float, base_square: float) -> _Design:
    """The step for ``speed = 2 kappa dt``, on a base whose entries have this mean and mean square.

    The noise pulls toward the identity with a ``share`` of the drift, and the two drifts pull toward what is
    left of the target. The closing slope is free: it fixes the other stages so that the mean is exact.
    """
    sphere, decay, share = _sphere(dim), max(math.exp(-speed), 1e-12), noise_share * (1 - _RHO)
    square = _RHO**2 + 2 * _RHO * (1 - _RHO) * base_mean + (1 - _RHO) ** 2 * base_square
    rate = 2 * share / (dim - 1)
    exact = rate * (1 - square) * decay_integral(2 + rate, speed)

    def stages(closing: Array) -> tuple[Array, Array, Array]:
        """The opening slope, the noise's shrink, and the factor on the target after the opening drift."""
        shrink = 1 - share * (1 - decay) / closing
        opening = np.minimum(decay / (shrink * closing), 1)
        return opening, shrink, opening + (1 - opening) / np.maximum(1 - share, 1e-12)

    def variance(closing: Array) -> Array:
        _, shrink, lifted = stages(closing)
        return closing**2 * sphere.variance(shrink, square * lifted**2)

    low, high = decay + share * (1 - decay), np.ones(_RHO.size)
    for _ in range(30):
        middle = (low + high) / 2
        too_wide = np.where(exact > 1e-9, variance(middle) > exact, middle > (1 + decay) / 2)
        low, high = np.where(too_wide, low, middle), np.where(too_wide, middle, high)
    opening, shrink, lifted = stages(high)
    gap = np.abs(np.sqrt(np.abs(variance(high))) - np.sqrt(exact)) / np.sqrt(np.maximum(exact, 1e-9))
    # The shocks take just enough of the noise to be mixed, on average, by the target.
    table = np.array([opening, high, sphere.noise(shrink), sphere.noise(1 / lifted)])
    gaussian = bool(dim * table[2].max() ** 3 > _BOUNDED_NOISE_ERROR)
    return _Design(table, gaussian, float(gap.max()) if shrink.min() >= _LEAST_SHRINK else math.inf)


class LocalMomentMatched(PackedScheme[StochasticLocalTerms]):
    """The moment-matched MRC step, toward the local correlation at the start of each step; O(d^3)."""

    family = "stochastic local"

    def _designs(self, process: StochasticLocalTerms, steps: Sequence[float], dim: int) -> list[_Design]:
        base = process.local.base_matrix(dim)
        entries = base[np.tri(dim, k=-1, dtype=bool)] if dim > 1 else np.zeros(1)
        moments = float(entries.mean()), float((entries**2).mean())
        speeds = (float(f"{2 * process.kappa * dt:.9g}") for dt in steps)
        return [_design(max(dim, 2), speed, process.noise_share, *moments) for speed in speeds]

    def accurate_step(self, process: StochasticLocalTerms, dt: float) -> float:
        dim = process.dim or 2  # two assets are the hardest case
        while self._designs(process, [dt], dim)[0].error > DEVIATION_ERROR and process.kappa * dt > 0.01:
            dt /= 2
        return dt

    def plan(self, process: StochasticLocalTerms, times: Array, dim: int) -> Sequence[tuple[Any, ...]]:
        base = lower_entries(process.local.base_matrix(dim))
        designs = self._designs(process, np.diff(times).tolist(), dim)
        return [(base, process.noise_share, design.table, design.gaussian) for design in designs]

    def start(self, process: StochasticLocalTerms, step: Step) -> PackedState:
        base = process.local.base_matrix(step.dim)
        today = base + process.local.rho_on_paths(step)[0] * (1 - base)
        return PackedState.of(today, step.n_paths)

    def advance(self, process: StochasticLocalTerms, state: PackedState, step: Step) -> PackedState:
        rho = process.local.rho_on_paths(step)
        noise = step.streams, step.normals.T, step.shocks.T
        local_sphere_step(state.packed, rho, *step.coefficients, *noise, state.work)
        return state
