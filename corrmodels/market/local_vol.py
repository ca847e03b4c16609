"""Local volatility as a table."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from corrmodels._checks import Array, array, number
from corrmodels._errors import CorrModelsError

MAX_VOL = 10.0
"""A vol above 1,000% is taken for one typed in percent."""


@dataclass(frozen=True, eq=False, init=False)
class LocalVol:
    """Local vols by time and spot level: linear in both, and flat outside the table.

    Row ``k`` holds ``vols[k]`` at ``levels[k]`` at ``times[k]``. Rows may have different levels, or share
    one list of them. A time given twice is a jump from its first row to its second.
    """

    times: Array
    levels: Array
    vols: Array

    def __init__(
        self, times: ArrayLike, levels: Sequence[ArrayLike] | Array, vols: Sequence[ArrayLike] | Array
    ) -> None:
        pillars = array(times, "local vol times", ndim=1)
        if pillars.size == 0 or pillars[0] < 0 or (np.diff(pillars) < 0).any():
            raise CorrModelsError("local vol times must start at 0 or later, and must not decrease")
        levels, vols = (np.asarray(rows) if hasattr(rows, "to_numpy") else rows for rows in (levels, vols))
        if not all(isinstance(rows, Sequence | np.ndarray) and getattr(rows, "ndim", 1) for rows in (levels, vols)):
            raise CorrModelsError("local vols need a list of levels, and a list with one row of vols for each time")
        shared = len(levels) > 0 and np.ndim(levels[0]) == 0
        level_rows = [array(row, "local vol levels", ndim=1) for row in ([levels] * pillars.size if shared else levels)]
        vol_rows = [array(row, "local vols", ndim=1) for row in vols]
        if not pillars.size == len(level_rows) == len(vol_rows):
            raise CorrModelsError(f"local vols need one row of levels and of vols for each of {pillars.size} times")
        for time, level, vol in zip(pillars, level_rows, vol_rows, strict=True):
            _check_row(time, level, vol)
        # Short rows repeat their last point, which leaves the interpolation as it is.
        width = max(row.size for row in vol_rows)
        object.__setattr__(self, "times", pillars)
        for name, rows in (("levels", level_rows), ("vols", vol_rows)):
            padded = [row if row.size == width else np.pad(row, (0, width - row.size), "edge") for row in rows]
            object.__setattr__(self, name, array(padded, name))

    @classmethod
    def flat(cls, vol: float) -> "LocalVol":
        return cls([0.0], [[1.0]], [[number(vol, "vol")]])

    @classmethod
    def piecewise(cls, ends: ArrayLike, vols: ArrayLike) -> "LocalVol":
        """A vol that depends on time alone: ``vols[k]`` until ``ends[k]``, and the last one after that."""
        times = np.repeat(np.append(0.0, array(ends, "ends", ndim=1)), 2)[1:-1]
        return cls(times, [1.0], np.repeat(array(vols, "vols", ndim=1), 2)[:, None])

    @property
    def depends_on_level(self) -> bool:
        return bool(np.ptp(self.vols, axis=1).any())

    @property
    def is_flat(self) -> bool:
        return not np.ptp(self.vols)

    def __call__(self, t: float, level: ArrayLike) -> Array:
        """The local vol at one time, for any array of levels."""
        after = min(int(np.searchsorted(self.times, t, side="right")), self.times.size - 1)
        before = max(after - 1, 0)
        span = self.times[after] - self.times[before]
        share = np.clip((t - self.times[before]) / span, 0, 1) if span > 0 else float(t >= self.times[after])
        first, second = (np.interp(np.asarray(level, float), self.levels[k], self.vols[k]) for k in (before, after))
        return first + share * (second - first)


def _check_row(time: float, levels: Array, vols: Array) -> None:
    where = f"at time {time:.6g}"
    if levels.size == 0 or levels.size != vols.size:
        raise CorrModelsError(f"local vols {where} need at least one level, and one vol for each level")
    steps = np.diff(levels)
    if levels[0] < 0 or (steps < 0).any() or np.diff(vols)[steps == 0].any():
        raise CorrModelsError(f"local vol levels {where} must increase from 0 or above, with one vol each")
    for k in np.flatnonzero((vols < 0) | (vols > MAX_VOL)):
        raise CorrModelsError(
            f"the vol {where} and level {levels[k]:g} is {vols[k]:g}; "
            f"it must be a decimal between 0 and {MAX_VOL:g} (0.2 for 20%)"
        )
