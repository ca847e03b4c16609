"""How kernels are compiled: on first use, without the GIL, and cached on disk where that is possible."""

import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

_KERNEL_IMPORT = re.compile(r"^from corrmodels\.kernels\.(\w+) import", re.MULTILINE)


@functools.cache
def _digest(path: Path) -> str:
    """A hash of a kernel module and of the kernel modules that it imports."""
    source = path.read_text(encoding="utf-8")
    imported = [_digest(Path(__file__).with_name(f"{name}.py")) for name in _KERNEL_IMPORT.findall(source)]
    return hashlib.sha256("".join([source, *imported]).encode()).hexdigest()[:10]


def kernel(function: Callable[..., Any], variant: str = "") -> Any:
    """Compile a function that Python calls.

    Closures of one function need a ``variant`` each: processes that wrote to one cache file could mix them up.
    """
    options = {"nogil": True, "error_model": "numpy"}
    try:
        # Numba's cache watches a kernel's own file only. Its key includes this name, so a change to an
        # imported building block cannot leave stale machine code in use.
        function.__qualname__ += f"{variant}_{_digest(Path(function.__code__.co_filename))}"
        return numba.njit(cache=True, **options)(function)
    except (OSError, RuntimeError):  # no source, or no folder that can be written to
        return numba.njit(**options)(function)


def inline(function: Callable[..., Any]) -> Any:
    """Compile a building block that only kernels call."""
    return numba.njit(error_model="numpy", forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)(function)
