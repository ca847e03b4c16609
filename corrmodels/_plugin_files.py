"""Python files that are run as modules, here and on workers that cannot see them."""

import contextlib
import hashlib
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path
from types import ModuleType
from typing import Any, Generic, NamedTuple, TypeVar

from corrmodels._errors import CorrModelsError

Argument = TypeVar("Argument")
Result = TypeVar("Result")

on_worker: ContextVar[bool] = ContextVar("on_worker", default=False)
"""Whether the file that is being run was sent by another process."""

_lock = threading.RLock()


class _Source(NamedTuple):
    path: str
    code: bytes

    @property
    def module_name(self) -> str:
        """An edited file is another module, so that a worker never runs its old classes."""
        return f"_plugin_{hashlib.sha256(self.path.encode(errors='replace') + self.code).hexdigest()[:16]}"

    def run(self) -> ModuleType:
        """As a script is run, it can import the modules beside it."""
        module, search_path = ModuleType(self.module_name), list(sys.path)
        module.__file__ = self.path
        sys.modules[self.module_name] = module
        sys.path.append(str(Path(self.path).parent))
        try:
            exec(compile(self.code, self.path, "exec", dont_inherit=True), vars(module))
        except (Exception, SystemExit) as error:
            del sys.modules[self.module_name]
            lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == self.path]
            where = f", at line {lines[-1]}," if lines else ""
            raise CorrModelsError(f"the plugin {self.path}{where} raised {type(error).__name__}: {error}") from error
        finally:
            sys.path[:] = search_path
        return module


_in_use: list[_Source] = []


@contextlib.contextmanager
def module_of(path: Path) -> Iterator[ModuleType]:
    """The module in a file. Within the block, ``Portable`` takes it to workers."""
    try:
        source = _Source(str(path.resolve()), path.read_bytes())
    except OSError as error:
        raise CorrModelsError(f"cannot read the plugin {path}: {error.strerror or error}") from error
    if source in _in_use:
        yield sys.modules[source.module_name]
        return
    module = source.run()
    _in_use.append(source)
    try:
        yield module
    finally:
        _in_use.remove(source)


class _Sources(tuple[_Source, ...]):
    """Files that are run wherever they are unpickled."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (tuple(self),)


def _received(sources: tuple[_Source, ...]) -> _Sources:
    token = on_worker.set(True)
    try:
        with _lock:
            for source in sources:
                if source.module_name not in sys.modules:
                    source.run()
    finally:
        on_worker.reset(token)
    return _Sources(sources)


class Portable(Generic[Argument, Result]):
    """A function that takes the plugin files in use to the process that calls it."""

    def __init__(self, function: Callable[[Argument], Result]) -> None:
        self.sources = _Sources(_in_use)  # first, so that their classes exist when the function is unpickled
        self.function = function

    def __call__(self, argument: Argument) -> Result:
        return self.function(argument)
