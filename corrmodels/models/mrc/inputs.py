"""MRC's coefficients as users give them: constants, term structures and functions."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from corrmodels._checks import Array, array
from corrmodels._errors import CorrModelsError
from corrmodels._labels import Names
from corrmodels.market.correlation import ROUNDING, checked_correlation
from corrmodels.market.term_structure import TermStructure
from corrmodels.models.inputs import Inputs
from corrmodels.models.mrc.coefficients import MRCCoefficients, is_semidefinite
from corrmodels.models.mrc.schedule import Schedule


def _reads_matrix(function: Callable[..., Any], what: str) -> bool:
    if isinstance(function, _Selected):
        return function.whole.reads_matrix
    try:
        signature = inspect.signature(function)
    except ValueError:  # compiled functions, such as NumPy's, may not say
        return False
    for count in (1, 2):
        try:
            signature.bind(*range(count))
        except TypeError:
            continue
        return count == 2
    raise CorrModelsError(f"{what} must be a function of (t) or of (t, x), not of {signature}")


def _call(function: Callable[..., Any], what: str, t: float, *matrices: Array) -> Any:
    try:
        return function(t, *matrices)
    except CorrModelsError:
        raise
    except Exception as error:
        raise CorrModelsError(f"{what} raised {type(error).__name__} at time {t:.6g}: {error}") from error


def _read_value(inputs: Inputs, value: Any, name: str, where: str = "") -> Array:
    return inputs.matrix(value, name + where) if name == "c" else inputs.vector(value, name + where, low=0)


def _select(values: Array, name: str, order: Sequence[int]) -> Array:
    return values[..., order, :][..., order] if name == "c" else values[..., order]


class _Function:
    """A user's function for the coefficient ``name``, with results checked and given their full shape."""

    def __init__(self, function: Callable[..., Any], name: str, names: Names | None, dim: int) -> None:
        self.function, self.name, self.names, self.dim = function, name, names, dim
        self.reads_matrix = _reads_matrix(function, name)

    def __call__(self, t: float, x: Array | None) -> Array:
        if not self.reads_matrix:
            return self._shared(_call(self.function, self.name, t), t)
        assert x is not None
        # With as many paths as assets, a result by path could not be told from one by asset.
        padded = np.concatenate([x, x[:1]]) if len(x) == self.dim else x.view()
        padded.flags.writeable = False
        result = _call(self.function, self.name, t, padded)
        if np.ndim(result) == 0 or np.shape(result)[0] != len(padded):
            return self._shared(result, t)
        what = f"{self.name} at time {t:.6g}"
        by_path = array(result, what)[: len(x)]
        return self._matrices(by_path, what) if self.name == "c" else self._vectors(by_path, what)

    def _shared(self, result: Any, t: float) -> Array:
        inputs = Inputs(self.names)
        inputs.dim = self.dim
        return _read_value(inputs, result, self.name, f" at time {t:.6g}")

    def _vectors(self, values: Array, what: str) -> Array:
        if values.shape[1:] not in ((), (1,), (self.dim,)):
            raise CorrModelsError(
                f"{what} has shape {values.shape}; give a number for each path, or for each path and asset"
            )
        if values.min() < 0:
            raise CorrModelsError(f"{what} must be at least 0, not {values.min():g}")
        return np.broadcast_to(values.reshape(len(values), -1), (len(values), self.dim))

    def _matrices(self, values: Array, what: str) -> Array:
        if values.shape[1:] != (self.dim, self.dim):
            raise CorrModelsError(f"{what} has shape {values.shape}; give one matrix, or one for each path")
        diagonal_error = np.abs(np.einsum("pii->pi", values) - 1).max()
        asymmetry = np.abs(values - values.swapaxes(1, 2)).max()
        if max(diagonal_error, asymmetry) <= ROUNDING and is_semidefinite(values, ROUNDING):
            return values
        return np.array([checked_correlation(matrix, what)[0] for matrix in values])


@dataclass(frozen=True)
class _Selected:
    """A function for the assets at the positions ``order`` among those that it was written for."""

    whole: _Function
    order: list[int]

    def __call__(self, t: float, x: Array | None = None) -> Array:
        own = None if x is None else _select(x, "c", np.argsort(self.order).tolist())
        return _select(self.whole(t, own), self.whole.name, self.order)

    def __repr__(self) -> str:
        return repr(self.whole.function)


def first_value(given: Any, name: str) -> Any:
    """A value that shows the coefficient's labels, if it has any."""
    if isinstance(given, TermStructure):
        return next((value for value in given.values if hasattr(value, "keys")), given.values[0])
    if callable(given):
        return None if _reads_matrix(given, name) else _call(given, name, 0.0)
    return given


def read_coefficient(inputs: Inputs, given: Any, name: str) -> Any:
    """Arrays in the order of ``inputs``, or a term structure of them. A function stays as it is."""
    if isinstance(given, TermStructure):
        pieces = zip(given.times, given.values, strict=True)
        values = [_read_value(inputs, value, name, f" up to time {end:g}") for end, value in pieces]
        return TermStructure(given.times, values)
    return given if callable(given) else _read_value(inputs, given, name)


def select_assets(coefficient: Any, name: str, order: list[int], names: Names | None, dim: int) -> Any:
    """The coefficient for the assets at the positions ``order``."""
    if isinstance(coefficient, TermStructure):
        return coefficient.map(lambda values: _select(values, name, order))
    if not callable(coefficient):
        return _select(coefficient, name, order)
    whole = _Function(coefficient, name, names, dim)
    if whole.reads_matrix and len(order) < dim:
        raise CorrModelsError(
            f"{name} is a function of the whole matrix, so the process needs all its {dim} assets, "
            f"not {len(order)} of them"
        )
    return _Selected(whole, order)


def _values(coefficients: Mapping[str, Any], t: float, x: Array | None) -> MRCCoefficients:
    def value(given: Any) -> Array:
        if isinstance(given, TermStructure):
            return given.at(t)
        return given(t, x) if callable(given) else given

    return MRCCoefficients(**{name: value(given) for name, given in coefficients.items()})


@dataclass(frozen=True, eq=False)
class _FunctionSchedule(Schedule):
    """Its one piece is the coefficients at time 0. Others are checked for existence as they are asked for."""

    coefficients: Mapping[str, Any]

    is_piecewise = False

    @property
    def reads_matrix(self) -> bool:  # type: ignore[override]
        return any(getattr(given, "reads_matrix", False) for given in self.coefficients.values())

    def at(self, t: float, x: Array | None = None) -> MRCCoefficients:
        values = _values(self.coefficients, t, x)
        values.check_existence(f"at time {t:.6g}, ")
        return values


def schedule_of(coefficients: Mapping[str, Any], x0: Array, names: Names | None) -> Schedule:
    """From the results of ``read_coefficient``."""
    tables = [given for given in coefficients.values() if isinstance(given, TermStructure)]
    jumps = sorted({float(time) for table in tables for time in table.times[:-1]})
    if not any(callable(given) for given in coefficients.values()):
        return Schedule(jumps, [_values(coefficients, end, None) for end in [*jumps, np.inf]])
    checked = {
        name: _Function(given, name, names, len(x0)) if callable(given) else given
        for name, given in coefficients.items()
    }
    return _FunctionSchedule(jumps, [_values(checked, 0.0, x0[None]).on_path(0)], checked)
