"""The changes in the assets' step terms that a sweep differentiates along."""

from collections.abc import Collection

import numpy as np

from corrmodels._checks import Array
from corrmodels.engine.asset_tables import tabulated_terms
from corrmodels.engine.memory import check_fits
from corrmodels.greeks.vol_moves import VolMoves
from corrmodels.kernels.assets import NODES, node_positions

_BUMP = 0.01
"""Of the mean vol, at the node that moves most."""
_FIRST_REACH = 12
"""In nodes. Every path starts on one, where a kink in the table would otherwise leave its own slope in delta."""


class Directions:
    """``terms[step]`` and ``slots[step]`` are as ``steps_back`` takes them.

    Slot 0 is a drift at fixed local vols. ``slot`` gives those of the vols' changes for each of ``kinds``, among
    "vol", "spot" and "drift". Those of the buckets follow.
    """

    def __init__(self, moves: VolMoves, kinds: Collection[str], with_buckets: bool) -> None:
        self._moves, tables = moves, moves.tables
        self.slot = {kind: slot for slot, kind in enumerate(kinds, 1)}
        self.first_bucket = count = 1 + len(kinds)
        n_steps, dim, _ = tables.vols.shape
        n_expiries, n_strikes = moves.buckets.shape if with_buckets and moves.buckets else (0, 0)
        self.n_slots, times = count + n_expiries * n_strikes, tables.times
        if with_buckets and moves.buckets:
            weights = moves.buckets.by_time(times)
            count += n_strikes * np.count_nonzero(weights[:, :-1] + weights[:, 1:], axis=0).max()
        check_fits(2 * n_steps * dim * count * NODES, f"changes in vols for {n_steps:,} steps", "ask for no buckets")
        terms = np.zeros((n_steps, dim, count, 4 * NODES), np.float32)
        self.slots = np.full((n_steps, count), -1)
        self.slots[:, : self.first_bucket] = np.arange(self.first_bucket)
        middles, steps = (times[:-1] + times[1:])[:, None] / 2, np.arange(n_steps)
        for place in range(dim):
            terms[:, place, 0] = along_level = self._along_level(place)
            by_spot, by_drift = tables.gearing[place][:, :-1, None] if place in tables.gearing else (0.0, 0.0)
            slid = {"spot": 1.0 + by_spot, "drift": middles + by_drift, "vol": 0.0}
            for kind, slot in self.slot.items():
                terms[:, place, slot] = self._along(place, steps, getattr(moves, kind)(place))
                terms[:, place, slot] -= moves.slides[place] * slid[kind] * along_level
            free = np.full(n_steps, self.first_bucket)
            for expiry in range(n_expiries):
                rows, changes = moves.bucket(place, expiry)
                for strike, change in enumerate(changes):
                    terms[rows, place, free[rows]] = self._along(place, rows, change)
                    self.slots[rows, free[rows]] = self.first_bucket + expiry * n_strikes + strike
                    free[rows] += 1
        self.terms = terms.reshape(n_steps, dim * count, -1)

    def _along_level(self, place: int) -> Array:
        tables = self._moves.tables
        assert tables.terms is not None
        terms = tables.terms[:, place].reshape(-1, NODES, 4)
        logs = (tables.widths[:, place, None] * node_positions())[..., None]
        slopes = np.zeros(terms.shape)
        for rows, reach in ((slice(None), 1), (0, _FIRST_REACH)):
            above, below = np.s_[rows, 2 * reach :], np.s_[rows, : -2 * reach]
            slopes[rows, reach:-reach] = (terms[above] - terms[below]) / (logs[above] - logs[below])
        return slopes.reshape(len(terms), -1)

    def _along(self, place: int, rows: np.ndarray, change: Array) -> Array | float:
        if not change.any():
            return 0.0
        tables = self._moves.tables
        vols, widths, steps = tables.vols[rows, place], tables.widths[rows, place], np.diff(tables.times)[rows]
        size = _BUMP * (vols.mean(axis=1) + 1e-3)[:, None] / (np.abs(change).max(axis=1, keepdims=True) + 1e-3)
        up, down = (tabulated_terms(np.abs(vols + side * change), widths, steps) for side in (size, -size))
        return (up - down) / (2 * size)
