"""What discrete dividends do to an asset's growth and to its vols."""

import dataclasses
import datetime
from collections.abc import Mapping, Sequence
from typing import Protocol, runtime_checkable

import numpy as np
import scipy

from corrmodels._checks import Array, listing
from corrmodels._errors import CorrModelsError
from corrmodels.market.asset import Asset, has_vols
from corrmodels.market.curve import Curve
from corrmodels.market.implied_table import ImpliedTable

_AS_PROPORTIONAL = "are paid as proportional ones with the same forwards, so that their options reprice"
_BETWEEN_DIVIDENDS = (
    "are taken as those of the spot between dividends, so cash dividends raise the Black vols of vanillas; "
    "set vol_is_implied to read them as implied vols"
)


@runtime_checkable
class Refittable(Protocol):
    """A surface that remembers its vols by strike."""

    def refitted(self, asset: Asset) -> Asset:
        """``asset`` with the local vols and the surface that give those vols on its own forwards."""
        ...


def after_new_dividends(old: Asset, new: Asset, today: datetime.date | None) -> Asset:
    """``new`` is ``old`` with other dividends. Implied vols hold by strike, and local vols by level."""
    if not new.vol_is_implied:
        outdated = new.vol.depends_on_level or any(paid.cash for paid in new.dividends)
        return dataclasses.replace(new, surface=None) if outdated else new
    if isinstance(old.surface, Refittable):
        return old.surface.refitted(new)
    return ImpliedTable.of(old, today).refitted(new) if old.vol.depends_on_level else new


def with_dividend_notes(notes: Sequence[str], assets: Sequence[Asset]) -> tuple[str, ...]:
    """``notes``, up to date on how the dividends of ``assets`` meet their vols."""
    due = []
    if implied := [asset.name for asset in assets if asset.vol_is_implied and asset.dividends]:
        due.append(f"any cash dividends of {listing(implied)} {_AS_PROPORTIONAL}")
    paying = [asset for asset in assets if any(paid.cash for paid in asset.dividends)]
    if plain := [asset.name for asset in paying if not asset.vol.depends_on_level and has_vols(asset)]:
        due.append(f"the vols of {listing(plain)} {_BETWEEN_DIVIDENDS}")
    kept = [note for note in notes if note in due or not str(note).endswith((_AS_PROPORTIONAL, _BETWEEN_DIVIDENDS))]
    return (*kept, *(note for note in due if note not in kept))


def cash_gearing(asset: Asset) -> Array:
    """After each dividend, what cash that is paid in proportion adds to the slopes of the log forward.

    The first row is in the log spot, and the second in the rate of growth.
    """
    gearing, cash, remaining = np.zeros((2, len(asset.dividends))), np.zeros(2), asset.spot
    for k, paid in enumerate(asset.dividends if asset.pays_cash_in_proportion else ()):
        present = paid.declared.cash / float(asset.growth(paid.time))
        cash = cash * (1 - paid.declared.proportional) + present * np.array([1, paid.time])
        remaining *= 1 - paid.proportional
        gearing[:, k] = cash / remaining
    return gearing


def with_forwards(asset: Asset, forwards: Mapping[float, float], carry: Curve) -> Asset:
    """``asset`` with the growth that gives ``forwards`` after its dividends.

    Between them it has the shape of ``carry``, and beyond them its rates.
    """
    times, factors = list[float](), list[float]()

    def growth(last: float) -> Curve:
        spreads = np.append(factors, last) / carry(times)
        return carry * Curve([*times, times[-1] + 1], [*spreads, spreads[-1]])

    def miss(factor: float, t: float) -> float:
        curve, remaining = growth(factor), asset.spot
        for paid in asset.declared_dividends:
            if paid.time <= t:
                remaining = remaining * (1 - paid.proportional) - paid.cash / float(curve(paid.time))
        return remaining * factor - forwards[t]

    for t in sorted(forwards):
        times.append(t)
        factor = forwards[t] / asset.spot
        if asset.dividends:
            if miss(100 * factor, t) < 0:
                raise CorrModelsError(f"the dividends of {asset.name} are too large for its forwards")
            factor = scipy.optimize.brentq(miss, factor / 2, 100 * factor, args=(t,), xtol=1e-15)
        curve = growth(factor)
        factors.append(factor)
    return dataclasses.replace(asset, growth=curve) if forwards else asset
