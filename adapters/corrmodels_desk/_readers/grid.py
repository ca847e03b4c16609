"""Vols as a grid, with strikes down the side or along the top."""

import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from corrmodels import CorrModelsError
from corrmodels_desk._readers.quote_words import AXES, BESIDE_A_GRID, SHARED, STRIKE
from corrmodels_desk._readers.strikes import (
    DELTA_NOTE,
    VOL,
    Quotes,
    by_delta,
    call_deltas,
    delta_moneyness,
    framed,
    is_at_the_money,
    is_delta,
    read_strikes,
    require_strikes,
)
from corrmodels_desk._tables import header
from corrmodels_desk._tables.dates import dates, expiries, is_date, is_tenor
from corrmodels_desk._tables.header import NAME, names, plain
from corrmodels_desk._tables.numbers import fractions, in_percent, is_number, positive_numbers, says_percent
from corrmodels_desk._tables.sheet import Cell, Row, Sheet

_SPREAD = re.compile(r"\d+(d|delta)?(rr|bf|fly|riskreversal|butterfly)|(rr|bf|fly)\d+d?")


def find_grid(
    sheet: Sheet, columns: header.Columns, today: datetime.date | None, known: Sequence[str] | None
) -> Quotes | None:
    for position, row in enumerate(sheet.rows[: header.MAX_TITLE_ROWS]):
        spreads = [k for k in row.filled if _SPREAD.fullmatch(plain(row.texts[k]))]
        if len(spreads) > 1:
            raise sheet.error(
                row.cell(spreads[0]), "is a spread of vols; give the vols themselves, as under 25P and 25C"
            )
        if not _grid_axis(row):
            if len(header.match_columns(sheet, row, columns).keys() & {"expiry", "strike", "vol"}) > 1:
                break
        elif not _is_dated_title(sheet, position):
            return _grid(sheet, position, today, known)
    return None


def _is_point(text: str) -> bool:
    return is_number(text) or is_date(text) or is_tenor(text) or is_at_the_money(text) or is_delta(text)


def _role(label: str) -> str | None:
    """What a label beside the vols heads."""
    if plain(label) in SHARED["forward"].split():
        return "other" if says_percent(label) else "forward"
    if plain(label) in BESIDE_A_GRID.split():
        return "other"
    if plain(label) in NAME.split():
        return "name"
    return _axis_named(label) or ("as_of" if plain(label) in AXES["as_of"].split() else None)


def _grid_axis(row: Row) -> list[int]:
    """The columns of the strikes or expiries in ``row``: at its end, or among labels that cannot be more of them."""
    columns = row.filled
    points = [column for column in columns if _is_point(row.texts[column])]
    known = all(_role(row.texts[column]) for column in columns if column not in points)
    if len(points) > 1 and (known or sum(is_delta(row.texts[column]) for column in points) > 2):
        return points if points == [column for column in columns if points[0] <= column <= points[-1]] else []
    start = max((k for k, column in enumerate(columns) if column not in points), default=-1) + 1
    return columns[start:] if start <= 2 else []


def _is_dated_title(sheet: Sheet, position: int) -> bool:
    """A row such as "As of, 2030-06-21" is narrower than the grid under it."""
    return len(sheet.rows[position].texts) < len(sheet.rows[-1].texts) and len(sheet.rows[position].filled) <= 2


def _extras(top: Row, body: list[Row], side: list[int]) -> dict[int, str]:
    """The roles of the columns of ``side`` that are neither its names nor its axis."""
    if len(side) == 1:
        return {}
    roles = {k: _role(top.cell(k).text) for k in side}
    extras = {k: role for k, role in roles.items() if role in ("forward", "other", "as_of")}
    if "expiry" in roles.values() and len(side) - len(extras) > 2:
        extras |= {k: "other" for k, role in roles.items() if role is None and top.cell(k).text}
    # Of a tenor and its date the date is exact, and so is the level of a strike and its moneyness.
    axes = [k for k in side if roles[k] in ("expiry", "strike")]
    distinct = {k: len({row.cell(k).text for row in body}) for k in axes}
    for k in axes:
        if plain(top.texts[k]) == "date" and len(axes) > 1:
            pairs = {tuple(row.cell(each).text for each in axes) for row in body}
            if not len(pairs) == min(distinct.values()) > 1:
                extras[k] = "as_of"
    axes = [k for k in axes if k not in extras]
    if len({roles[k] for k in axes}) == 1:
        axes.sort(key=lambda k: not (is_date(body[0].cell(k).text) or plain(top.texts[k]) == "strike"))
        extras |= dict.fromkeys(axes[1:], "other")
    return extras


