"""A user's process that chooses among a few fixed matrices."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError
from corrmodels._labels import positions
from corrmodels.engine.scheme import Scheme, StateT
from corrmodels.engine.step import Step
from corrmodels.kernels.lanes import PATH_MULTIPLE, aligned_zeros
from corrmodels.kernels.mixing import lower_factor, mix_lower, shared_quadratic_form
from corrmodels.market.correlation import checked_correlation, equicorrelation
from corrmodels.models.process import CorrelationProcess, OwnSteps
from corrmodels.models.shapes.by_path import by_path, refusal
from corrmodels.models.shapes.kernels import mix_path_by_path

_FEW_ASSETS = 8
"""Up to this many, sorting the paths by regime costs more than it saves."""


class RegimeProcess(CorrelationProcess[StateT]):
    """A base for your own process in which each path has one of a few fixed matrices. A step costs O(d^2).

    Override ``start``, ``evolve`` and, in place of ``correlation``, ``regime_matrices`` and ``regime_on_paths``.
    """

    @abstractmethod
    def regime_matrices(self, dim: int) -> Sequence[Any]:
        """The matrix of each regime, or one correlation for all its pairs. Labelled matrices are aligned by name."""

    @abstractmethod
    def regime_on_paths(self, state: StateT, step: Step) -> ArrayLike:
        """The regime at ``step.time``, counted from 0, or as False and True: one for each path, or one for all."""

    def correlation(self, state: StateT, step: Step) -> Array:
        matrices = _matrices(self, step)
        return matrices[_regimes(self, state, step, len(matrices))]

    def default_scheme(self) -> Scheme[Self, Any]:
        has_other_matrices = type(self).correlation is not RegimeProcess.correlation
        return OwnSteps() if has_other_matrices else RegimeSteps()


def _matrices(process: Any, step: Step) -> Array:
    """By regime, in the order of the market's assets."""
    names, matrices = (step.market.names if step.market else process.names) or (), []
    for number, given in enumerate(process.regime_matrices(step.dim)):
        what = f"regime {number} of {type(process).__name__}"
        try:
            is_number = isinstance(given, int | float)
            matrix, labels = checked_correlation(equicorrelation(step.dim, given) if is_number else given, "X")
        except CorrModelsError as error:
            raise CorrModelsError(f"the matrix X of {what} is not valid: {error}") from error
        names = names or labels or ()
        if labels:
            order = positions(names, labels, what)
            matrix = matrix[np.ix_(order, order)]
        if len(matrix) != step.dim:
            raise CorrModelsError(f"{what} has {len(matrix)} rows, but there are {step.dim} assets")
        matrices.append(matrix)
    if not matrices:
        raise CorrModelsError(f"regime_matrices of {type(process).__name__} must give at least one matrix")
    return np.array(matrices)


def _regimes(process: Any, state: Any, step: Step, count: int) -> np.ndarray:
    given = by_path(process, process.regime_on_paths(state, step), step, "regime")
    for extreme in (given.min(), given.max()):
        if not 0 <= extreme < count:
            raise refusal(process, step, f"the regime {extreme}; its matrices are counted from 0 to {count - 1}")
    regimes = given.astype(np.intp)
    if given.dtype.kind == "f" and (regimes != given).any():
        raise refusal(process, step, f"the regime {given[regimes != given][0]}, which is not a whole number")
    return regimes


def _paths_in(regimes: np.ndarray, numbers: Sequence[int]) -> Iterator[tuple[int, np.ndarray]]:
    """The paths of each of these regimes, with the last repeated to fill the kernels' registers."""
    for number in numbers:
        paths = np.flatnonzero(regimes == number)
        yield number, np.concatenate([paths, np.full(-paths.size % PATH_MULTIPLE, paths[-1])])


def _commonest_first(regimes: np.ndarray) -> list[int]:
    counts = np.bincount(regimes)
    return np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)].tolist()


def _mix_regime_by_regime(factors: Array, regimes: np.ndarray, normals: Array, shocks: Array) -> None:
    commonest, *others = _commonest_first(regimes)
    mix_lower(factors[commonest], normals, shocks)  # on all paths, which costs less than picking its own
    for number, paths in _paths_in(regimes, others):
        mixed = aligned_zeros((len(shocks), paths.size))
        mix_lower(factors[number], normals.take(paths, axis=1), mixed)
        shocks[:, paths] = mixed


class _State(NamedTuple):
    own: Any
    matrices: Array
    factors: Array


class RegimeSteps(OwnSteps[Any]):
    """The process's own steps, with each regime's matrix checked and factorised once for a block of paths."""

    def state_size(self, process: CorrelationProcess, dim: int) -> int:
        return dim

    def start(self, process: CorrelationProcess, step: Step) -> _State:
        matrices = _matrices(process, step)
        return _State(process.start(step), matrices, np.array([lower_factor(matrix) for matrix in matrices]))

    def _regimes(self, process: CorrelationProcess, state: _State, step: Step) -> np.ndarray:
        return _regimes(process, state.own, step, len(state.matrices))

    def evolve(self, process: CorrelationProcess, state: _State, step: Step) -> _State:
        return state._replace(own=process.evolve(state.own, step))

    def advance(self, process: CorrelationProcess, state: _State, step: Step) -> _State:
        mix = mix_path_by_path if step.dim <= _FEW_ASSETS else _mix_regime_by_regime
        mix(state.factors, self._regimes(process, state, step), step.normals.T, step.shocks.T)
        return self.evolve(process, state, step)

    def correlation(self, process: CorrelationProcess, state: _State, step: Step) -> Array:
        return state.matrices[self._regimes(process, state, step)]

    def pair_sum(self, process: CorrelationProcess, state: _State, step: Step, weights: Array) -> Array:
        return np.einsum("kij,ij->k", state.matrices, weights)[self._regimes(process, state, step)]

    def basket_variance(self, process: CorrelationProcess, state: _State, step: Step, exposures: Array) -> Array:
        regimes, variances = self._regimes(process, state, step), np.empty(step.n_paths)
        for number, paths in _paths_in(regimes, _commonest_first(regimes)):
            variances[paths] = shared_quadratic_form(state.matrices[number], exposures.T.take(paths, axis=1))
        return variances

    def extra_variables(self, process: CorrelationProcess) -> Mapping[str, tuple[str, ...]]:
        return {"regime": ()}

    def extra(self, process: CorrelationProcess, state: _State, step: Step, name: str) -> Array:
        return self._regimes(process, state, step).astype(float)
