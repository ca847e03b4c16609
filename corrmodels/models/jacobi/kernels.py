"""A step of the Jacobi process ``d rho = kappa (target - rho) dt + a sqrt(rho (1 - rho)) dW``."""

import math

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels.elementary import clip, log, sin_cos
from corrmodels.kernels.jit import inline, kernel
from corrmodels.kernels.lanes import LANES, absolute, load, splat, sqrt, store, where

_WIDEST_SINE = 1.5
"""The largest ``variance / (mean (1 - mean))^2`` given to the sine law, which can reach 2."""


@kernel
def pulled(rho: Array, target: Array, decay: float) -> Array:
    """What is expected of ``rho``, if it keeps ``decay`` of its distance from ``target``."""
    out = np.empty(rho.size)
    for path in range(rho.size):
        out[path] = target[path] + decay * (rho[path] - target[path])
    return out


@kernel
def tie_to_index(
    noise: Array, leverage: float, rho: Array, exposures: Array, lows: Array, highs: Array, shocks: Array
) -> Array:
    """A standard Gaussian that has correlation ``leverage`` with ``exposures . shocks``, from ``noise``.

    That sum's variance is ``lows`` where ``rho`` is 0, and ``highs`` where it is 1.
    """
    out = np.empty(noise.size)
    for path in range(0, noise.size, 2 * LANES):
        a = b = splat(0.0)
        for asset in range(len(shocks)):
            a += load(exposures, (asset, path)) * load(shocks, (asset, path))
            b += load(exposures, (asset, path + LANES)) * load(shocks, (asset, path + LANES))
        store(out, path, a)
        store(out, path + LANES, b)
    for path in range(0, noise.size, LANES):
        own, low, high = load(noise, path), load(lows, path), load(highs, path)
        variance = low + load(rho, path) * (high - low)
        tied = leverage * load(out, path) / sqrt(variance) + math.sqrt(1 - leverage * leverage) * own
        store(out, path, where(variance > 1e-14 * high, tied, own))
    return out


@inline
def _sine_law(means: Array, widths: Array, normals: Array, out: Array) -> None:
    """``(1 + sin(angle + spread * normal)) / 2``, whose two parameters follow from its mean and variance.

    Each stage has its own short loop over the paths, whose turns the processor can overlap.
    """
    starts = np.empty(out.size)  # the sines of the angles
    for path in range(0, out.size, LANES):
        mean, width = load(means, path), clip(load(widths, path), 0.0, _WIDEST_SINE)
        kept = 1.0 - 4.0 * mean * (1.0 - mean) * (1.0 - sqrt(1.0 - 0.5 * width))  # exp(-spread^2)
        store(starts, path, (2.0 * mean - 1.0) / sqrt(kept))
        store(out, path, kept)
    for path in range(0, out.size, LANES):
        store(out, path, sqrt(absolute(log(load(out, path)))) * load(normals, path))
    for path in range(0, out.size, LANES):
        start, (sine, cosine) = load(starts, path), sin_cos(0.125 * load(out, path))
        for _ in range(3):
            sine, cosine = 2.0 * sine * cosine, 1.0 - 2.0 * sine * sine
        turned = start * cosine + sqrt(absolute(1.0 - start * start)) * sine
        store(out, path, clip(0.5 + 0.5 * turned, 0.0, 1.0))


@inline
def _two_points(mean: float, variance: float, normal: float) -> float:
    """The nearer boundary or one other point, increasing in ``normal``."""
    gap, side = (mean, 1.0) if mean < 0.5 else (1.0 - mean, -1.0)
    leaves = 0.5 * math.erfc(side * normal / math.sqrt(2)) * (gap * gap + variance) < gap * gap
    distance = min(gap + variance / gap, 1.0) if leaves else 0.0
    return distance if mean < 0.5 else 1.0 - distance


@kernel
def jacobi_step(rho: Array, target: Array, normals: Array, decay: float, weights: Array) -> Array:
    """The next ``rho``, with its exact mean and variance.

    The variance is ``weights`` times the terms of ``mean (1 - mean)`` in powers of ``rho - target``.
    """
    out, moments = np.empty(rho.size), np.empty((3, rho.size))
    for path in range(0, rho.size, LANES):
        level = load(target, path)
        gap = load(rho, path) - level
        mean = clip(level + decay * gap, 0.0, 1.0)
        variance = weights[0] * level * (1.0 - level) + (weights[1] * (1.0 - 2.0 * level) - weights[2] * gap) * gap
        room = mean * (1.0 - mean)
        width = where((variance > 0.0) & (room > 1e-100), variance / (room * room), 0.0)
        store(moments, (0, path), mean)
        store(moments, (1, path), variance)
        store(moments, (2, path), width)
    _sine_law(moments[0], moments[2], normals, out)
    for path in range(rho.size):
        if moments[2, path] > _WIDEST_SINE:
            out[path] = _two_points(moments[0, path], moments[1, path], normals[path])
    return out
