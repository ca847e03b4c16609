"""Vols and option prices by expiry and strike: as a chain of options, or as a grid."""

import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from corrmodels.toolkit import Array, as_date, warn
from corrmodels_desk._readers.chain import Chain, find_chain
from corrmodels_desk._readers.chain_header import PRICES
from corrmodels_desk._readers.grid import find_grid
from corrmodels_desk._readers.quote_words import AXES, KINDS, OWN, SETTLEMENTS, SHARED, STRIKE, STYLES, VOLS
from corrmodels_desk._readers.strikes import (
    DELTA_NOTE,
    VOL,
    Quotes,
    by_delta,
    call_deltas,
    delta_moneyness,
    framed,
    read_strikes,
    require_strikes,
)
from corrmodels_desk._tables import header
from corrmodels_desk._tables.dates import dates, expiries
from corrmodels_desk._tables.header import names, plain
from corrmodels_desk._tables.load import load_sheet
from corrmodels_desk._tables.numbers import fractions, in_percent, is_missing, is_number, numbers
from corrmodels_desk._tables.settings import Settings
from corrmodels_desk._tables.sheet import Sheet
from corrmodels_desk._tables.text import FilePath

VOL_TITLES = ("impliedvols", "impliedvol", "impliedvolatility", "impliedvolatilities", "vols")
_NOT_A_PRICE = re.compile("size|sz|qty|quantity|vol|iv|time|date|exch")


def read_vols(path: FilePath, *, date: Any = None, **settings: Any) -> pd.DataFrame:
    """Implied vols from a CSV, TSV or Excel file: in long form, with calls beside puts, or as a grid either way round.

    Returns one row for each quote, indexed by its row in the file: ``expiry`` (a date, or years), ``strike``
    or ``moneyness``, and ``vol`` as a decimal; also ``name``, ``type``, ``price``, ``bid``, ``ask``, ``volume``,
    ``as_of``, ``root``, ``exercise`` and ``forward`` where the file has them. ``attrs["notes"]`` says which column
    was used wherever there was a choice. Deltas become strike over forward. In a grid, an empty cell or 0 is no
    quote. Tenors become dates if ``date`` is given, and years otherwise. ``settings`` say what a file leaves in
    doubt; an error names the one that is needed.
    """
    sheet = load_sheet(path, Settings.checked(settings, "read_vols"), VOL_TITLES)
    quotes = vol_quotes(sheet, as_date(date, "date"))
    strike = quotes.frame["strike"]
    around_one = quotes.basis == "unlabelled" and strike.min() <= 1 <= strike.max() <= 5
    relative = around_one or quotes.basis not in ("absolute", "unlabelled")
    frame = quotes.frame.rename(columns={"strike": "moneyness"} if relative else {})
    if quotes.notes:
        frame.attrs["notes"] = quotes.notes
    return frame


def vol_quotes(sheet: Sheet, today: datetime.date | None, known: Sequence[str] | None = None) -> Quotes:
    return _vols(sheet, SHARED | OWN | VOLS, today, known)


def local_vol_points(sheet: Sheet, today: datetime.date | None, known: Sequence[str]) -> Quotes:
    axes = AXES | {"strike": f"level > spotlevel spot s > {STRIKE}"}
    return _vols(sheet, axes | {"vol": "localvol > localvolatility lv > vol volatility sigma"}, today, known)


def price_quotes(sheet: Sheet, today: datetime.date | None, known: Sequence[str]) -> Quotes:
    chain = find_chain(sheet, SHARED | OWN, PRICES, known)
    if chain is None:
        raise header.missing_header(sheet, SHARED | OWN, ["expiry", "strike", "type", "price|bid|close"])
    if "type" not in chain:
        raise chain.lacks("type")
    if "price" not in chain and "close" not in chain and not ("bid" in chain and "ask" in chain):
        raise chain.lacks("price")
    return _long_form(chain, today, known)


