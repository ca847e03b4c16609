"""What schemes share whose process is built on another: the base's step, and then a mix with fresh normals."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from corrmodels._checks import Array, is_built_in
from corrmodels.engine.scheme import Scheme, StateT, Steppable
from corrmodels.engine.step import Step

Result = TypeVar("Result")


class OnBase(Steppable, Protocol):
    """A process whose ``base`` is another."""

    @property
    def base(self) -> Any: ...


OnBaseT = TypeVar("OnBaseT", bound=OnBase, contravariant=True)


class WrappedStep(NamedTuple):
    """A step's coefficients."""

    base: Any
    own: Any


@dataclass
class WrappedState(Generic[StateT]):
    base: Any
    own: StateT


class Wrapping(Scheme[OnBaseT, WrappedState[StateT]]):
    """Leaves the base to the scheme ``base``. Its own normals come after that one's."""

    def __init__(self, base: Scheme[Any, Any]) -> None:
        self.base = base

    @abstractmethod
    def _own_normals(self, process: OnBaseT, dim: int) -> int: ...

    def _own_plan(self, process: OnBaseT, times: Array) -> Sequence[Any]:
        return [None] * (len(times) - 1)

    def on_base(self, method: Callable[..., Result], process: OnBaseT, step: Step, *arguments: Any) -> Result:
        """Call a method of the base's scheme while ``step`` shows the base's own normals and coefficients."""
        normals, coefficients = step.normals, step.coefficients
        step.normals = normals[:, : -self._own_normals(process, step.dim)]
        step.coefficients = coefficients and coefficients.base
        try:
            return method(process.base, *arguments)
        finally:
            step.normals, step.coefficients = normals, coefficients

    def check(self, process: OnBaseT) -> None:
        super().check(process)
        self.base.check(process.base)

    def accurate_step(self, process: OnBaseT, dt: float) -> float:
        return self.base.accurate_step(process.base, dt)

    def accurate_step_with_assets(self, process: OnBaseT, dt: float) -> float:
        return self.base.accurate_step_with_assets(process.base, dt)

    def mixes_at_midstep(self) -> bool:
        return self.base.mixes_at_midstep()

    def longest_hold(self, process: OnBaseT) -> float:
        return self.base.longest_hold(process.base) if is_built_in(self.base) else 0.0

    def is_traceable(self, process: OnBaseT) -> bool:
        return is_built_in(self.base) and self.base.is_traceable(process.base)

    def with_hold(self, hold: Callable[[Scheme[Any, Any]], Scheme[Any, Any]]) -> Scheme[OnBaseT, Any]:
        held = copy.copy(self)
        held.base = self.base.with_hold(hold)
        return held

    def plan(self, process: OnBaseT, times: Array, dim: int) -> Sequence[WrappedStep]:
        own = self._own_plan(process, times)
        return [WrappedStep(*terms) for terms in zip(self.base.plan(process.base, times, dim), own, strict=True)]

    def n_normals(self, process: OnBaseT, dim: int) -> int:
        return self.base.n_normals(process.base, dim) + self._own_normals(process, dim)

    def state_size(self, process: OnBaseT, dim: int) -> int:
        return self.base.state_size(process.base, dim)

    def extra_variables(self, process: OnBaseT) -> Mapping[str, tuple[str, ...]]:
        return self.base.extra_variables(process.base)

    def extra(self, process: OnBaseT, state: WrappedState[StateT], step: Step, name: str) -> Array:
        return self.on_base(self.base.extra, process, step, state.base, step, name)
