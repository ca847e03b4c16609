"""Strikes as files give them: as levels, as shares of the spot or the forward, or as deltas."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from corrmodels.toolkit import Array, year_fraction
from corrmodels_desk._readers.quote_words import KINDS
from corrmodels_desk._tables.header import plain
from corrmodels_desk._tables.numbers import Scale, hundredths, in_percent, is_number, numbers, says_percent
from corrmodels_desk._tables.sheet import Cell, Sheet

VOL = Scale("a vol", quantile=0.5, decimal_to=2.0, percent_above=4.0)

_OTHER_STRIKES = re.compile(r"\b(log|ln)|\b(s|f|spot|fwd|forward) ?/ ?(k|strike)\b", re.IGNORECASE)
_KIND, _UNIT = "call|put|c|p", "delta|d|δ"
_DELTA = re.compile(
    rf"(?:({_KIND})[ _]?)?(?:(?:{_UNIT}|vol)[ _]?)?([-+]?\d*[.,]?\d+)%?[-_ ]?(?:{_UNIT})?[ _]?({_KIND})? ?(?:{_UNIT})?"
)
_AT_THE_MONEY = ("ATM", "ATMF")
_SIDES = ("call delta", "put delta")


@dataclass(frozen=True)
class Quotes:
    """``frame`` is indexed by the file's row numbers, and ``strikes`` are the cells of its strikes.

    ``basis`` is what the column ``strike`` holds: ``absolute`` levels, shares of the ``spot`` or ``forward``,
    ``moneyness`` that could be either share, or ``unlabelled`` numbers. ``notes`` say what was chosen.
    """

    sheet: Sheet
    frame: pd.DataFrame
    strikes: list[Cell]
    basis: str
    notes: list[str] = field(default_factory=list)


def framed(data: dict[str, Any], cells: Sequence[Cell]) -> pd.DataFrame:
    return pd.DataFrame(data).set_axis(pd.Index([cell.row for cell in cells], name="row"))


def require_strikes(sheet: Sheet, heading: Cell) -> None:
    if _OTHER_STRIKES.search(heading.text):
        raise sheet.error(heading, "is not an axis that can be read; give strikes, or strike over spot or forward")


def is_at_the_money(text: str) -> bool:
    return text.upper() in _AT_THE_MONEY


def is_delta(text: str) -> bool:
    """Such as ``25DP``, ``10 Delta Call`` or ``P25``, but not ``25D``, which may be days."""
    return bool(_DELTA.fullmatch(text.lower()) and re.search(f"{_KIND}|^d|delta|δ|vol", text.lower()))


def by_delta(sheet: Sheet, cells: Sequence[Cell], heading: str) -> bool:
    said = re.search("delta|δ", heading.lower()) or sheet.settings.strikes in _SIDES
    labels = [text.lower() for text in {cell.text for cell in cells} if is_delta(text)]
    # Among strikes, 25P may be the put at 25.
    return bool(said) or any("strike" not in heading.lower() or re.search("d|δ|vol", label) for label in labels)


def read_strikes(sheet: Sheet, cells: Sequence[Cell], heading: str) -> tuple[Array, str]:
    """Strikes, or moneyness as a decimal, and their basis."""
    words = heading.lower() + " forward" * any(cell.text.upper() == "ATMF" for cell in cells)
    cells = [cell._replace(text="100%") if is_at_the_money(cell.text) else cell for cell in cells]
    values, marked = numbers(sheet, cells, "a strike"), in_percent(cells)
    basis = sheet.settings.strikes
    if basis is None:
        if marked.all() or says_percent(words) or re.search("moneyness|relative|k ?/ ?[fs]|strike ?/", words):
            of_forward, of_spot = re.search(r"forward|fwd|/ ?f\b", words), re.search(r"spot|/ ?s\b", words)
            basis = "forward" if of_forward else "spot" if of_spot else "moneyness"
        else:
            basis = "unlabelled" if plain(heading) in ("", "k") else "absolute"
    if basis in ("absolute", "unlabelled"):
        for k in np.flatnonzero(marked):
            remedy = sheet.settings.remedy("strikes", "absolute", "spot", "forward")
            raise sheet.error(cells[k], f"is a share among strikes; {remedy}")
    else:
        if not marked.all() and np.median(values[~marked]) > 5:
            values[~marked] = hundredths(values[~marked])
        for k in np.flatnonzero((values <= 0) | (values > 20)):
            raise sheet.error(cells[k], "is not a moneyness, which is the strike's share of the spot or forward")
    return values, basis


def call_deltas(sheet: Sheet, cells: Sequence[Cell], heading: Cell, kinds: Sequence[str | None] = ()) -> Array:
    """The delta of the call at each cell's strike, and NaN at the money."""
    values, sides = np.full(len(cells), np.nan), list(kinds or [None] * len(cells))
    for k, cell in enumerate(cells):
        if parts := _DELTA.fullmatch(cell.text.lower().replace("\u2212", "-")):
            values[k], sides[k] = float(parts[2].replace(",", ".")), KINDS.get(parts[1] or parts[3]) or sides[k]
        elif is_number(cell.text):
            values[k] = numbers(sheet, [cell], "a delta")[0]
        elif not is_at_the_money(cell.text):
            raise sheet.error(cell, "is not a delta, such as 25P, 25C or -0.25")
    values /= 100 if (np.abs(values) > 1).any() else 1
    said = re.search("call|put", f"{sheet.settings.strikes} {heading.text.lower()}")
    of_calls = (values < 0).any() or {"vol0", "vol100"} <= {cell.text.lower() for cell in cells}  # as ORATS has them
    usual = said[0] if said else "call" if of_calls else None
    for k, value in enumerate(values):
        if abs(value) > 1:
            raise sheet.error(cells[k], "is too large for a delta")
        side = "put" if value < 0 else sides[k] or usual
        if side is None and value != 0.5 and not np.isnan(value):
            raise sheet.error(
                heading if heading.text else cells[k],
                f"does not say whether the deltas are those of calls or of puts; give strikes, label them like 25P "
                f"and 25C, or {sheet.settings.remedy('strikes', *_SIDES)}",
            )
        values[k] = 1 - abs(value) if side == "put" else value
    return values


DELTA_NOTE = "deltas were read as Black's on the forward, without discounting, and ATM as the forward"


def delta_moneyness(deltas: Array, data: dict[str, Any], today: datetime.date | None, source: str) -> Array:
    """Strike over forward, at the vols and expiries in ``data``; NaN for a delta of 0 or 1."""
    days = data.get("as_of", [None] * len(deltas))
    what = f"an expiry of the deltas in {source}"
    times = np.array([year_fraction(when, today or day, what) for when, day in zip(data["expiry"], days, strict=True)])
    deviation = np.abs(data["vol"]) * np.sqrt(np.maximum(times, 0))
    inside = np.where((deltas > 0) & (deltas < 1), deltas, np.nan)
    return np.where(np.isnan(deltas), 1.0, np.exp(deviation * (deviation / 2 - ndtri(inside))))
