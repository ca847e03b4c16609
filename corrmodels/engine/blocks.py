"""How paths are cut into blocks. The cut never depends on threads or executors, so neither do results."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from corrmodels._checks import whole_number
from corrmodels._limits import MAX_PATHS
from corrmodels.kernels.lanes import PATH_MULTIPLE

_CACHE_FLOATS = 320_000  # within a core's share of the last cache; with fewer, Python's share of a step shows
_LARGEST = 8192
_SMALLEST = 512  # paths, even where they overflow the cache
_MEMORY_FLOATS = 2_000_000


def _ceil(total: int, part: int) -> int:
    return -(-total // part)


def checked_paths(n_paths: Any, least: int = 1) -> int:
    return whole_number(n_paths, "n_paths", low=least, high=MAX_PATHS)


class Block(NamedTuple):
    """Paths ``first`` to ``first + n_paths``, which lie in one replicate."""

    first: int
    n_paths: int
    replicate: int = 0

    @property
    def width(self) -> int:
        """The paths that are simulated: whole registers, of which the extra ones are dropped."""
        return _ceil(self.n_paths, PATH_MULTIPLE) * PATH_MULTIPLE


@dataclass(frozen=True)
class Blocks(Sequence[Block]):
    """``replicates`` runs of ``run_length`` paths, each cut into blocks of ``size``."""

    run_length: int
    size: int
    replicates: int = 1

    @classmethod
    def of(cls, n_paths: int, floats_per_path: int, replicates: int = 1, paired: bool = False) -> "Blocks":
        """At least ``n_paths``: equal replicates, of whole pairs if ``paired``, can need a few more."""
        least = min(_SMALLEST, _MEMORY_FLOATS // floats_per_path)
        most = min(max(_CACHE_FLOATS // floats_per_path, least, PATH_MULTIPLE), _LARGEST)
        run_length = _ceil(n_paths, replicates)
        run_length += run_length % 2 * paired
        count = _ceil(run_length, most)
        if count > 1 and replicates == 1:
            count += count % 2  # two threads finish together
        size = Block(0, _ceil(run_length, count)).width
        # Rows a multiple of 2 KiB apart would compete for the same cache sets.
        return cls(run_length, size + PATH_MULTIPLE * (size % 256 == 0), replicates)

    @property
    def n_paths(self) -> int:
        return self.run_length * self.replicates

    def __len__(self) -> int:
        return self.replicates * _ceil(self.run_length, self.size)

    def __getitem__(self, number: Any) -> Any:
        if not 0 <= number < len(self):
            raise IndexError(number)
        replicate, place = divmod(number, _ceil(self.run_length, self.size))
        start = place * self.size
        return Block(replicate * self.run_length + start, min(self.size, self.run_length - start), replicate)