def _vols(sheet: Sheet, columns: header.Columns, today: datetime.date | None, known: Sequence[str] | None) -> Quotes:
    chain = find_chain(sheet, columns, ("vol", "bid_vol"), known)
    if chain and ("vol" in chain or ("bid_vol" in chain and "ask_vol" in chain)):
        return _long_form(chain, today, known)
    if grid := find_grid(sheet, columns, today, known):
        return grid
    if chain is None:
        raise header.missing_header(sheet, columns, ["expiry", "strike", "vol"])
    reasons = "".join(f"{note}; " for note in chain.notes if note.endswith("volume"))
    raise chain.lacks("vol", f"{reasons}prices go in a market's option_prices; for vols, ")


def _long_form(chain: Chain, today: datetime.date | None, known: Sequence[str] | None) -> Quotes:
    sheet, cells, data = chain.sheet, chain.cells, dict[str, Any]()
    if "expiry" not in chain:
        raise chain.lacks(
            "expiry", f"if its options have one expiry, {sheet.settings.remedy('expiry', 'YYYY-MM-DD')}, or "
        )
    if "name" in chain:
        data["name"] = names(sheet, cells["name"], known)
    data["expiry"], data["strike"] = expiries(sheet, cells["expiry"], chain.heading("expiry"), today), None
    if "vol" in chain:
        data["vol"] = fractions(sheet, cells["vol"], VOL, chain.heading("vol"), data.get("name"))
    elif "bid_vol" in chain:
        bid, ask = (fractions(sheet, cells[side], VOL, chain.heading(side)) for side in ("bid_vol", "ask_vol"))
        data["vol"] = _mid(bid, ask)
        chain.notes.append(f"vols are midway between {chain.heading('bid_vol')!r} and {chain.heading('ask_vol')!r}")
    if "type" in chain:
        for cell in cells["type"]:
            if cell.text.lower() not in KINDS and (cell.text or "vol" not in data):
                raise sheet.error(cell, "is not an option's type; write call or put")
        data["type"] = [KINDS.get(cell.text.lower()) for cell in cells["type"]]
    data |= _prices(chain, data)
    if "volume" in chain:
        data["volume"] = _amounts(chain, "volume", "a volume")
        if "close" in chain and "price" not in chain and (data["volume"] > 0).any():  # a dash is no trade
            data["volume"][[cell.text in ("-", "--") for cell in cells["volume"]]] = 0
    if "as_of" in chain:
        dated = [cell for cell in cells["as_of"] if not is_missing(cell.text)]
        days = dict(zip(dated, dates(sheet, dated), strict=True))
        data["as_of"] = [days.get(cell) for cell in cells["as_of"]]
    if "root" in chain:
        data["root"] = [str(cell.text) for cell in cells["root"]]
    if "exercise" in chain and any(styles := [STYLES.get(cell.text.lower()) for cell in cells["exercise"]]):
        data["exercise"] = styles
    if "forward" in chain:
        data["forward"] = _amounts(chain, "forward", None)

    axis = "strike" if "strike" in chain else "delta"
    if axis in chain.headings:
        require_strikes(sheet, chain.headings[axis])
    if "vol" in data and axis in chain.headings and by_delta(sheet, cells[axis], chain.heading(axis)):
        deltas = call_deltas(sheet, cells[axis], chain.headings[axis], data.get("type", ()))
        data["strike"], basis = delta_moneyness(deltas, data, today, sheet.source), "forward"
        chain.notes.append(DELTA_NOTE)
    elif by_delta(sheet, [], chain.heading(axis)):
        raise sheet.error(chain.headings[axis], "is not an axis of prices; give strikes")
    else:
        data["strike"], basis = read_strikes(sheet, cells[axis], chain.heading(axis) or "strike")
        if _in_thousandths(chain, data):
            data["strike"] /= 1000
            chain.notes.append(f"{chain.heading(axis)!r} is in thousandths, as its vendor gives it")
    return Quotes(sheet, framed(data, cells[axis]), cells[axis], basis, chain.notes)


