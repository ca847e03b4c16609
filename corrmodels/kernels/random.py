"""Random numbers, from one xoshiro256++ stream for each path (Blackman and Vigna, 2021).

``streams`` has shape ``(4, n_paths)``. A kernel opens the streams of one register of paths, threads that
state through its draws, and closes them.
"""

import math

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels.elementary import ONE_BITS, log, sin_cos
from corrmodels.kernels.jit import inline, kernel
from corrmodels.kernels.lanes import LANES, Lanes, choose, load, reinterpret, sqrt, store, where

Stream = tuple[Lanes, Lanes, Lanes, Lanes]

# Plus or minus these, with the larger a quarter of the time, matches five Gaussian moments with three bits.
LARGE_DRAW = math.sqrt(1 + math.sqrt(6))
_SMALL_DRAW = math.sqrt(1 - math.sqrt(2 / 3))
_BOUNDED_DRAWS = (LARGE_DRAW, -LARGE_DRAW, *3 * (_SMALL_DRAW, -_SMALL_DRAW))[:LANES]
DRAWS_PER_WORD = 21
_RUN = 256
"""Paths whose streams and draws stay in the first cache."""


@inline
def open_streams(streams: np.ndarray, path: int) -> Stream:
    return (
        load(streams, (0, path)),
        load(streams, (1, path)),
        load(streams, (2, path)),
        load(streams, (3, path)),
    )


@inline
def close_streams(streams: np.ndarray, path: int, stream: Stream) -> None:
    for word in range(4):
        store(streams, (word, path), stream[word])


@inline
def next_bits(stream: Stream) -> tuple[Stream, Lanes]:
    a, b, c, d = stream
    total = a + d
    bits = ((total << 23) | (total >> 41)) + a
    c, d = c ^ a, d ^ b
    return (a ^ d, b ^ c, c ^ (b << 17), (d << 45) | (d >> 19)), bits


@inline
def _from_one_to_two(bits: Lanes) -> Lanes:
    return reinterpret((bits >> 12) | ONE_BITS)


@inline
def next_uniform(stream: Stream) -> tuple[Stream, Lanes]:
    """Uniform on (0, 1]."""
    stream, bits = next_bits(stream)
    return stream, 2.0 - _from_one_to_two(bits)


@inline
def _box_muller(log_uniform: Lanes, bits: Lanes) -> tuple[Lanes, Lanes]:
    """Two independent Gaussians: a point on one quarter circle, then its quadrant."""
    radius = sqrt(-2.0 * log_uniform)
    sine, cosine = sin_cos((_from_one_to_two(bits) - 1.5) * (math.pi / 2))
    cosine = reinterpret(reinterpret(cosine) ^ (bits << 63))
    swap = (bits & 2) == 0
    return radius * where(swap, sine, cosine), radius * where(swap, cosine, sine)


@inline
def draw_normals(stream: Stream, out: Array, column: int, count: int) -> Stream:
    """Gaussians into the registers at ``out[:count, column]``."""
    for k in range(0, count, 2):
        stream, uniform = next_uniform(stream)
        stream, bits = next_bits(stream)
        first, second = _box_muller(log(uniform), bits)
        store(out, (k, column), first)
        if k + 1 < count:
            store(out, (k + 1, column), second)
    return stream


@inline
def bounded(bits: Lanes) -> Lanes:
    """The draw that the lowest three bits stand for; both branches give the same one."""
    if LANES == 8:
        return choose(_BOUNDED_DRAWS, bits & 7)
    return reinterpret(reinterpret(where((bits & 6) == 0, LARGE_DRAW, _SMALL_DRAW)) ^ (bits << 63))


@inline
def draw_bounded(stream: Stream, out: Array, column: int, count: int) -> Stream:
    """As ``draw_normals``, but variables below 1.86 in size that match the first five Gaussian moments."""
    for first in range(0, count, DRAWS_PER_WORD):
        stream, bits = next_bits(stream)
        for k in range(first, min(first + DRAWS_PER_WORD, count)):
            store(out, (k, column), bounded(bits))
            bits = bits >> 3
    return stream


@kernel
def seed_streams(streams: np.ndarray, key: np.uint64, first_path: int, repeats: int) -> None:
    """Give path ``p`` words ``4p`` to ``4p + 3`` of the SplitMix64 sequence that starts at ``key``.

    Each run of ``repeats`` neighbouring paths shares one stream.
    """
    for path in range(streams.shape[1]):
        for word in range(4):
            position = np.uint64(4 * ((first_path + path) // repeats) + word + 1)
            z = key + position * np.uint64(0x9E3779B97F4A7C15)
            z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
            streams[word, path] = z ^ (z >> np.uint64(31))


@kernel
def fill_normals(streams: np.ndarray, out: Array) -> None:
    """Gaussians into ``out``, of shape ``(count, n_paths)``."""
    work = np.empty((2, _RUN))
    for start in range(0, out.shape[1], _RUN):
        length = min(_RUN, out.shape[1] - start)
        for row in range(0, out.shape[0], 2):
            for k in range(0, length, LANES):  # short loops, whose turns the processor can overlap
                stream, uniform = next_uniform(open_streams(streams, start + k))
                stream, bits = next_bits(stream)
                close_streams(streams, start + k, stream)
                store(work, (0, k), uniform)
                store(work, (1, k), reinterpret(bits))
            for k in range(0, length, LANES):
                store(work, (0, k), log(load(work, (0, k))))
            for k in range(0, length, LANES):
                first, second = _box_muller(load(work, (0, k)), reinterpret(load(work, (1, k))))
                store(out, (row, start + k), first)
                if row + 1 < out.shape[0]:
                    store(out, (row + 1, start + k), second)
