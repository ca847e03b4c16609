"""How kernels are compiled: on first use, without the GIL, and cached on disk where that is possible."""

import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from numba import config
from numba.core.codegen import get_host_cpu_features

from corrmodels.kernels.cache import ForgivingCache, NoCache

CPU_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES

_KERNEL_IMPORT = re.compile(r"^from corrmodels\.([\w.]*kernel[\w.]*) import", re.MULTILINE)


@functools.cache
def _digest(path: Path) -> str:
    """A hash of the processor, of a kernel module, and of the kernel modules that it imports."""
    source = path.read_text(encoding="utf-8")
    imported = [
        _digest(Path(__file__).parents[1] / f"{name.replace('.', '/')}.py") for name in _KERNEL_IMPORT.findall(source)
    ]
    return hashlib.sha256("".join([CPU_FEATURES, source, *imported]).encode()).hexdigest()[:10]


def kernel(function: Any, variant: str = "") -> Any:
    """Compile a function that Python calls.

    Argument types that change what it does need a ``variant`` each. Numba numbers a function's cache files without
    a lock, so processes that compile at the same moment could swap their machine code.
    """
    named = FunctionType(function.__code__, function.__globals__)
    try:
        # Numba's cache watches a kernel's own file only. Its key includes this name, so a change to an
        # imported building block cannot leave stale machine code in use.
        named.__qualname__ += f"{variant}_{_digest(Path(function.__code__.co_filename))}"
        cache = ForgivingCache(named)
    except (OSError, RuntimeError):  # no source, or no folder that can be written to
        cache = NoCache()
    compiled = numba.njit(nogil=True, error_model="numpy")(named)
    compiled._cache = cache  # noqa: SLF001  # what cache=True sets; Numba has no option for another kind
    return compiled


def inline(function: Callable[..., Any]) -> Any:
    """Compile a building block that only kernels call."""
    return numba.njit(error_model="numpy", forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)(function)
