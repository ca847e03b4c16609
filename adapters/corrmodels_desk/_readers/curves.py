"""A market's curves: rates, and each name's yields and borrow costs, by date."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from corrmodels import CorrModelsError, Curve
from corrmodels.toolkit import SAME_TIME, Array, warn
from corrmodels_desk._readers.assets import Listing
from corrmodels_desk._readers.carry import times_in
from corrmodels_desk._readers.market_files import LARGEST_PLAIN_RATE, MarketFiles
from corrmodels_desk._tables.header import EXPIRY, NAME, Table, find_table, missing_header, names, read_table
from corrmodels_desk._tables.numbers import Scale, fractions, positive_numbers

_RATES = {
    "name": NAME,
    "expiry": EXPIRY,
    "rate": "zerorate zero zerocouponrate spotrate > rate",
    "discount": "discountfactor discount df",
}
_YIELDS = {
    "name": NAME,
    "expiry": EXPIRY,
    "yield": "dividendyield > divyield divyld dvdyld yield q",
    "borrow": "borrow borrowrate borrowcost borrowfee repo reporate",
}
_RATE = Scale("a rate", 1.0, LARGEST_PLAIN_RATE, 1.0)
_OTHER_CONVENTIONS = re.compile(r"annual(?!i)|semi|quarterly|simple|360|\bpar\b|forward|fwd|swap")


def read_rates(files: MarketFiles, listings: dict[str, Listing]) -> tuple[Curve, dict[str, Listing]]:
    """The market's discount curve, and the listings with those of their currencies."""
    if files.rate is not None:
        curves = {"": Curve.exponential(-files.rate)}
    else:
        table = read_table(files.sheet("rates"), _RATES, ["expiry", "rate|discount"])
        files.notes += table.unread_notes
        if "rate" in table and "discount" in table:
            files.notes.append(f"{table.sheet.source} has rates and discount factors; the factors were read")
        owners = _owners(table, listings)
        curves = _curves(table, "discount" if "discount" in table else "rate", owners, files)
        if "" not in curves:
            raise CorrModelsError(f"{table.sheet.source} needs the market's own rates, in rows with no name")
        for name in (name for name, row in listings.items() if row.lacks_rate and name not in curves):
            raise CorrModelsError(
                f"the quanto asset {name} needs rows in {table.sheet.source}, or a foreign_rate in assets"
            )
    own = {name: curves.get(name, row.discount if row.quanto else curves[""]) for name, row in listings.items()}
    return curves[""], {name: dataclasses.replace(row, discount=own[name]) for name, row in listings.items()}


def _owners(table: Table, listings: dict[str, Listing]) -> list[str]:
    """By row, the quanto asset whose currency it is of, or nothing for the market's."""
    if "name" not in table:
        return [""] * len(table.body)
    owners = [names(table.sheet, [cell], list(listings))[0] if cell.text else "" for cell in table["name"]]
    for cell, name in zip(table["name"], owners, strict=True):
        if name and listings[name].quanto is None:
            raise table.sheet.error(cell, "is not a quanto asset, so it has the market's rates; leave the name out")
    return owners


def read_yields(files: MarketFiles, listings: dict[str, Listing]) -> dict[str, Listing]:
    """The listings with their yields and borrow costs by date, which add up."""
    listings, required = dict(listings), ["name", "expiry", "yield|borrow"]
    sources = {(name, "yield"): "assets" for name, row in listings.items() if row.has_yield}
    for title in filter(files.__contains__, ("yields", "borrow")):
        sheet = files.sheet(title)
        columns = _YIELDS | {"borrow": f"{_YIELDS['borrow']} > rate fee cost"} if title == "borrow" else _YIELDS
        if (table := find_table(sheet, columns, required)) is None:  # a folder may hold another table of this name
            warn(f"{missing_header(sheet, columns, required)}; it was not read")
            continue
        files.notes += table.unread_notes
        owners = names(sheet, table["name"], list(listings))
        for column in filter(table.__contains__, ("yield", "borrow")):
            for name, curve in _curves(table, column, owners, files).items():
                if (first := sources.setdefault((name, column), title)) != title:
                    raise CorrModelsError(f"{files.path} has the {column} of {name} in {first} and {title}; keep one")
                row = listings[name]
                listings[name] = dataclasses.replace(row, payout=row.payout * curve, has_yield=True)
    return listings


def _curves(table: Table, column: str, owners: Sequence[str], files: MarketFiles) -> dict[str, Curve]:
    """Each owner's factors, from the rows that have a value and have not expired."""
    sheet, cells = table.sheet, table[column]
    if not table.body:
        raise CorrModelsError(f"{sheet.source} has no rows under its header; fill it in, or remove it")
    times = np.array(times_in(table, "expiry", files.date))
    logs = _log_factors(table, column, times)
    may_be_empty = "yield" in table and "borrow" in table
    pillars: dict[str, dict[float, float]] = {}
    for cell, owner, t, log in zip(cells, owners, times.tolist(), logs.tolist(), strict=True):
        if np.isnan(log) and (cell.text or not may_be_empty):
            raise sheet.error(cell, f"is not a number, which the {column} must be")
        if t < -SAME_TIME:
            files.notes.append(f"{sheet.where(cell)}: this {column} is for a date that has passed, and was not read")
        if t <= SAME_TIME or np.isnan(log):
            continue
        if abs(log) > t:
            raise sheet.error(cell, "gives a rate beyond 100% a year; check its unit and its date")
        if pillars.setdefault(owner, {}).setdefault(t, log) != log:
            raise sheet.error(cell, f"is a second {column} for that date, and differs from the first")
    for owner in {owner for owner, log in zip(owners, logs, strict=True) if not np.isnan(log)} - pillars.keys():
        raise CorrModelsError(f"{sheet.source} has no {column} {f'of {owner} ' * bool(owner)}after {files.date}")
    return {owner: Curve(sorted(own), np.exp([own[t] for t in sorted(own)])) for owner, own in pillars.items()}


def _log_factors(table: Table, column: str, times: Array) -> Array:
    if column == "discount":
        return np.log(positive_numbers(table.sheet, table[column], "a discount factor"))
    if _OTHER_CONVENTIONS.search(table.heading(column).lower()):
        raise table.sheet.error(
            table.header.cell(table.places[column]),
            "is not a continuously compounded rate from today, on Actual/365; convert it, and head it so",
        )
    return -times * fractions(table.sheet, table[column], _RATE, table.heading(column))
