"""Scrambled Sobol points, spent on a Brownian bridge across assets and time."""

import heapq
import itertools
import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from corrmodels._checks import Array
from corrmodels.engine.blocks import Block, Blocks
from corrmodels.engine.sampling import Draw, Sampling
from corrmodels.engine.seeds import seed_sequence
from corrmodels.kernels.lanes import aligned_zeros
from corrmodels.kernels.mixing import bridge_step

_MOST_DIMENSIONS = 128
_FEWEST_REPLICATES = 32
_LONGEST_REPLICATE = 2**15
_BITS = 30
_EDGE = 0.5 / 2**_BITS
_JITTER = 0.75  # of the spacing; 32 replicates then agree on a digital about once in 100,000 runs, at worst


def replicate_count(n_paths: int) -> int:
    return max(_FEWEST_REPLICATES, -(-n_paths // _LONGEST_REPLICATE))


def _bridge_knots(times: Array, count: int) -> list[tuple[int, int, int | None, float]]:
    """Steps in the order that a bridge fixes them: each with its two neighbours and its variance given them."""
    last = len(times) - 1
    knots: list[tuple[int, int, int | None, float]] = [(last, 0, None, times[last])]
    gaps = [(-times[last], 0, last)]
    while gaps and len(knots) < count:
        _, left, right = heapq.heappop(gaps)
        if right - left > 1:
            middle = left + 1 + int(np.abs(times[left + 1 : right] - (times[left] + times[right]) / 2).argmin())
            before, after = times[middle] - times[left], times[right] - times[middle]
            knots.append((middle, left, right, before * after / (before + after)))
            heapq.heappush(gaps, (-before, left, middle))
            heapq.heappush(gaps, (-after, middle, right))
    return knots


class SobolSampling(Sampling):
    """The Brownian motions at a few knots come from Sobol points, and pseudo-random bridges join the knots.

    ``influence`` maps the normals to what matters in the payoffs; its leading directions get the first
    coordinates. Each replicate is one scrambled point set under its own random digital shift.
    """

    def __init__(self, seed: int, antithetic: bool, times: Array, influence: Array, blocks: Blocks) -> None:
        super().__init__(seed, antithetic)
        self._times, self._run_length = times, blocks.run_length
        n_normals = influence.shape[1]
        _, sizes, self._rotation = np.linalg.svd(influence)
        sizes = np.pad(sizes, (0, n_normals - len(sizes)))
        self._knots = _bridge_knots(times, max(_MOST_DIMENSIONS // n_normals, 1))
        importance = np.outer([variance for *_, variance in self._knots], sizes**2).ravel()
        self._coordinates = np.argsort(-importance, kind="stable")[:_MOST_DIMENSIONS]

    @cached_property
    def _points(self) -> np.ndarray:
        from scipy.stats import qmc  # slow to import

        engine = qmc.Sobol(
            len(self._coordinates), bits=_BITS, rng=np.random.default_rng(seed_sequence(self.seed, "sobol"))
        )
        points = engine.random_base2(math.ceil(math.log2(self._run_length)))
        return np.ascontiguousarray((points.T * 2**_BITS).astype(np.uint32))

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_points"}

    def _jittered(self, points: Array, spacing: float, block: Block) -> Array:
        """Each point moves by a part of the spacing, and is reflected at 0 and 1, which keeps it uniform.

        Without this, replicates often put the very same number of points beyond a payoff's jump. They then agree on
        a wrong price, and their spread says nothing of its error.
        """
        rng = np.random.default_rng(seed_sequence(self.seed, "sobol jitter", block.first))
        moved = np.abs(points + rng.uniform(-_JITTER * spacing, _JITTER * spacing, points.shape))
        return np.clip(np.minimum(moved, 2 - moved), _EDGE, 1 - _EDGE)

    def _knot_normals(self, block: Block) -> Array:
        """Gaussians by knot, rotated direction and path."""
        normals = aligned_zeros((len(self._knots) * len(self._rotation), block.width))
        if len(normals) > len(self._coordinates):
            self.pseudo_random("knots", block)(0, normals)
        rng = np.random.default_rng(seed_sequence(self.seed, "sobol shift", block.replicate))
        shift = rng.integers(2**_BITS, size=(len(self._coordinates), 1), dtype=np.uint32)
        copies = 2 if self.antithetic else 1
        places = (block.first - block.replicate * self._run_length) // copies + np.arange(block.width // copies)
        points = ((self._points.take(places, axis=1, mode="wrap") ^ shift) + 0.5) / 2**_BITS
        gaussians = ndtri(self._jittered(points, copies / self._run_length, block))
        if self.antithetic:
            gaussians = np.stack([gaussians, -gaussians], axis=-1).reshape(len(points), -1)
        normals[self._coordinates] = gaussians
        return normals.reshape(len(self._knots), -1, block.width)

    def normals(self, block: Block) -> Draw:
        times, motion = self._times, {0: np.zeros(1)}
        for (knot, left, right, variance), normals in zip(self._knots, self._knot_normals(block), strict=True):
            motion[knot] = math.sqrt(variance) * np.einsum("ji,jp->ip", self._rotation, normals)
            if right is not None:
                share = (times[knot] - times[left]) / (times[right] - times[left])
                motion[knot] += (1 - share) * motion[left] + share * motion[right]
        legs = iter([(end, motion[end] - motion[start]) for start, end in itertools.pairwise(sorted(motion))])
        fill, end, remaining = super().normals(block), 0, np.zeros(0)

        def draw(number: int, out: Array) -> None:
            nonlocal end, remaining
            if number == end:
                end, remaining = next(legs)
            if number + 1 < end:
                fill(number, out)
            bridge_step(out, remaining, times[number + 1] - times[number], times[end] - times[number])

        return draw
