"""What the general MRC schemes share: a step of each row in turn, between two half steps of drift."""

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np

from corrmodels._checks import Array
from corrmodels.engine.step import Step
from corrmodels.kernels.lanes import LANES
from corrmodels.kernels.packed import lower_entries, pack
from corrmodels.models.mrc.coefficients import MRCCoefficients
from corrmodels.models.mrc.schemes.base import MRCTerms, SplittingScheme
from corrmodels.models.mrc.schemes.splitting import Drift, Splitting, remaining_drift
from corrmodels.models.packed import PackedState


class _RowStep(NamedTuple):
    half_drift: Array
    clocks: Array


class RowByRowScheme(SplittingScheme):
    """An MRC scheme for every set of parameters that satisfies the weak existence condition."""

    weak_order = 2.0
    _takes_matrix_functions = True
    _move_rows: ClassVar[Callable[..., None]]

    @abstractmethod
    def _clocks(self, elapsed: Array, dim: int) -> Array:
        """What the kernel takes for each row's ``a^2 dt``."""

    def _splitting(self, coefficients: MRCCoefficients, dt: float) -> Splitting:
        return Splitting.second_order(coefficients, dt, coefficients.dim - 1)

    def _half_drift(self, coefficients: MRCCoefficients, dt: float) -> Drift:
        return remaining_drift(coefficients, dt / 2, coefficients.dim - 1)

    def _row_clocks(self, coefficients: MRCCoefficients, dt: float, width: int) -> Array:
        clocks = self._clocks(coefficients.a**2 * dt * (coefficients.dim > 1), coefficients.dim)
        return np.broadcast_to(clocks, (width, coefficients.dim)).T.copy()

    def _design(self, coefficients: MRCCoefficients, dt: float) -> _RowStep:
        half = lower_entries(np.array(self._half_drift(coefficients, dt)))
        return _RowStep(half, self._row_clocks(coefficients, dt, LANES))

    def mixes_at_midstep(self) -> bool:
        return True

    def _move(self, state: PackedState, step: Step, design: _RowStep) -> PackedState:
        self._move_rows(state.packed, *design, step.streams, step.normals.T, step.shocks.T, state.work)
        return state

    def advance(self, process: MRCTerms, state: PackedState, step: Step) -> PackedState:
        if process.coefficient_schedule.reads_matrix:
            return self._advance_by_path(process, state, step)
        return self._move(state, step, step.coefficients)

    def _advance_by_path(self, process: MRCTerms, state: PackedState, step: Step) -> PackedState:
        matrices = self.correlation(process, state, step)
        coefficients = self._frozen(process, matrices, step)
        half = self._half_drift(coefficients, step.dt)
        state = state._replace(packed=pack(half.apply(matrices), step.n_paths))
        no_drift = lower_entries(np.multiply.outer([1.0, 0.0], np.ones((step.dim, step.dim))))
        self._move(state, step, _RowStep(no_drift, self._row_clocks(coefficients, step.dt, step.n_paths)))
        moved = half.apply(self.correlation(process, state, step))
        return state._replace(packed=pack(moved, step.n_paths))
