"""What the local and Jacobi models share: a base, matrix or process, that one number blends toward all ones."""

import copy
import functools
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from corrmodels._checks import Array, is_built_in, listing
from corrmodels._errors import CorrModelsError
from corrmodels._labels import Names, unique_names
from corrmodels.engine.grid import EXACT, Resolution
from corrmodels.engine.scheme import Scheme, StateT
from corrmodels.engine.step import Step
from corrmodels.kernels.mixing import lower_factor, mix_lower, shared_quadratic_form
from corrmodels.kernels.one_factor import add_common, mix_equicorrelated
from corrmodels.market.market import Market
from corrmodels.models.inputs import Inputs
from corrmodels.models.process import CorrelationProcess
from corrmodels.models.wrapping import WrappedState, Wrapping


class OneFactorProcess(CorrelationProcess[None]):
    """The matrix is ``(1 - rho) base + rho * ones``. Without a ``base`` it is the equicorrelation matrix."""

    base: Array | CorrelationProcess | None

    def _set_base(self, base: Any, names: Sequence[str] | None) -> None:
        if isinstance(base, CorrelationProcess):
            self.base = _labelled(base, names)
            self.dim, self.names = self.base.dim, self.base.names
            return
        if isinstance(getattr(base, "process", None), CorrelationProcess):
            raise CorrModelsError(f"base must be a matrix or a process, not a {type(base).__name__}; pass its process")
        self._inputs = Inputs(names, base=base)
        self.base = None if base is None else self._inputs.matrix(base, "base")
        self.dim, self.names = self._inputs.dim, self._inputs.names

    def base_matrix(self, dim: int) -> Array:
        """``base``, or the identity of size ``dim`` where there is none."""
        if isinstance(self.base, CorrelationProcess):
            raise CorrModelsError(f"the base is a {type(self.base).__name__} process, and has no one matrix")
        return np.eye(dim) if self.base is None else self.base

    def parameters(self) -> dict[str, Any]:
        arguments = super().parameters()
        if isinstance(self.base, CorrelationProcess) and "names" in arguments:
            arguments["names"] = None  # they are the base's
        return arguments

    def _scheme_on_base(self, factor: "FactorScheme[Self, Any]") -> Scheme[Self, Any]:
        if isinstance(self.base, CorrelationProcess):
            return FactorOnProcess(factor, self.base.checked_default_scheme())
        return factor

    def resolution(self) -> Resolution:
        return self.base.resolution() if isinstance(self.base, CorrelationProcess) else EXACT

    def breakpoints(self) -> Sequence[float]:
        return self.base.breakpoints() if isinstance(self.base, CorrelationProcess) else ()

    def bind(self, market: Market) -> Self:
        if not isinstance(self.base, CorrelationProcess):
            return super().bind(market)
        bound = copy.copy(self)
        bound.base = base = self.base.bind(market)
        bound.dim, bound.names = base.dim, base.names
        return bound

    def _with_base_for(self, places: list[int]) -> Self | None:
        if not isinstance(self.base, CorrelationProcess):
            return self.replace(base=None if self.base is None else self.base[np.ix_(places, places)], names=None)
        base = self.base.for_assets(places) if is_built_in(self.base) else None
        return None if base is None else self.replace(base=base)

    def _aligned(self, names: Names) -> Self:
        order = self._inputs.order(names, "the base matrix")
        base = None if self.base is None else self.base_matrix(len(names))[np.ix_(order, order)]
        return self.replace(base=base, names=names)

    def __repr__(self) -> str:
        on_process = isinstance(self.base, CorrelationProcess)
        return f"{type(self).__name__}(base={self.base!r})" if on_process else super().__repr__()


def _labelled(base: CorrelationProcess, names: Sequence[str] | None) -> CorrelationProcess:
    if names is None or unique_names(names, "names") == base.names:
        return base
    if base.names is not None:
        raise CorrModelsError(f"names is {listing(names)}, but base is for {listing(base.names)}; give names=None")
    if "names" not in base.parameters():
        raise CorrModelsError(f"names cannot label a {type(base).__name__}; give names=None")
    return base.replace(names=names)


OneFactorT = TypeVar("OneFactorT", bound=OneFactorProcess, contravariant=True)


def base_variance(process: OneFactorProcess, exposures: Array) -> Array:
    """``v' B v`` on each path, for ``exposures`` by path and asset."""
    if process.base is None:
        return np.einsum("pi,pi->p", exposures, exposures)
    return shared_quadratic_form(process.base_matrix(exposures.shape[1]), np.ascontiguousarray(exposures.T))


def _add_common(rho: Array, common: Array, step: Step) -> None:
    if step.trace:
        rho = step.trace.capped(rho)
        step.trace.blended(common)
    add_common(rho, common, step.shocks.T)