def _grid(sheet: Sheet, position: int, today: datetime.date | None, known: Sequence[str] | None) -> Quotes:
    top, body, notes = sheet.rows[position], header.body_under(sheet, position), []
    columns = _grid_axis(top)
    across = top.cells(columns)
    if body[1:] and body[0].filled == columns and in_percent(across).all():
        across, body = body[0].cells(columns), body[1:]
        notes.append(f"the strikes are the levels in row {across[0].row}, and not the percents above them")
    side = sorted({k for row in body for k in row.filled} - set(columns))
    extras = _extras(top, body, side)
    side = [k for k in side if k not in extras]
    notes += [f"the column {top.texts[k]!r} was not read" for k, role in extras.items() if role == "other"]
    if not body or len(side) not in (1, 2) or side[-1] > columns[0]:
        raise sheet.error(
            top.cell(columns[0]),
            "seems to start a grid's header, but a grid needs a column of strikes or expiries on its left, "
            "and a heading over every column of vols",
        )
    if len(side) == 2 and plain(top.cell(side[1]).text) in NAME.split():
        side.reverse()
    beside = {k: role for k, row in enumerate(body) if (role := _role(row.cell(side[-1]).text)) in ("forward", "other")}
    forward_rows = [body[k] for k, role in beside.items() if role == "forward"]
    notes += [f"row {body[k].number} was not read" for k, role in beside.items() if role == "other"]
    body = [row for k, row in enumerate(body) if k not in beside]
    down, corner = [row.cell(side[-1]) for row in body], top.cell(side[-1])
    require_strikes(sheet, corner)
    strikes_down, strike_heading, expiry_heading = _orientation(sheet, corner, down, across, len(side) == 2)

    cells = [cell for row in body for cell in row.cells(columns)]
    i, j = np.divmod(np.arange(len(cells)), len(columns))
    (strike_cells, of_strike), (expiry_cells, of_expiry) = ((down, i), (across, j))[:: 1 if strikes_down else -1]
    data: dict[str, Any] = {}
    if len(side) == 2:
        data["name"] = np.array(names(sheet, [row.cell(side[0]) for row in body], known))[i].tolist()
    data["expiry"] = expiries(sheet, expiry_cells, expiry_heading, today).to_numpy()[of_expiry]
    if in_deltas := by_delta(sheet, strike_cells, strike_heading):
        strikes, basis = call_deltas(sheet, strike_cells, corner._replace(text=strike_heading)), "forward"
    else:
        strikes, basis = read_strikes(sheet, strike_cells, strike_heading)
    data["strike"] = strikes[of_strike]
    data["vol"] = fractions(sheet, cells, VOL, groups=data.get("name"))
    for k, role in extras.items():
        if role == "as_of" and sheet.settings.columns.get(role) != "":
            data[role] = np.array(dates(sheet, [row.cell(k) for row in body]))[i]
        elif role == "forward":
            data[role] = positive_numbers(sheet, [row.cell(k) for row in body], "a forward", required=False)[i]
    if forward_rows:
        owners = {row.cell(side[0]).text if len(side) == 2 else "": row for row in forward_rows}
        lines = [owners.get(row.cell(side[0]).text if len(side) == 2 else "", Row(0, [])) for row in body]
        levels = [cell for line in lines for cell in line.cells(columns)]
        data["forward"] = positive_numbers(sheet, levels, "a forward", required=False)
    if in_deltas:
        data["strike"] = delta_moneyness(data["strike"], data, today, sheet.source)
        notes.append(DELTA_NOTE)
    quoted = (np.abs(data["vol"]) > 0) & ~np.isnan(data["strike"])
    if not quoted.any():
        raise CorrModelsError(f"{sheet.source} has no vols in its grid")
    return Quotes(sheet, framed(data, cells)[quoted], [strike_cells[k] for k in of_strike[quoted]], basis, notes)


def _axis_named(label: str) -> str | None:
    if plain(label) in AXES["expiry"].split() or re.search("expir|maturit|tenor", label.lower()):
        return "expiry"
    return "strike" if plain(label) in STRIKE.split() or re.search("strike|moneyness|delta", label.lower()) else None


def _orientation(
    sheet: Sheet, corner: Cell, down: list[Cell], across: list[Cell], named: bool
) -> tuple[bool, str, str]:
    """Whether strikes run down the side, and what the corner calls the strikes and the expiries.

    A corner with one label may mean its row or its column, unless the grid is ``named`` by another column.
    """

    def spelt_as_times(cells: list[Cell]) -> bool:
        return any(not is_number(c.text) and (is_date(c.text) or is_tenor(c.text)) for c in cells)

    def spelt_as_strikes(cells: list[Cell]) -> bool:
        return any(is_delta(c.text) or is_at_the_money(c.text) for c in cells)

    parts = [part.strip() for part in re.split(r"\\|\|| vs\.? | by | x ", corner.text)]
    if len(parts) == 1 and {_axis_named(part) for part in corner.text.split("/")} == {"strike", "expiry"}:
        parts = [part.strip() for part in corner.text.split("/")]
    labels = {_axis_named(part): part for part in parts}
    rows = sheet.settings.rows
    if rows is None and spelt_as_strikes(down) != spelt_as_strikes(across):
        rows = "strike" if spelt_as_strikes(down) else "expiry"
    if rows is None and spelt_as_times(down) != spelt_as_times(across):
        rows = "expiry" if spelt_as_times(down) else "strike"
    if rows is None and in_percent(down).any() != in_percent(across).any():
        rows = "strike" if in_percent(down).any() else "expiry"
    if rows is None and (named or len(parts) > 1):
        rows = _axis_named(parts[0])
    if rows is None:
        raise sheet.error(
            corner, f"does not say whether the grid's rows are strikes or expiries; {sheet.settings.remedy('rows')}"
        )
    # In a corner, a bare T marks the axis and says nothing of its unit.
    expiry_heading = labels.get("expiry", "")
    return rows == "strike", labels.get("strike", ""), "" if plain(expiry_heading) == "t" else expiry_heading
