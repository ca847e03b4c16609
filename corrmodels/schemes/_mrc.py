"""What all MRC schemes share: their conditions, and a design for each step's coefficients and length."""

import functools
import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError, warn
from corrmodels.analytics.mrc_coefficients import Condition, MRCCoefficients, decay_integral, pair_sums
from corrmodels.schemes.scheme import Scheme

_FINER = 0.8


class Drift(NamedTuple):
    """``X -> slope * X + offset``, entry by entry, off the diagonal."""

    slope: Array
    offset: Array


def remaining_drift(coefficients: MRCCoefficients, t: float, row_dim: int | None = None) -> Drift:
    """The flow over ``t`` of the drift that is left once the rows' noise has supplied its own.

    That noise is Brownian motion on the unit sphere in ``row_dim`` dimensions, by default one for each asset.
    """
    row_dim = coefficients.dim if row_dim is None else row_dim
    rate = pair_sums(coefficients.kappa - (row_dim - 1) * coefficients.a**2 / 2)
    return Drift(np.exp(-rate * t), coefficients.pull() * decay_integral(rate, t))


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

    def _accurate_step(self, coefficients: MRCCoefficients, x0: Array, dt: float) -> float:
        while coefficients.dim > 1 and dt > 1e-12 and not self._is_accurate(coefficients, x0, dt):
            dt = float(f"{_FINER * dt:.2g}")  # as a message will show it
        return dt

    def accurate_step(self, process: Any, dt: float) -> float:
        return min(self._accurate_step(piece, process.x0, dt) for piece in process._schedule.pieces)

    def plan(self, process: Any, times: Array, dim: int) -> Sequence[Any]:
        steps, middles = np.diff(times), (times[:-1] + times[1:]) / 2
        if process._schedule.reads_matrix:
            return [None] * len(steps)
        sets = [process._schedule.at(t) for t in middles]
        if not process._schedule.is_piecewise:
            for coefficients, t in zip(sets, middles, strict=True):
                self._check_condition(coefficients, f" at time {t:.6g}")
            self._warn_if_outgrown(process, sets, steps)
        design = functools.cache(self._design)
        lengths: dict[float, float] = {}  # steps that differ by rounding share a design
        return [
            design(coefficients, lengths.setdefault(round(math.log(dt), 9), dt))
            for coefficients, dt in zip(sets, steps, strict=True)
        ]

    def _warn_if_outgrown(self, process: Any, sets: Sequence[MRCCoefficients], steps: Array) -> None:
        """Steps are chosen for the coefficients at time 0, and functions may go on to need shorter ones."""
        longest = float(steps.max())
        fastest = max(sets, key=lambda each: each.kappa.max() + each.dim * each.a.max() ** 2)
        accurate = self._accurate_step(fastest, process.x0, longest)
        if accurate < _FINER**2 * self.accurate_step(process, longest):
            warn(
                f"kappa or a grows until steps of {longest:.3g} years are too coarse for {self!r}, and results "
                f"may be biased; use dt={accurate:.3g} or less"
            )
