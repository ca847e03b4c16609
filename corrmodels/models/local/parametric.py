"""The paper's parametric local correlation."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from corrmodels._checks import Array, array, number
from corrmodels._errors import CorrModelsError
from corrmodels.kernels.lanes import LANES
from corrmodels.kernels.one_factor import parametric_rho
from corrmodels.market.times import SAME_TIME
from corrmodels.models.local.process import LocalCorrelation


class ParametricLocalCorrelation(LocalCorrelation):
    """The local correlation ``rho = max(1 / (1 + eta * level^gamma), rho_min)``.

    ``eta`` sets the index's vol at the money, ``gamma`` its skew, and ``rho_min`` its right wing. With
    ``times``, each is a number or a value for each period: period ``k`` ends at ``times[k]``, and the last
    one carries on. ``base`` and ``names`` are as in ``LocalCorrelation``.
    """

    def __init__(
        self,
        eta: Any,
        gamma: Any,
        rho_min: Any,
        base: Any = None,
        *,
        times: Any = None,
        names: Sequence[str] | None = None,
    ) -> None:
        self._set_base(base, names)
        self._set_times(times)
        self.eta, self.gamma = self._by_period(eta, "eta"), self._by_period(gamma, "gamma")
        self.rho_min = self._by_period(rho_min, "rho_min", high=1)
        self._periods = np.column_stack(np.broadcast_arrays(self.eta, self.gamma, self.rho_min))

    def _by_period(self, values: Any, what: str, high: float = math.inf) -> Any:
        if np.ndim(values) == 0:
            return number(values, what, low=0, high=high)
        by_period = array(values, what, ndim=1)
        if self.times is None or by_period.size != len(self.times):
            raise CorrModelsError(
                f"{what} has {by_period.size} values, so times must give the end of each one's period"
            )
        for k, value in enumerate(by_period):
            number(value, f"{what}[{k}]", low=0, high=high)
        return by_period

    def _rho(self, t: float, levels: Array) -> Array:
        period = min(int(self._years.searchsorted(t + SAME_TIME)), len(self._periods) - 1)
        whole_registers = np.append(levels, np.ones(LANES - levels.size % LANES)) if levels.size % LANES else levels
        return parametric_rho(whole_registers, *self._periods[period])[: levels.size]

    @property
    def _depends_on_index(self) -> bool:
        return True

    def breakpoints(self) -> Sequence[float]:
        return [*self._years[:-1].tolist(), *super().breakpoints()]
