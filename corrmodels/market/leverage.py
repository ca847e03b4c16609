"""An asset's leverage, which is given or else fitted, beside the local vols that its vanillas see."""

import math
from numbers import Real
from typing import Any, NamedTuple, Protocol

import numpy as np

from corrmodels._checks import Array, number
from corrmodels._errors import CorrModelsError
from corrmodels.kernels.assets import average_vols
from corrmodels.market.curve import Curve
from corrmodels.market.heston import Heston
from corrmodels.market.joint_law import Conditional, Disturbance, Forwards, solve
from corrmodels.market.local_vol import MAX_VOL, LocalVol

_WITHOUT_HORIZON = 10.0
"""For how many years a given leverage is turned into local vols, if its asset has no horizon."""


class Terms(Forwards, Protocol):
    """What this module reads of an asset."""

    @property
    def name(self) -> str: ...

    @property
    def spot(self) -> float: ...

    @property
    def vol(self) -> LocalVol: ...

    @property
    def horizon(self) -> float: ...

    @property
    def quanto_pull(self) -> float: ...


class Pace(NamedTuple):
    """By time, how often in a year the variance moves by its own size. It sets the default steps."""

    times: Array
    rates: Array


class GivenLeverage(LocalVol):
    """A leverage, with the ``local_vols`` that it gives one asset's vanillas, and that asset's ``quanto_drift``."""

    def __init__(self, table: LocalVol, asset: Terms, heston: Heston) -> None:
        until = asset.horizon if asset.horizon < math.inf else _WITHOUT_HORIZON
        found = solve(asset, heston, table, until, is_leverage=True, pull=0.0)
        vars(self).update(times=table.times, levels=table.levels, vols=table.vols, _terms=_terms(asset, heston))
        self.owner, self.local_vols = asset.name, _product(table, found)
        self.pace = Pace(found.times, found.pace)
        self.quanto_drift: Curve | None = None
        """The spot's mean over its forward."""
        if asset.quanto_pull:
            dragged = solve(asset, heston, table, until, is_leverage=True, pull=asset.quanto_pull)
            later = np.diff(dragged.times, prepend=0.0) > 0
            self.quanto_drift = Curve(dragged.times[later], dragged.drift[later])

    def is_for(self, asset: Terms, heston: Heston) -> bool:
        return bool(vars(self)["_terms"] == _terms(asset, heston))


def _terms(asset: Terms, heston: Heston) -> tuple[Any, ...]:
    return heston, asset.spot, asset.growth, tuple(asset.dividends), asset.horizon, asset.quanto_pull


def _product(leverage: LocalVol, found: Conditional) -> LocalVol:
    """At each time, the leverage is averaged from halfway to the time before until halfway to the next."""
    edges = np.concatenate([[0.0], (found.times[1:] + found.times[:-1]) / 2, found.times[-1:] + 1e-9])
    edges = edges + 1e-12 * np.arange(edges.size)  # an ex-date has two rows
    return found.table(
        found.root_mean * average_vols(edges, found.levels, leverage.times, leverage.levels, leverage.vols)
    )


def settled_leverage(asset: Terms, heston: Any, leverage: Any) -> GivenLeverage | None:
    """What an asset keeps of ``leverage``. A copy with other local vols has its leverage fitted to those."""
    if not isinstance(heston, Heston | None):
        raise CorrModelsError(f"heston of {asset.name} must be a corrmodels.Heston, not {heston!r}")
    if isinstance(leverage, GivenLeverage):
        if heston is None or (leverage.owner == asset.name and leverage.local_vols is not asset.vol):
            return None
        if leverage.local_vols is asset.vol and leverage.is_for(asset, heston):
            return leverage
    if leverage is None:
        return None
    if heston is None:
        raise CorrModelsError(f"{asset.name} has a leverage, but no heston variance for it to multiply")
    if isinstance(leverage, Real):
        leverage = LocalVol.flat(number(leverage, f"the leverage of {asset.name}", positive=True, high=MAX_VOL))
    if not isinstance(leverage, LocalVol):
        raise CorrModelsError(f"the leverage of {asset.name} must be a number or a LocalVol, not {leverage!r}")
    return GivenLeverage(leverage, asset, heston)


class FittedLeverage(NamedTuple):
    """The leverage is the local vol over ``root_mean``. A quanto's drift is scaled by ``quanto_scale``."""

    root_mean: LocalVol
    quanto_scale: LocalVol | None
    pace: Pace


def fitted_leverage(asset: Terms, heston: Heston, until: float, moved: Disturbance | None = None) -> FittedLeverage:
    try:
        found = solve(asset, heston, asset.vol, until, is_leverage=False, pull=asset.quanto_pull, moved=moved)
    except CorrModelsError as error:
        raise CorrModelsError(f"the leverage of {asset.name} cannot be fitted: {error}") from None
    scale = found.table(found.root_mean / found.mean_root) if asset.quanto_pull else None
    return FittedLeverage(found.table(found.root_mean), scale, Pace(found.times, found.pace))
