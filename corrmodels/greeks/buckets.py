"""Buckets of vega: smooth bumps by expiry and moneyness that sum to 1 everywhere."""

from dataclasses import dataclass

import numpy as np

from corrmodels._checks import Array

_TENORS = np.array([1 / 12, 0.25, 0.5, 1.0, 1.5, 2.0, 3.0, 5.0, 7.0, 10.0, 15.0, 20.0, 30.0])
_SPACINGS = np.array([0.0025, 0.005, 0.0125, 0.025, 0.05, 0.1, 0.2])
_EACH_SIDE = 4
_WIDE = 0.36
"""The least deviation for the widest spacing, so that a usual name has a strike every 10% at one year."""


def standard_expiries(last: float) -> Array:
    return np.append(_TENORS[: _TENORS.searchsorted(0.9 * last)], last)


def round_spacing(deviation: float) -> float:
    """Between strikes: the round share of the forward that is nearest to half a ``deviation``."""
    usable = _SPACINGS if deviation > _WIDE else _SPACINGS[:-1]
    return float(usable[np.abs(np.log(usable / max(deviation / 2, 1e-9))).argmin()])


def hats(nodes: Array, points: Array) -> Array:
    """By node, the weights of linear interpolation at ``points``."""
    return np.array([np.interp(points, nodes, unit) for unit in np.eye(nodes.size)])


@dataclass(frozen=True, eq=False)
class Buckets:
    """Each is 1 at its own expiry and strike over forward, and 0 at its neighbours'. The outer ones carry on."""

    expiries: Array
    moneyness: Array

    @classmethod
    def until(cls, last: float, deviation: float) -> "Buckets":
        """For trades that end by ``last``, when the log of a typical spot has this ``deviation``."""
        steps = np.linspace(-_EACH_SIDE, _EACH_SIDE, 2 * _EACH_SIDE + 1)
        return cls(standard_expiries(last), np.round(1 + round_spacing(deviation) * steps, 6))

    @property
    def shape(self) -> tuple[int, int]:
        return self.expiries.size, self.moneyness.size

    @property
    def size(self) -> int:
        return self.expiries.size * self.moneyness.size

    def by_time(self, times: Array) -> Array:
        return hats(self.expiries, times)

    def by_strike(self, moneyness: Array) -> Array:
        """Rounded, since a local vol follows the second derivative of an implied one."""
        weights = hats(self.moneyness, moneyness)
        return weights**2 * (3 - 2 * weights)
