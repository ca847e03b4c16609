"""A process's volatility, as functions that the core can read."""

import math
from typing import Any

import numpy as np
import QuantLib as ql

from corrmodels.toolkit import MAX_VOL, Remarks, VolFunction
from corrmodels_quantlib._days import Days
from corrmodels_quantlib._unused_times import reading_scale, unused_scale


def _local_vol(structure: Any, time: float, level: float) -> float:
    """NaN where QuantLib has no positive vol: it raises an error for a negative local variance."""
    try:
        vol = structure.localVol(float(time), float(level), True)
    except RuntimeError:
        return math.nan
    return vol if 0 < vol <= MAX_VOL else math.nan


def has_own_local_vol(process: ql.GeneralizedBlackScholesProcess, horizon: float) -> bool:
    """Whether the process's local vol is anything but Dupire's formula on its Black surface.

    QuantLib does not say, so this compares it with a process built without one.
    """
    if not process.blackVolatility():
        return True
    twin = ql.GeneralizedBlackScholesProcess(
        process.stateVariable(), process.dividendYield(), process.riskFreeRate(), process.blackVolatility()
    )
    given, derived = process.localVolatility(), twin.localVolatility()
    probes = [
        (time, level)
        for time in horizon * unused_scale() * np.array([0.013, 0.11, 0.29, 0.53, 0.77, 0.97])
        for level in process.x0() * np.exp(math.sqrt(time) * np.linspace(-0.71, 0.69, 9))
    ]
    own, dupire = (np.array([_local_vol(structure, *at) for at in probes]) for structure in (given, derived))
    if np.isnan(dupire).all():  # a placeholder, such as a Black vol of 0
        return bool((own > 0).any())
    return not (np.abs(own - dupire) <= 1e-9)[dupire > 0].all()


def vol_functions(
    process: ql.GeneralizedBlackScholesProcess, name: str, days: Days, remarks: Remarks
) -> tuple[VolFunction | None, VolFunction | None]:
    """Its total Black variances, and any local vols of its own."""

    def terms(handle: Any, what: str) -> tuple[str, Any, float, float, int]:
        remarks.notes += days.check(handle, what)
        return what, days.clock(handle), handle.minStrike(), handle.maxStrike(), handle.maxDate() - days.today

    variances = None
    if black := process.blackVolatility():
        checked = terms(black, f"the vol surface of {name}")
        variance, scale = black.currentLink().blackVariance, reading_scale(black, black.blackVol, process.x0())
        variances = VolFunction(lambda t, strike: variance(scale * t, strike, True), *checked)
        if not has_own_local_vol(process, variances.clock[-1]):
            return variances, None
    local = process.localVolatility()
    checked = terms(local, f"the local vol of {name}")
    structure, local_scale = local.currentLink(), reading_scale(local, local.localVol, process.x0())
    return variances, VolFunction(lambda t, level: _local_vol(structure, local_scale * t, level), *checked)
