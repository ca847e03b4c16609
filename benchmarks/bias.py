"""The bias of basket options under Euler's step and under ours, and the work that a total error then takes.

On one name it comes from quadrature, with no noise. On more it comes from coarse and fine steps along the same
Brownian paths, which leaves little.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

import corrmodels as cm
from benchmarks import books
from corrmodels.engine.asset_tables import AssetTables
from corrmodels.kernels.assets import step_assets
from corrmodels.toolkit import Array

TOTAL_ERROR = 0.01
"""The root of bias squared plus variance: a basis point of the spot."""
OPTIONS = (("put", 80), ("call", 100))
"""Euler's step flattens a skew, so its bias is large away from the money, and least at it."""
_OWN_STEPS, _FINEST, _EULER_STEPS = (1, 2, 4, 8, 16, 32), 64, 8
_BLOCK = 4096

Step = Callable[[int, Array, Array], Array]
"""From a step's number, and logs over the forward and shocks by asset and path, to the logs after it."""


def euler_step(dim: int, n_steps: int) -> Step:
    """That of QuantLib: in the log, with the vol at the start of the step."""
    dt = 1 / n_steps
    first = books.skewed_market(1).assets[0]
    scales = np.array([books.skewed_vols(asset)[0, 0] for asset in range(dim)])[:, None] / first.vol.vols[0, 0]

    def step(number: int, logs: Array, shocks: Array) -> Array:
        row = first.vol(number * dt, books.LEVELS) * math.sqrt(dt)
        deviations = scales * np.interp(first.forward(number * dt) * np.exp(logs), books.LEVELS, row)
        return logs + deviations * (shocks - deviations / 2)

    return step


def _own_step(dim: int, n_steps: int) -> Step:
    tables = AssetTables(books.skewed_market(dim), np.linspace(0, 1, n_steps + 1))

    def step(number: int, logs: Array, shocks: Array) -> Array:
        after = logs.copy()
        step_assets(after, shocks, tables.terms[number], tables.widths[number], np.zeros(dim))
        return after

    return step


def _payoffs(logs: Array) -> Array:
    """Discounted, by path and option."""
    signs, strikes = np.array([(1 if kind == "call" else -1, strike) for kind, strike in OPTIONS]).T
    return np.maximum(signs * (100 * np.exp(logs).mean(axis=0)[:, None] - strikes * math.exp(-books.RATE)), 0)


def _by_quadrature(step: Step, n_steps: int, power: int = 1) -> Array:
    nodes, shocks = 0.3 * np.sinh(np.linspace(-3, 3, 400)), np.linspace(-7, 7, 1024)
    weights, value = scipy.special.softmax(-(shocks**2) / 2), None
    for number in reversed(range(n_steps)):
        landed = step(number, np.repeat(nodes, shocks.size)[None], np.tile(shocks, nodes.size)[None])
        values = _payoffs(landed) ** power if value is None else value(np.clip(landed[0], nodes[0], nodes[-1]))
        value = scipy.interpolate.CubicSpline(nodes, weights @ values.reshape(nodes.size, shocks.size, -1))
    return value([0.0])


def _along(step: Step, n_steps: int, fine: Array) -> Array:
    shocks = fine.reshape(n_steps, -1, *fine.shape[1:]).sum(axis=1) * math.sqrt(n_steps / len(fine))
    logs = np.zeros(fine.shape[1:])
    for number in range(n_steps):
        logs = step(number, logs, shocks[number])
    return _payoffs(logs)


class Work(NamedTuple):
    """What gives ``TOTAL_ERROR``."""

    n_steps: int
    n_paths: float


class Errors(NamedTuple):
    """One option's: a path's ``deviation``, Euler's bias times its number of steps, and our bias by that number."""

    deviation: float
    euler: float
    own: dict[int, float]

    def _work(self, n_steps: int, bias: float) -> Work:
        room = TOTAL_ERROR**2 - bias**2
        return Work(n_steps, self.deviation**2 / room if room > 0 else math.inf)

    def euler_work(self) -> Work:
        """At the steps that make steps times paths least."""
        return min((self._work(n, self.euler / n) for n in range(1, 1000)), key=math.prod)

    def own_work(self, n_steps: int | None = None) -> Work:
        """At our best steps, or at ``n_steps``, with the bias of the next fewer that was measured."""
        if n_steps is None:
            return min(map(self.own_work, self.own), key=math.prod)
        return self._work(n_steps, self.own[max(n for n in self.own if n <= n_steps)])


@functools.cache
def errors(dim: int) -> list[Errors]:
    """For each of ``OPTIONS``."""
    runs = [(euler_step(dim, n), n) for n in (_EULER_STEPS, 2 * _EULER_STEPS)]
    runs += [(_own_step(dim, n), n) for n in (*_OWN_STEPS, _FINEST)]
    if dim == 1:
        values = np.array([_by_quadrature(*run) for run in runs])
        deviations = np.sqrt(_by_quadrature(*runs[-1], power=2) - values[-1] ** 2)[0]
    else:
        rng, root = np.random.default_rng(1), np.linalg.cholesky(cm.equicorrelation(dim, books.RHO))
        blocks = (root @ rng.standard_normal((_FINEST, dim, _BLOCK)) for _ in range(max(300 // dim, 16)))
        values = np.hstack([[_along(*run, fine) for run in runs] for fine in blocks])
        deviations = values[-1].std(axis=0)
    coarse, halved, *own = values[:-1] - values[-1]
    limit = 2 * halved - coarse
    allowed = 4 * limit.std(axis=0) / math.sqrt(len(limit)) + TOTAL_ERROR / 20
    assert (np.abs(limit.mean(axis=0)) < allowed).all(), "the two steps have other limits"
    by_option = zip(deviations, _EULER_STEPS * coarse.mean(axis=0), np.mean(own, axis=1).T, strict=True)
    return [Errors(deviation, euler, dict(zip(_OWN_STEPS, each, strict=True))) for deviation, euler, each in by_option]
