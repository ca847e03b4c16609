"""What all MRC schemes share: their conditions, and a design for each step's coefficients and length."""

import functools
import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError, warn
from corrmodels.analytics.mrc_coefficients import Condition, MRCCoefficients
from corrmodels.schemes._splitting import Splitting
from corrmodels.schemes.scheme import Scheme
from corrmodels.schemes.step import Step

_FINER = 0.8
_SHORTEST = 1e-12
_COARSEST_FROZEN = 0.5


def _longest_step(
    is_accurate: Callable[[MRCCoefficients, Array, float], bool],
    pieces: Sequence[MRCCoefficients],
    x0: Array,
    dt: float,
) -> float:
    """Each piece is tried from ``x0``, and from the target before it."""
    for number, piece in enumerate(pieces):
        starts = [x0, pieces[number - 1].c] if number else [x0]
        while len(x0) > 1 and dt > _SHORTEST and not all(is_accurate(piece, start, dt) for start in starts):
            dt = float(f"{_FINER * dt:.2g}")  # as a message will show it
    return dt


class MRCScheme(Scheme):
    """Coefficients that are functions of time are taken at the middle of each step."""

    family = "MRC"
    _condition: ClassVar[Condition] = "weak"
    _takes_matrix_functions: ClassVar[bool] = False

    @abstractmethod
    def _design(self, coefficients: MRCCoefficients, dt: float) -> Any:
        """What ``advance`` needs to know of a step."""

    @abstractmethod
    def _is_accurate(self, coefficients: MRCCoefficients, x0: Array, dt: float) -> bool: ...

    def check(self, process: Any) -> None:
        super().check(process)
        if process._schedule.reads_matrix and not self._takes_matrix_functions:
            raise CorrModelsError(
                f"{self!r} cannot take coefficients that depend on the matrix; SecondOrder works for those"
            )
        for coefficients in process._schedule.pieces:
            self._check_condition(coefficients)

    def _check_condition(self, coefficients: MRCCoefficients, when: str = "") -> None:
        if self._condition == "fast" and not coefficients.satisfies("fast"):
            raise CorrModelsError(
                f"{self!r} needs kappa c + c kappa - (d - 1) a^2 to be positive semidefinite, and{when} it is "
                "not; SecondOrder works for these parameters"
            )

    def accurate_step(self, process: Any, dt: float) -> float:
        return _longest_step(self._is_accurate, process._schedule.pieces, process.x0, dt)

    def plan(self, process: Any, times: Array, dim: int) -> Sequence[Any]:
        steps, middles = np.diff(times), (times[:-1] + times[1:]) / 2
        if process._schedule.reads_matrix:
            return [None] * len(steps)
        sets = [process._schedule.at(t) for t in middles]
        if not process._schedule.is_piecewise:
            for coefficients, t in zip(sets, middles, strict=True):
                self._check_condition(coefficients, f" at time {t:.6g}")
            fastest = max(sets, key=MRCCoefficients.fastest_rate)
            self._warn_if_outgrown(process, fastest, float(steps.max()))
        design = functools.cache(self._design)
        lengths: dict[float, float] = {}  # steps that differ by rounding share a design
        return [
            design(coefficients, lengths.setdefault(round(math.log(dt), 9), dt))
            for coefficients, dt in zip(sets, steps, strict=True)
        ]

    def _frozen(self, process: Any, matrices: Array, step: Step) -> MRCCoefficients:
        """This step's coefficients by path, where they depend on the matrix."""
        coefficients = process._schedule.at(step.time + step.dt / 2, matrices)
        # Freezing is of first order, so the test is one of rates.
        if coefficients.fastest_rate() * step.dt > _COARSEST_FROZEN:
            warn(
                f"on some paths 2 kappa dt or d a^2 dt is above {_COARSEST_FROZEN}, which is too coarse for "
                "coefficients that depend on the matrix, and results may be biased; use a smaller dt"
            )
        return coefficients

    def _warn_if_outgrown(self, process: Any, fastest: MRCCoefficients, dt: float) -> None:
        """Steps are chosen for the coefficients at time 0, and functions may go on to need shorter ones."""
        accurate = _longest_step(self._is_accurate, [fastest], process.x0, dt)
        if accurate < _FINER**2 * self.accurate_step(process, dt):
            warn(
                f"kappa or a grows until steps of {dt:.3g} years are too coarse for {self!r}, and results "
                f"may be biased; use dt={accurate:.3g} or less"
            )


class SplittingScheme(MRCScheme):
    """A scheme of drift, noise and drift, whose errors are known in closed form."""

    @abstractmethod
    def _splitting(self, coefficients: MRCCoefficients, dt: float) -> Splitting: ...

    def _is_accurate(self, coefficients: MRCCoefficients, x0: Array, dt: float) -> bool:
        return self._splitting(coefficients, dt).is_accurate(coefficients, x0, dt)

    def _has_accurate_shocks(self, coefficients: MRCCoefficients, x0: Array, dt: float) -> bool:
        splitting = self._splitting(coefficients, dt)
        return splitting.has_accurate_shocks(coefficients, x0, dt) and splitting.is_accurate(
            coefficients, x0, dt
        )

    def accurate_step_with_assets(self, process: Any, dt: float) -> float:
        return _longest_step(self._has_accurate_shocks, process._schedule.pieces, process.x0, dt)