class OneFactorScheme(Scheme[OneFactorT, StateT]):
    """O(d) a step where ``B`` is the identity, and O(d^2) on a base matrix."""

    @abstractmethod
    def _rho(self, process: OneFactorT, state: StateT, step: Step) -> Array:
        """Each path's ``rho`` at ``step.time``."""

    def plan(self, process: OneFactorT, times: Array, dim: int) -> Sequence[Array | None]:
        return [None if process.base is None else lower_factor(process.base_matrix(dim))] * (len(times) - 1)

    def n_normals(self, process: OneFactorT, dim: int) -> int:
        return dim + (process.base is not None)

    def state_size(self, process: OneFactorT, dim: int) -> int:
        return 0

    def _mix(self, rho: Array, step: Step) -> None:
        normals, shocks = step.normals.T, step.shocks.T
        if step.coefficients is None:
            mix_equicorrelated(step.trace.capped(rho) if step.trace else rho, normals, shocks)
            if step.trace:
                step.trace.equicorrelated(shocks)
        else:  # the first normal is the common one
            mix_lower(step.coefficients, normals[1:], shocks)
            if step.trace:
                step.trace.mixed_by(step.coefficients, normals[1:])
            _add_common(rho, normals[0], step)

    def correlation(self, process: OneFactorT, state: StateT, step: Step) -> Array:
        base = process.base_matrix(step.dim)
        return base + self._rho(process, state, step)[:, None, None] * (1 - base)

    def pair_sum(self, process: OneFactorT, state: StateT, step: Step, weights: Array) -> Array:
        base = np.trace(weights) if process.base is None else (weights * process.base_matrix(step.dim)).sum()
        return base + self._rho(process, state, step) * (weights.sum() - base)

    def basket_variance(self, process: OneFactorT, state: StateT, step: Step, exposures: Array) -> Array:
        base = base_variance(process, exposures)
        return base + self._rho(process, state, step) * (exposures.sum(axis=1) ** 2 - base)

    def extra_variables(self, process: OneFactorT) -> Mapping[str, tuple[str, ...]]:
        return {"rho": ()}

    def extra(self, process: OneFactorT, state: StateT, step: Step, name: str) -> Array:
        return self._rho(process, state, step)


Mix = Callable[[Array], None]
"""Writes the step's shocks, from each path's ``rho``."""

BaseVariance = Callable[[Array], Array]
"""``v' B v`` on each path at the start of the step. It is not to be called once the shocks are written."""


class FactorScheme(OneFactorScheme[OneFactorT, StateT]):
    """One that can also move its ``rho`` over a base that is a process."""

    own_normals: ClassVar[int] = 0
    """How many of the last normals move ``rho``."""

    @abstractmethod
    def move(self, process: OneFactorT, state: StateT, step: Step, mix: Mix, variance: BaseVariance) -> None:
        """Call ``mix`` once, and take ``state`` to the end of the step."""

    def check(self, process: OneFactorT) -> None:
        super().check(process)
        if isinstance(process.base, CorrelationProcess):
            raise CorrModelsError(f"{self!r} needs a base that is a matrix; leave scheme out to get the process's own")

    def n_normals(self, process: OneFactorT, dim: int) -> int:
        return super().n_normals(process, dim) + self.own_normals

    def advance(self, process: OneFactorT, state: StateT, step: Step) -> StateT:
        self.move(process, state, step, lambda rho: self._mix(rho, step), functools.partial(base_variance, process))
        return state


class FactorOnProcess(Wrapping[OneFactorT, StateT]):
    """A shock is ``sqrt(1 - rho)`` of the base's, plus ``sqrt(rho)`` of a common normal."""

    def __init__(self, factor: FactorScheme[OneFactorT, StateT], base: Scheme[Any, Any]) -> None:
        super().__init__(base)
        self.factor = factor

    def check(self, process: OneFactorT) -> None:
        if process.family != self.factor.family or not isinstance(process.base, CorrelationProcess):
            raise CorrModelsError(f"{self!r} does not apply to {process!r}; leave scheme out to get the process's own")
        super().check(process)

    def is_traceable(self, process: OneFactorT) -> bool:
        return self.factor.is_traceable(process) and super().is_traceable(process)

    def mixes_at_midstep(self) -> bool:
        return self.factor.mixes_at_midstep() or super().mixes_at_midstep()

    def _own_normals(self, process: OneFactorT, dim: int) -> int:
        return 1 + self.factor.own_normals

    def start(self, process: OneFactorT, step: Step) -> WrappedState[StateT]:
        return WrappedState(self.on_base(self.base.start, process, step, step), self.factor.start(process, step))

    def _base_variance(self, process: OneFactorT, state: WrappedState[StateT], step: Step, exposures: Array) -> Array:
        return self.on_base(self.base.basket_variance, process, step, state.base, step, exposures)

    def advance(self, process: OneFactorT, state: WrappedState[StateT], step: Step) -> WrappedState[StateT]:
        def mix(rho: Array) -> None:
            state.base = self.on_base(self.base.advance, process, step, state.base, step)
            _add_common(rho, step.normals.T[-self._own_normals(process, step.dim)], step)

        self.factor.move(process, state.own, step, mix, functools.partial(self._base_variance, process, state, step))
        return state

    def _rho(self, process: OneFactorT, state: WrappedState[StateT], step: Step) -> Array:
        return self.factor.extra(process, state.own, step, "rho")

    def correlation(self, process: OneFactorT, state: WrappedState[StateT], step: Step) -> Array:
        base = self.on_base(self.base.correlation, process, step, state.base, step)
        return base + self._rho(process, state, step)[:, None, None] * (1 - np.asarray(base))

    def pair_sum(self, process: OneFactorT, state: WrappedState[StateT], step: Step, weights: Array) -> Array:
        base = self.on_base(self.base.pair_sum, process, step, state.base, step, weights)
        return base + self._rho(process, state, step) * (weights.sum() - base)

    def basket_variance(self, process: OneFactorT, state: WrappedState[StateT], step: Step, exposures: Array) -> Array:
        base = self._base_variance(process, state, step, exposures)
        return base + self._rho(process, state, step) * (exposures.sum(axis=1) ** 2 - base)

    def extra_variables(self, process: OneFactorT) -> Mapping[str, tuple[str, ...]]:
        return {**super().extra_variables(process), "rho": ()}

    def extra(self, process: OneFactorT, state: WrappedState[StateT], step: Step, name: str) -> Array:
        return self._rho(process, state, step) if name == "rho" else super().extra(process, state, step, name)
