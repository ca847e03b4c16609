"""A process and scheme under test."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from corrmodels._errors import CorrModelsError
from corrmodels.engine.blocks import Blocks
from corrmodels.engine.generator import PathGenerator
from corrmodels.engine.grid import Resolution, time_grid
from corrmodels.engine.paths import Paths
from corrmodels.engine.plan import Plan
from corrmodels.engine.sampling import Sampling

ERRORS = 5.0
"""Standard errors beyond which a difference is a fault."""


class ProcessCheckError(CorrModelsError, AssertionError):
    """A process or its scheme failed ``check_process``."""


@dataclass(frozen=True)
class Subject:
    generator: PathGenerator
    maturity: float
    n_paths: int
    seed: int

    def plan(self, horizon: float, dt: float) -> Plan:
        """Steps of ``dt``, whether or not the scheme finds them accurate."""
        generator, end = self.generator, np.array([horizon])
        required = np.append(end, [time for time in generator.process.breakpoints() if time < horizon])
        times = time_grid(required, end, Resolution(dt, 1), slack=1e-9)
        return Plan(generator.market, generator.process, generator.scheme, times, generator.market.dim)

    def blocks(self, plan: Plan, n_paths: int, run: int = 0) -> Iterator[Paths]:
        """At least ``n_paths``, in full blocks. Different runs are independent."""
        for block in Blocks.of(n_paths, plan.floats_per_path + plan.dim**2):
            yield Paths(plan, Sampling(self.seed + run), block)
