"""What all MRC schemes share: their conditions, and a design for each step's coefficients and length."""

import functools
import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError, warn
from corrmodels._labels import Names
from corrmodels.engine.held import accurate_hold
from corrmodels.engine.scheme import Scheme, StateT, Steppable
from corrmodels.engine.step import Step
from corrmodels.models.decay import decay_integral
from corrmodels.models.mrc.coefficients import Condition, MRCCoefficients, pair_sums
from corrmodels.models.mrc.schedule import Schedule
from corrmodels.models.mrc.schemes.splitting import DEVIATION_ERROR, Splitting
from corrmodels.models.packed import PackedScheme, PackedState

_FINER = 0.8
_SHORTEST = 1e-12
_COARSEST_FROZEN = 0.1
"""The largest ``2 kappa dt`` and ``d a^2 dt`` at the start, where coefficients are frozen over each step."""
_UNSEEN_VARIANCE = 0.002
"""A bound on an entry's variance within a step, times the step."""
_EXCESS_DEVIATION = 0.005
"""A bound on what sampling adds to the standard deviation of an entry's average over a year."""


class MRCTerms(Steppable, Protocol):
    """What the schemes read of ``MRC``."""

    x0: Array
    names: Names | None
    coefficient_schedule: Schedule

    def submatrix(self, assets: Iterable[Any]) -> Self: ...


def _shortened(is_accurate: Callable[[float], bool], dt: float, rate: float) -> float:
    """Shorter steps are tried first: a grid may hold them, and they can be wrong where ``dt`` is right."""
    rungs = [dt]
    while rungs[-1] * rate >= 1:
        rungs.append(rungs[-1] / 3)
    step = next((rung for rung in reversed(rungs) if not is_accurate(rung)), None)
    if step is None:
        return dt
    while step > _SHORTEST and not is_accurate(step / 2):
        step /= 2
    # Two digits, as a message will show it.
    return _shortened(is_accurate, float(f"{_FINER * step:.2g}"), rate) if step > _SHORTEST else step


def _longest_step(
    is_accurate: Callable[[MRCCoefficients, Array, float], bool],
    pieces: Sequence[MRCCoefficients],
    x0: Array,
    dt: float,
) -> float:
    """Each piece is tried from ``x0``, and from the target before it."""
    if len(x0) == 1:
        return dt
    for number, piece in enumerate(pieces):
        for start in [x0, pieces[number - 1].c] if number else [x0]:
            dt = _shortened(functools.cache(functools.partial(is_accurate, piece, start)), dt, piece.fastest_rate())
    return dt


def _unfrozen(process: MRCTerms, dt: float) -> float:
    """``dt``, or less where coefficients depend on the matrix: freezing them is only of first order."""
    rate = process.coefficient_schedule.pieces[0].fastest_rate() * process.coefficient_schedule.reads_matrix
    return dt if rate * dt <= _COARSEST_FROZEN else float(f"{0.95 * _COARSEST_FROZEN / rate:.2g}")


def _samples_finely(coefficients: MRCCoefficients, x0: Array, dt: float) -> bool:
    """Whether one matrix a step stands well for a correlation that moves within the step."""
    unseen = coefficients.variance(np.array([x0, coefficients.c]), dt) * dt
    speed = pair_sums(coefficients.kappa)
    yearly_deviation = np.sqrt(np.abs(coefficients.variance(coefficients.c, 1.0)) * 2 / np.maximum(speed, 2))
    inflation = np.sqrt(dt * (1 + np.exp(-speed * dt)) / (2 * decay_integral(speed, dt)))
    excess = yearly_deviation * (inflation - 1)
    return bool(np.tril(unseen, -1).max() <= _UNSEEN_VARIANCE and np.tril(excess, -1).max() <= _EXCESS_DEVIATION)


