"""Numba's cache on disk, made so that no fault in it stops a run."""

import contextlib
import hashlib
import logging
import threading
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache

_SEAL = b"sha256:"
_noted = threading.Lock()


def _note(fault: str) -> None:
    """Once in a process. It is logged, since a filter can turn a warning into an error."""
    if _noted.acquire(blocking=False):
        logging.getLogger("corrmodels").warning("note: compiling afresh, because Numba's cache %s", fault)


class _SealedFiles(IndexDataCacheFile):
    """A hash follows each pickle, because damaged machine code can unpickle, and then crash or miscalculate."""

    def _dump(self, content: Any) -> bytes:
        data = super()._dump(content)
        return data + _SEAL + hashlib.sha256(data).hexdigest().encode()

    def _load_data(self, name: str) -> Any:
        data, seal, digest = Path(self._data_path(name)).read_bytes().rpartition(_SEAL)
        if seal and hashlib.sha256(data).hexdigest().encode() != digest:
            raise ValueError(f"{name} does not match its hash")
        return super()._load_data(name)


class ForgivingCache(FunctionCache):
    """An entry that cannot be read is compiled and written again. One that cannot be written stays in memory."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _SealedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling garbage can raise anything
            _note(f"in {self.cache_path} is damaged or unreadable")
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:  # saving reads the index first
            _note(f"in {self.cache_path} cannot be written; set NUMBA_CACHE_DIR to a folder that can")


class NoCache(NullCache):
    def save_overload(self, signature: Any, compiled: Any) -> None:
        _note("has no folder that can be written; set NUMBA_CACHE_DIR to one")
