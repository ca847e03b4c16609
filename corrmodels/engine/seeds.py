"""One seed, and the independent streams that come from it."""

import numbers
import secrets
import zlib

import numpy as np

from corrmodels._checks import whole_number
from corrmodels.kernels.lanes import aligned_zeros
from corrmodels.kernels.random import seed_streams

_SEED_BITS = 48  # a drawn seed survives JSON and spreadsheets


def resolve_seed(seed: int | None) -> int:
    """The user's seed, or a fresh one to record."""
    if seed is None:
        return secrets.randbits(_SEED_BITS)
    whole_number(seed, "seed", high=2**63 - 1)
    return int(seed) if isinstance(seed, numbers.Integral) else round(seed)


def seed_sequence(seed: int, purpose: str, *parts: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed, spawn_key=(zlib.crc32(purpose.encode()), *parts))


def derived_seed(seed: int, purpose: str) -> int:
    """The seed of other paths, independent of those of ``seed``."""
    return int(seed_sequence(seed, purpose).generate_state(1, np.uint64)[0]) >> (64 - _SEED_BITS)


def path_streams(seed: int, purpose: str, first_path: int, n_paths: int, repeats: int = 1) -> np.ndarray:
    """A stream for each path, which depends on its number and not on the block that holds it."""
    streams = aligned_zeros((4, n_paths), np.uint64)
    seed_streams(streams, seed_sequence(seed, purpose).generate_state(1, np.uint64)[0], first_path, repeats)
    return streams