def _amounts(chain: Chain, column: str, what: str | None) -> Array:
    """A column's numbers. One that the quotes can do without has no ``what``, and its faults are gaps."""
    cells = chain.cells[column]
    if what is None:
        cells = [c if is_number(c.text) and not c.text.endswith("%") else c._replace(text="") for c in cells]
    values = numbers(chain.sheet, cells, what or "a price", required=False)
    for k in np.flatnonzero(in_percent(cells)):
        raise chain.sheet.error(cells[k], f"is in percent, which {what} cannot be")
    return values


def _mid(bid: Array, ask: Array) -> Array:
    return np.where((bid > 0) & (ask >= bid), (bid + ask) / 2, np.nan)


def _prices(chain: Chain, data: dict[str, Any]) -> dict[str, Array]:
    """A column that is named as the price, or else the mid of a bid and an ask, or else a closing price."""
    sides, titles = {}, {column: repr(chain.heading(column)) for column in PRICES}
    if "bid" in chain and "ask" in chain:
        spare = "price" in chain or "vol" in data
        sides = {side: _amounts(chain, side, None if spare else "a price") for side in ("bid", "ask")}
    if "price" in chain or not sides:
        column = "price" if "price" in chain else "close"
        if column not in chain:
            return {}
        if column == "close" and "vol" not in data:
            _warn_of_unread_market(chain)
        if rivals := _unread_prices(chain, column):
            chain.notes.append(f"prices are from the column {titles[column]}, and not {rivals}")
        return {"price": _amounts(chain, column, "a price"), **sides}
    price, source = _mid(*sides.values()), f"prices are midway between {titles['bid']} and {titles['ask']}"
    if "close" in chain:
        # A last trade may be days old, so it stands in only at an expiry with hardly a market, as after hours.
        close = _amounts(chain, "close", None)
        rows = pd.DataFrame(
            {"name": data.get("name", ""), "expiry": data["expiry"], "mid": price > 0, "close": close > 0}
        )
        counts = rows.groupby(["name", "expiry"], sort=False).transform("sum")
        settled = plain(chain.heading("close")) in SETTLEMENTS.split()
        instead = np.isnan(price) & (close > 0) & (settled | (4 * counts["mid"] < counts["close"]).to_numpy())
        price = np.where(instead, close, price)
        used = f"or for {instead.sum():,} options without both, from" if instead.any() else "and not from"
        chain.notes.append(f"{source}, {used} {titles['close']}")
    return {"price": price, **sides}


def _warn_of_unread_market(chain: Chain) -> None:
    """A last price may be days old, so a bid and an ask must not go unread for their headings."""
    texts = [text for text in chain.header.texts if not _NOT_A_PRICE.search(text.lower())]
    bid, ask = (next((text for text in texts if re.search(side, text.lower())), "") for side in ("bid", "ask|offer"))
    settings = chain.sheet.settings
    if bid and ask and bid != ask and not settings.columns.keys() & set(PRICES):
        warn(
            f"{chain.sheet.source}: prices are from the column {chain.heading('close')!r}; if {bid!r} and {ask!r} are "
            f"quotes, {settings.remedy('columns.bid', bid)}, and likewise columns.ask"
        )


def _unread_prices(chain: Chain, column: str) -> str:
    headings = " ".join(OWN[each] for each in ("bid", "ask", "close")).split()
    texts = dict.fromkeys(text for text in chain.header.texts if plain(text) in headings)
    return ", ".join(repr(text) for text in texts if text != chain.heading(column))


def _in_thousandths(chain: Chain, data: dict[str, Any]) -> bool:
    """OptionMetrics' and Theta Data's strikes are, unless someone has divided them and kept the headings."""
    ours = {plain(chain.heading(column)) for column in ("strike", "type", "expiry")}
    is_theirs = "strikeprice" in ours and ours & {"cpflag", "exdate"}
    if not (is_theirs or "msofday" in map(plain, chain.header.texts)) or chain.sheet.settings.strikes:
        return False
    strikes, prices = data["strike"], np.nan_to_num(data.get("price", 0.0))
    return bool(np.mean(strikes % 500 == 0) > 0.5 and strikes.min() >= 500 and np.max(prices) < 0.005 * strikes.max())
