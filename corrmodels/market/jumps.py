"""Moves between two prices that look like a split or a change of unit, and not like the market's own."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from corrmodels._checks import Array

SMALLEST_JUMP = np.log(1.7)
"""A 2-for-1 split, less some drift. A 3-for-2 cannot be told from a bad day."""
_SPLITS = np.log([2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25])
_NEAR_A_SPLIT = 0.06
_BEYOND_ANY_CRASH = np.log(30)
_STRAY = np.log(3.5)
"""A price that leaves its neighbours by this much, and comes back, is a stray."""
_UNLIKELY, _USUAL = 3.0, 2.5
"""In standard deviations."""


class Jump(NamedTuple):
    """The places of the prices before and after it. Of a stray price, ``before`` is that price's."""

    before: int
    after: int
    is_stray: bool


def jumps(prices: Array, deviations: Array, crash_to: float = _BEYOND_ANY_CRASH) -> list[Jump]:
    """Among positive ``prices``, whose log moves have the standard ``deviations``.

    A log move of up to ``crash_to`` is taken for real, unless it has the size of a split or is undone at once.
    """
    moves = np.diff(np.log(prices))
    found, undone = [], -1
    for k in np.flatnonzero(np.abs(moves) > SMALLEST_JUMP).tolist():
        size, deviation = abs(moves[k]), deviations[k]
        if k == undone or size < min(_UNLIKELY * deviation, _BEYOND_ANY_CRASH):
            continue
        if size > _STRAY and k + 1 < len(moves) and abs(moves[k] + moves[k + 1]) < size / 4:
            found.append(Jump(k + 1, k + 2, True))
            undone = k + 1
        elif size > crash_to or np.abs(size - _SPLITS).min() < max(_USUAL * deviation, _NEAR_A_SPLIT):
            found.append(Jump(k, k + 1, False))
    return found


def described(name: str, jump: Jump, prices: Array, when: Sequence[str]) -> str:
    """``when`` words the times of the jump's two prices."""
    before, after = prices[jump.before], prices[jump.after]
    if jump.is_stray:
        return f"{name} is {before:g} {when[0]}, between {prices[jump.before - 1]:g} and {after:g}"
    return f"{name} goes from {before:g} {when[0]} to {after:g} {when[1]}"


def jump_notes(closes: pd.DataFrame) -> list[str]:
    """A note on the jumps among daily closes in order, if there are any."""
    found = []
    for name, column in zip(closes.columns, closes.to_numpy(dtype=float).T, strict=True):
        days = np.flatnonzero(column > 0)
        prices, spans = column[days], np.sqrt(np.diff(days))
        moves = np.abs(np.diff(np.log(prices))) / spans
        calm = moves[moves * spans < SMALLEST_JUMP]
        daily = 1.5 * np.median(calm) if calm.size else 0.0
        for jump in jumps(prices, daily * spans):
            labels = closes.index[days[[jump.before, jump.after]]]
            when = [f"on {day:%Y-%m-%d}" if isinstance(day, pd.Timestamp) else f"in row {day}" for day in labels]
            found.append(described(str(name), jump, prices, when))
    if not found:
        return []
    return [
        f"some closes look like another unit or a split: {in_short(found)}; "
        "they are used as they are, so correct them unless the moves are real"
    ]


def in_short(found: Sequence[str], most: int = 20) -> str:
    return "; ".join(found[:most]) + f"; and {len(found) - most} more" * (len(found) > most)
