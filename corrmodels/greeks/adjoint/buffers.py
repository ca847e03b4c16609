"""Large arrays that each thread uses again for its next block. Fresh memory would cost as much as a sweep."""

import math
import threading
from collections.abc import Hashable
from typing import Any

from corrmodels._checks import Array
from corrmodels.kernels.lanes import aligned_zeros


class Buffers(threading.local):
    def __init__(self) -> None:
        self._kept: dict[Hashable, Array] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()

    def take(self, key: Hashable, *shape: int) -> Array:
        """It holds whatever was last written under ``key``."""
        size = math.prod(shape)
        if key not in self._kept or self._kept[key].size < size:
            self._kept[key] = aligned_zeros((size,))
        return self._kept[key][:size].reshape(shape)
