"""One block of paths, walked along a plan."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError
from corrmodels.engine.asset_paths import AssetPaths
from corrmodels.engine.blocks import Block
from corrmodels.engine.execution import stop_if_cancelled
from corrmodels.engine.plan import Plan
from corrmodels.engine.sampling import Sampling
from corrmodels.engine.seeds import seed_sequence
from corrmodels.engine.step import Step
from corrmodels.engine.variance_paths import VarianceNoise


class NotSimulatedError(Exception):
    """A payoff has asked for what the plan left out, which is this error's argument. Plan again, with it."""


class Follower(Protocol):
    def advance(self, step: Step) -> None: ...


class Paths:
    """The process's state and the assets at ``step.time``. Arrays hold ``block.width`` paths."""

    def __init__(self, plan: Plan, sampling: Sampling, block: Block, assets: AssetPaths | None = None) -> None:
        self.plan = plan
        if assets is None and plan.tables is not None:
            assets = AssetPaths(plan.tables, block.width)
        self._assets = assets
        self._missed: NotSimulatedError | None = None
        seed = seed_sequence(sampling.seed, "process", block.first)
        self.step = Step(plan.dim, plan.n_normals, sampling.streams("correlation", block), seed, assets)
        needs_normals = plan.n_steps and (assets is not None or not plan.scheme.normals_only_mix)
        self._draw = sampling.normals(block) if needs_normals else None
        stochastic = assets and assets.tables.stochastic
        self._noise = VarianceNoise(stochastic, sampling, block) if stochastic else None
        self._times: list[float] = plan.times.tolist()
        self._move_to(0)
        self.state = self._call(plan.scheme.start, self.step)

    def _move_to(self, number: int) -> None:
        step, last = self.step, min(number, self.plan.n_steps - 1)  # the end keeps the last step's terms
        step.number, step.time = number, self._times[number]
        step.dt = self._times[last + 1] - self._times[last]
        step.coefficients = self.plan.coefficients[last] if last >= 0 else None

    def _call(self, method: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return method(self.plan.process, *arguments)
        except CorrModelsError:
            raise
        except Exception as error:
            raise self._blame(f"raised {type(error).__name__}: {error}") from error

    def _blame(self, fault: str) -> CorrModelsError:
        name = type(self.plan.process).__name__
        return CorrModelsError(f"by time {self.step.time:.6g}, the process {name} {fault}")

    def advance(self, *followers: Follower) -> None:
        """Take one step. ``followers`` take it too, with the same normals and shocks."""
        stop_if_cancelled()
        step = self.step
        if self._draw:
            self._draw(step.number, step.normals.T)
        if self._noise:
            step.variance_noise = self._noise.draw(step.number)
        self.state = self._call(self.plan.scheme.advance, self.state, step)
        if self._assets is not None:
            self._assets.advance(step)
        for follower in followers:
            follower.advance(step)
        self._move_to(step.number + 1)

    def advance_to(self, number: int, *followers: Follower) -> None:
        while self.step.number < number:
            self.advance(*followers)

    def check(self) -> None:
        """Refuse assets that a NaN has reached at any time so far, and paths that lacked something."""
        if self._missed:
            raise self._missed
        if self._assets is not None and not np.isfinite(self._assets.logs.sum()):
            raise self._blame("gave a NaN or an infinite shock or variance")

    def _need(self, what: str) -> None:
        if what in self.plan.left_out:
            self._missed = NotSimulatedError(what)  # kept for ``check``, since a payoff's errors are wrapped
            raise self._missed

    def _finite(self, values: Array) -> Array:
        if not np.isfinite(values).all():
            raise self._blame("gave a NaN or an infinite correlation")
        return values

    @property
    def assets(self) -> AssetPaths:
        assert self._assets is not None
        return self._assets

    @property
    def spots(self) -> Array:
        return self.assets.spots

    @property
    def index_level(self) -> Array:
        self._need("index")
        return self.assets.index_level

    @property
    def correlation(self) -> Array:
        self._need("matrices")
        matrices = self._finite(self._call(self.plan.scheme.correlation, self.state, self.step))
        return np.broadcast_to(matrices, (self.step.n_paths, self.plan.dim, self.plan.dim))

    def pair_sum(self, weights: Array) -> Array:
        self._need("matrices")
        return self._finite(self._call(self.plan.scheme.pair_sum, self.state, self.step, weights))

    def variances(self, since: float, shift: float) -> Array:
        return self.assets.variances(since, shift, self.step)

    def random_variances(self) -> Array | None:
        """By path and asset, if the process or the market makes any of them random."""
        return self.assets.local_vols() ** 2 if self.assets.stochastic else self.step.variances

    def extra(self, name: str) -> Array:
        return self._call(self.plan.scheme.extra, self.state, self.step, name)
