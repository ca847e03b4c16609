"""The scheme of a process that says how to step itself."""

from typing import Any

from corrmodels._checks import Array
from corrmodels.schemes.scheme import Scheme
from corrmodels.schemes.step import Step


class OwnSteps(Scheme):
    """Calls the ``start``, ``evolve`` and ``correlation`` of a process written in plain NumPy."""

    def start(self, process: Any, step: Step) -> Any:
        return process.start(step)

    def evolve(self, process: Any, state: Any, step: Step) -> Any:
        return process.evolve(state, step)

    def correlation(self, process: Any, state: Any, step: Step) -> Array:
        return process.correlation(state, step)