class MRCScheme(Scheme[MRCTerms, StateT]):
    """Coefficients that are functions of time are taken at the middle of each step."""

    family = "MRC"
    _condition: ClassVar[Condition] = "weak"
    _takes_matrix_functions: ClassVar[bool] = False

    @abstractmethod
    def _design(self, coefficients: MRCCoefficients, dt: float) -> Any:
        """What ``advance`` needs to know of a step."""

    @abstractmethod
    def _is_accurate(self, coefficients: MRCCoefficients, x0: Array, dt: float) -> bool: ...

    def check(self, process: MRCTerms) -> None:
        super().check(process)
        if process.coefficient_schedule.reads_matrix and not self._takes_matrix_functions:
            raise CorrModelsError(
                f"{self!r} cannot take coefficients that depend on the matrix; SecondOrder works for those"
            )
        for coefficients in process.coefficient_schedule.pieces:
            self._check_condition(coefficients)

    def _check_condition(self, coefficients: MRCCoefficients, when: str = "") -> None:
        if self._condition == "fast" and not coefficients.satisfies("fast"):
            raise CorrModelsError(
                f"{self!r} needs kappa c + c kappa - (d - 1) a^2 to be positive semidefinite, and{when} "
                "it is not; SecondOrder works for these parameters"
            )

    def accurate_step(self, process: MRCTerms, dt: float) -> float:
        return _longest_step(self._is_accurate, process.coefficient_schedule.pieces, process.x0, _unfrozen(process, dt))

    def plan(self, process: MRCTerms, times: Array, dim: int) -> Sequence[Any]:
        steps, middles = np.diff(times), (times[:-1] + times[1:]) / 2
        if process.coefficient_schedule.reads_matrix:
            return [None] * len(steps)
        sets = [process.coefficient_schedule.at(t) for t in middles]
        if not process.coefficient_schedule.is_piecewise:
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

    def _frozen(self, process: MRCTerms, matrices: Array, step: Step) -> MRCCoefficients:
        """This step's coefficients by path, where they depend on the matrix."""
        coefficients = process.coefficient_schedule.at(step.time + step.dt / 2, matrices)
        if coefficients.fastest_rate() * step.dt > 3 * _COARSEST_FROZEN:
            warn(
                f"on some paths 2 kappa dt or d a^2 dt is above {3 * _COARSEST_FROZEN:g}, which is too "
                "coarse for coefficients that depend on the matrix, and may bias results; use a smaller dt"
            )
        return coefficients

    def _warn_if_outgrown(self, process: MRCTerms, fastest: MRCCoefficients, dt: float) -> None:
        """Steps are chosen for the coefficients at time 0, and functions may go on to need shorter ones."""
        accurate = _longest_step(self._is_accurate, [fastest], process.x0, dt)
        if accurate < _FINER**2 * self.accurate_step(process, dt):
            warn(
                f"kappa or a grows until steps of {dt:.3g} years are too coarse for {self!r}, and results "
                f"may be biased; use dt={accurate:.3g} or less"
            )

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


class SplittingScheme(MRCScheme[PackedState], PackedScheme[MRCTerms]):
    """A scheme of drift, noise and drift, whose errors are known in closed form."""

    normals_only_mix = True
    mean_error = 0.002
    """The bias in the mean of an entry, or of its realised value, beyond which steps are too coarse."""

    @abstractmethod
    def _splitting(self, coefficients: MRCCoefficients, dt: float) -> Splitting: ...

    def start(self, process: MRCTerms, step: Step) -> PackedState:
        return PackedState.of(process.x0, step.n_paths)

    def _is_accurate(self, coefficients: MRCCoefficients, x0: Array, dt: float, shocks: bool = False) -> bool:
        splitting = self._splitting(coefficients, dt)
        with np.errstate(all="ignore"):  # a hopeless step may overflow, and NaN is then not accurate
            mean_error, deviation_error = splitting.errors(coefficients, x0, dt)
            if shocks:
                mean_error = np.maximum(mean_error, splitting.realised_error(coefficients, x0, dt))
        return bool(mean_error <= self.mean_error and deviation_error <= DEVIATION_ERROR)

    def _is_accurate_with_assets(self, coefficients: MRCCoefficients, x0: Array, dt: float) -> bool:
        return _samples_finely(coefficients, x0, dt) and self._is_accurate(coefficients, x0, dt, shocks=True)

    def longest_hold(self, process: MRCTerms) -> float:
        schedule = process.coefficient_schedule
        if not schedule.is_piecewise:
            return 0.0
        hold = min(accurate_hold(2 * piece.kappa.max(), math.sqrt(2) * piece.a.max()) for piece in schedule.pieces)
        return self.accurate_step_with_assets(process, hold)

    def accurate_step_with_assets(self, process: MRCTerms, dt: float) -> float:
        return _longest_step(
            self._is_accurate_with_assets, process.coefficient_schedule.pieces, process.x0, _unfrozen(process, dt)
        )
