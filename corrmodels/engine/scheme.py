"""The base class of schemes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Generic, Protocol, TypeVar

import numpy as np

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError
from corrmodels.engine.step import Step
from corrmodels.kernels.packed import pack
from corrmodels.market.correlation import ROUNDING

_TOLERANCE = 10 * ROUNDING


class Steppable(Protocol):
    """What every scheme reads of a process. A family's schemes extend it with the parameters that they need."""

    @property
    def family(self) -> str | None: ...


ProcessT = TypeVar("ProcessT", bound=Steppable, contravariant=True)
StateT = TypeVar("StateT")


class Scheme(ABC, Generic[ProcessT, StateT]):
    """How a process is advanced: an explicit state for a block of paths, moved one step at a time.

    A subclass gives ``start``, ``evolve`` and ``correlation``; the rest has defaults built on those. A scheme
    is shared by threads, so whatever changes belongs in the state. ``Scheme[MyProcess, MyState]`` types both.
    """

    weak_order: ClassVar[float] = 1.0
    """Errors in expectations fall as ``dt`` to this power; infinity for an exact scheme."""

    family: ClassVar[str | None] = None
    """The ``family`` of the processes that it applies to, or None for any."""

    normals_only_mix: ClassVar[bool] = False
    """If so, a run without assets draws no ``step.normals``."""

    @abstractmethod
    def start(self, process: ProcessT, step: Step) -> StateT:
        """The state at time 0."""

    @abstractmethod
    def correlation(self, process: ProcessT, state: StateT, step: Step) -> Array:
        """The matrices at ``step.time``: one for each path, or one for all."""

    def evolve(self, process: ProcessT, state: StateT, step: Step) -> StateT:
        """The state at ``step.time + step.dt``. Not needed where ``advance`` is overridden."""
        raise NotImplementedError(f"{type(self).__name__} must override evolve or advance")

    def advance(self, process: ProcessT, state: StateT, step: Step) -> StateT:
        """Write ``step.shocks``, and return the next state.

        Each shock must be a standard Gaussian given the past, so that each asset keeps its own law: the
        matrix that mixes ``step.normals`` must not depend on them.
        """
        factors = factorise(process, self.correlation(process, state, step), step)
        np.einsum("...ij,...j->...i", factors, step.normals[:, : step.dim], out=step.shocks)
        return self.evolve(process, state, step)

    def check(self, process: ProcessT) -> None:
        """Raise a ``CorrModelsError`` unless the scheme applies to ``process``."""
        if self.family not in (None, process.family):
            raise CorrModelsError(
                f"{self!r} is a scheme for {self.family} processes, not for {type(process).__name__}; "
                "leave scheme out to get the process's own"
            )

    def accurate_step(self, process: ProcessT, dt: float) -> float:
        """``dt`` if the scheme is accurate at that step, and otherwise a shorter step at which it is."""
        return dt

    def accurate_step_with_assets(self, process: ProcessT, dt: float) -> float:
        """As ``accurate_step``, where the shocks matter too, and not the matrices alone."""
        return self.accurate_step(process, dt)

    def mixes_at_midstep(self) -> bool:
        """Whether shocks have the matrix expected halfway through a step, and not its first. :meta private:"""
        return False

    def longest_hold(self, process: ProcessT) -> float:
        """For how many years one matrix may mix the assets' steps; 0 if the process depends on them. :meta private:"""
        return 0.0

    def with_hold(self, hold: "Callable[[Scheme[Any, Any]], Scheme[Any, Any]]") -> "Scheme[ProcessT, Any]":
        """The scheme with ``hold`` applied to the part of it that ``longest_hold`` speaks for. :meta private:"""
        return hold(self)

    def is_traceable(self, process: ProcessT) -> bool:
        """Whether ``advance`` fills ``step.trace``, and depends on the assets only as that says. :meta private:"""
        return False

    def packed(self, process: ProcessT, state: StateT, step: Step) -> Array:
        """The matrices as kernels take them. :meta private:"""
        return pack(self.correlation(process, state, step), step.n_paths)

    def plan(self, process: ProcessT, times: Array, dim: int) -> Sequence[Any]:
        """What can be computed before the paths: one ``step.coefficients`` for each step between ``times``."""
        return [None] * (len(times) - 1)

    def n_normals(self, process: ProcessT, dim: int) -> int:
        """How many of ``step.normals`` each path needs."""
        return dim

    def state_size(self, process: ProcessT, dim: int) -> int:
        """About how many numbers a step touches on each path, which sets the size of a block."""
        return dim * dim

    def pair_sum(self, process: ProcessT, state: StateT, step: Step, weights: Array) -> Array:
        """The sum of ``weights[i, j] * X[i, j]`` on each path."""
        total = np.einsum("...ij,ij->...", self.correlation(process, state, step), weights)
        return np.broadcast_to(total, step.n_paths)

    def basket_variance(self, process: ProcessT, state: StateT, step: Step, exposures: Array) -> Array:
        """``v' X v`` on each path, for ``exposures`` by path and asset."""
        mixed = np.einsum("...ij,...j->...i", self.correlation(process, state, step), exposures)
        return np.einsum("pi,pi->p", mixed, exposures)

    def extra_variables(self, process: ProcessT) -> Mapping[str, tuple[str, ...]]:
        """What else can be recorded, with its dimensions after ``path`` and ``time``: ``asset``, ``asset2``."""
        return {}

    def extra(self, process: ProcessT, state: StateT, step: Step, name: str) -> Array:
        """The value at ``step.time`` of one of ``extra_variables``, by path."""
        raise NotImplementedError(f"{type(self).__name__} declares {name!r}, so it must override extra")

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{key}={value!r}' for key, value in vars(self).items())})"


def factorise(process: Steppable, matrices: Array, step: Step) -> Array:
    """Cholesky factors of matrices from user code, which must be correlation matrices."""

    def refuse(fault: str) -> CorrModelsError:
        return CorrModelsError(f"at time {step.time:.6g}, {type(process).__name__} gave {fault}")

    matrices = np.asarray(matrices, dtype=float)
    square = (step.dim, step.dim)
    if matrices.shape not in (square, (step.n_paths, *square)):
        raise refuse(f"matrices of shape {matrices.shape}, in place of {(step.n_paths, *square)} or {square}")
    if not np.isfinite(matrices).all():
        raise refuse("a matrix with a NaN or an infinite entry")
    if np.abs(np.einsum("...ii->...i", matrices) - 1).max() > _TOLERANCE:
        raise refuse("a matrix whose diagonal is not 1")
    if np.abs(matrices - matrices.swapaxes(-1, -2)).max() > _TOLERANCE:
        raise refuse("a matrix that is not symmetric")
    try:
        lifted = matrices + _TOLERANCE * np.eye(step.dim)  # singular matrices are valid
        return np.asarray(np.linalg.cholesky(lifted), dtype=float)
    except np.linalg.LinAlgError:
        smallest = np.linalg.eigvalsh(matrices).min()
        raise refuse(f"a matrix that is not positive semidefinite (eigenvalue {smallest:.3g})") from None
