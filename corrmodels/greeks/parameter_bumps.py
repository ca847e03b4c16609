"""A process with one parameter moved a little either way."""

import numbers
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from corrmodels._checks import listing, one_of
from corrmodels._errors import CorrModelsError
from corrmodels.engine.plan import Plan
from corrmodels.engine.process import Process
from corrmodels.greeks.bumps import TODAY, Case, Figure
from corrmodels.market.term_structure import TermStructure
from corrmodels.models.process import CorrelationProcess

_RELATIVE_BUMP = 0.02
_BUMP_FROM_ZERO = 0.01
_MATRIX_BUMP = 0.005
_AXES = ("times", "levels", "moneyness")  # they say where a table's values stand


class Bump(NamedTuple):
    """How a parameter moves, and its values below and above, each with its distance from today's."""

    kind: str
    sides: list[tuple[float, Any]]


def _is_correlation(matrix: np.ndarray) -> bool:
    square = matrix.ndim == 2 and len(matrix) == matrix.shape[1] > 1
    return bool(square and (np.diag(matrix) == 1).all() and np.allclose(matrix, matrix.T))


def _bump_every_period(structure: TermStructure) -> Bump | None:
    size = _size(np.array([np.abs(value).max() for value in structure.values]))
    bumps = [bump for value in structure.values if (bump := _bump(value, size))]
    if len(bumps) < len(structure.values) or len({bump.kind for bump in bumps}) > 1:
        return None
    sides = zip(*(bump.sides for bump in bumps), strict=True)
    return Bump(
        bumps[0].kind,
        [(side[0][0], TermStructure(structure.times, [value for _, value in side])) for side in sides],
    )


def _size(values: np.ndarray) -> float:
    return _RELATIVE_BUMP * float(np.abs(values).max()) or _BUMP_FROM_ZERO


def _bump(value: Any, size: float | None = None) -> Bump | None:
    """None for what is not a number, an array of them, or a term structure of either."""
    if isinstance(value, TermStructure):
        return _bump_every_period(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real | np.ndarray | list | tuple):
        return None
    try:
        numeric = np.asarray(value)
    except ValueError:
        return None
    if numeric.dtype.kind not in "fiu" or not numeric.size:
        return None
    if _is_correlation(numeric):
        # Toward the identity and toward all ones, which are valid and differ by the bump off the diagonal.
        kept = (1 - _MATRIX_BUMP) * numeric
        below, above = kept + _MATRIX_BUMP * np.eye(len(kept)), kept + _MATRIX_BUMP
        return Bump("off-diagonal", [(-_MATRIX_BUMP / 2, below), (_MATRIX_BUMP / 2, above)])
    if numeric.ndim > 1:
        return Bump("scaled", [(h, numeric * (1 + h)) for h in (-_RELATIVE_BUMP, _RELATIVE_BUMP)])
    size = size or _size(numeric)
    return Bump("added", [(h, (numeric + h).tolist()) for h in (-size, size)])


def _bumps(process: Process, prefix: str = "") -> Iterator[tuple[str, Bump]]:
    for name, value in process.parameters().items():
        if isinstance(value, CorrelationProcess):
            yield from _bumps(value, f"{prefix}{name}.")
        elif name not in _AXES and (bump := _bump(value)):
            yield prefix + name, bump


def _replaced(process: Process, path: str, value: Any) -> Process:
    name, _, rest = path.partition(".")
    return process.replace(**{name: _replaced(getattr(process, name), rest, value) if rest else value})


def _figure(plan: Plan, name: str, bump: Bump) -> Figure:
    """A central difference, or a one-sided one where the other side is not admissible."""
    assert plan.market is not None
    cases: list[tuple[float, Case]] = []
    for distance, value in bump.sides:
        try:
            cases.append(
                (distance, Case(plan=plan.with_process(_replaced(plan.process, name, value).bind(plan.market))))
            )
        except CorrModelsError as error:
            if bump.kind == "off-diagonal" or (cases and cases[0][1] is TODAY):
                raise CorrModelsError(f"{name} cannot be moved for its risk: {error}") from error
            cases.append((0.0, TODAY))
    (low, below), (high, above) = cases
    return {above: 1 / (high - low), below: -1 / (high - low)}


def parameter_figures(plan: Plan, wanted: Any) -> dict[str, tuple[str, Figure]]:
    """The kind of bump and the figure of each of ``wanted``: a name, several, or ``"all"``."""
    bumps = dict(_bumps(plan.process))
    if not bumps:
        raise CorrModelsError(
            f"{type(plan.process).__name__} has no numeric parameters among {listing(plan.process.parameters())}"
        )
    if not isinstance(wanted, Iterable):
        raise CorrModelsError(f'parameters must be "all", a name, or a list of names, not {wanted!r}')
    names = (list(bumps) if wanted == "all" else [wanted]) if isinstance(wanted, str) else wanted
    return {
        name: (bumps[name].kind, _figure(plan, name, bumps[name]))
        for name in [one_of(name, "a name in parameters", bumps) for name in names]
    }
