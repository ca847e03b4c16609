"""The header of a table of quotes: one for all rows, or one for the calls and one for the puts beside them."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from corrmodels import CorrModelsError
from corrmodels_desk._readers.quote_words import KINDS, OF_THE_LAST_TRADE, OWN, VOLS, contract
from corrmodels_desk._tables.header import MAX_TITLE_ROWS, Columns, match_columns, plain
from corrmodels_desk._tables.numbers import is_number, numbers
from corrmodels_desk._tables.sheet import Row, Sheet

Headers = dict[str, Row]
"""By ``call`` and ``put``, or under ``""`` where a row is one option. Each has only the headings that it reads."""

PRICES = ("price", "bid", "ask", "close")
_SAMPLE = 8
_OWN_HEADINGS = set(" ".join((OWN | VOLS).values()).split())
_FIELD_IN_BRACKETS = re.compile(r"(.+?) ?\((bid|ask|offer|last|close|settle|settlement|size)\)", re.IGNORECASE)
_WHOLE, _GROUPED = re.compile(r"\d+(\.0)?"), re.compile(r"[1-9]\d{0,2}([,.' ]\d{2,3})*[,.' ]\d{3}|[\d.]+[kKM]")


def find_headers(sheet: Sheet, columns: Columns, wanted: Collection[str]) -> tuple[int, Headers] | None:
    """The first row that names strikes, one of the ``wanted`` columns and expiries, or else comes nearest to it."""
    best, most = None, (False, False, False)
    for position in range(min(len(sheet.rows), MAX_TITLE_ROWS)):
        if sum(map(is_number, sheet.rows[position].texts)) > len(sheet.rows[position].texts) / 3 + 1:
            continue
        for headers in _readings(sheet, position, columns):
            headers = {kind: _by_content(sheet, position, row, columns) for kind, row in headers.items()}
            found = set.intersection(*(set(match_columns(sheet, row, columns)) for row in headers.values()))
            if not found & {"strike", "contract", "delta"} or not found & {*PRICES, *wanted}:
                continue
            typed = "vol" in wanted or "" not in headers or bool(found & {"type", "contract"})
            score = (bool(found & set(wanted)), typed, bool(found & {"expiry", "contract"}))
            if all(score):
                return position, headers
            if best is None or score > most:
                best, most = (position, headers), score
    return best


def places_of(sheet: Sheet, header: Row, columns: Columns) -> dict[str, int]:
    return {column: places[0] for column, places in match_columns(sheet, header, columns).items()}


def _with(row: Row, texts: Mapping[int, str]) -> Row:
    return row._replace(texts=[texts.get(k, row.cell(k).text) for k in range(max([len(row.texts) - 1, *texts]) + 1)])


def _body(sheet: Sheet, position: int) -> Iterator[Row]:
    """The rows under a header, without its repeats and the titles of sections."""
    header = sheet.rows[position].texts
    fewest = 3 if len(header) > 2 else 2
    return (row for row in sheet.rows[position + 1 :] if len(row.filled) >= fewest and row.texts != header)


def _sample(sheet: Sheet, position: int, column: int) -> list[str]:
    texts = (row.cell(column).text for row, _ in zip(_body(sheet, position), range(_SAMPLE), strict=False))
    return [text for text in texts if text]


def _kinds_named(row: Row) -> list[str]:
    return [KINDS[found[1]] for text in row.texts if (found := re.fullmatch(r"(call|put)s?( options?)?", text.lower()))]


def _readings(sheet: Sheet, position: int, columns: Columns) -> Iterator[Headers]:
    """The ways to read a row as a header, the likeliest first."""
    row, chosen = sheet.rows[position], {heading.casefold() for heading in sheet.settings.columns.values()}
    labels, top = _kinds_named(row), position
    if position and len(set(banner := _kinds_named(above := sheet.rows[position - 1]))) == 2:
        labels, top = banner, position - 1
        row = _with(row, {k: above.texts[k] for k in above.filled if not row.cell(k).text})
    if top and len(_kinds_named(row)) > 2:  # as pandas pivots them, with each kind under its field
        kinds = (k for k in row.filled if row.texts[k].lower() in KINDS)
        row = _with(row, {k: f"{row.texts[k]} {sheet.rows[top - 1].cell(k).text}".strip() for k in kinds})
    row = _with(row, dict(_unbracketed(row, chosen)))
    samples = {
        k: _sample(sheet, position, k) for k, text in enumerate(row.texts) if not text or text.casefold() not in chosen
    }
    coded = [k for k, texts in samples.items() if 2 * sum(map(bool, map(contract, texts))) > len(texts)]
    codes = coded if coded and any(map(is_number, next(_body(sheet, position)).texts)) else []  # or it is a title
    row = _with(row, dict.fromkeys(codes, "contract code"))
    if blocks := _repeated(sheet, row, columns):
        shown = _first_kind(sheet, position, blocks, columns)
        first = labels[0] if len(set(labels)) == 2 else shown
        if shown and shown != first:
            raise CorrModelsError(
                f"{sheet.source}, row {row.number}: the quotes on the left are headed as {first}s, but are those of "
                f"{shown}s; correct the headings"
            )
        if first:
            yield dict(zip((first, "put" if first == "call" else "call"), blocks, strict=True))
    sided = {k: parts for k in row.filled if (parts := _side_of(row.texts[k]))}
    both = {kind for kind, _ in sided.values()} == {"call", "put"}
    in_brackets = both and any(plain(row.texts[k]) in _OWN_HEADINGS for k in sided)  # which would be read as a unit
    if chosen or not in_brackets:
        types = {code.type for k in codes if (code := contract(samples[k][0]))}
        yield {"": _with(row, dict.fromkeys(codes if len(types) > 1 else codes[1:], ""))}
    if both:
        others = {k: plain(row.texts[k]) for k in row.filled if k not in sided}
        blank = {k: "" for k, heading in others.items() if heading in _OWN_HEADINGS}
        shared = set(others.values()) - _OWN_HEADINGS
        yield {
            side: _with(
                row,
                blank | {k: rest * (kind == side and plain(rest) not in shared) for k, (kind, rest) in sided.items()},
            )
            for side in ("call", "put")
        }


def _unbracketed(row: Row, chosen: Collection[str]) -> Iterator[tuple[int, str]]:
    """Headings such as ``Price (last)`` and ``IV (bid)``, whose brackets hold no unit but tell them from others."""
    for k, text in enumerate(row.texts):
        if (parts := _FIELD_IN_BRACKETS.fullmatch(text)) and text.casefold() not in chosen:
            is_close = plain(parts[2] + parts[1]) in OWN["close"].split()
            if is_close or [plain(each) for each in row.texts].count(plain(text)) > 1:
                yield k, f"{parts[2]} {parts[1]}"


def _side_of(heading: str) -> tuple[str, str] | None:
    """The kind and the rest of a heading such as ``Call Bid``, ``[P_ASK]``, ``cMidIv`` or ``IV (put)``."""
    words = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|%", heading)
    kinds = [word for word in words if word.lower() in KINDS]
    if len(kinds) != 1:
        joined = re.fullmatch(r"(call|put|c|p)(\w+)", plain(heading))
        fits = joined and joined[2] in _OWN_HEADINGS and joined[0] not in _OWN_HEADINGS
        return (KINDS[joined[1]], joined[2]) if joined and fits else None
    return KINDS[kinds[0].lower()], " ".join(word for word in words if word != kinds[0]) or "price"


def _repeated(sheet: Sheet, row: Row, columns: Columns) -> tuple[Row, Row] | None:
    """The two headers in a row that names its quotes twice, as ``Bid`` and ``Bid``, or pandas' ``Bid.1``."""
    row = row._replace(texts=[re.sub(r"(?<=\D)(\.1|_[xy])$", "", text) for text in row.texts])
    found = match_columns(sheet, row, columns)
    counts = Counter(text.casefold() for text in row.texts)
    twice = [column for column, places in found.items() if counts[row.texts[places[0]].casefold()] == 2]
    if not {*PRICES, "vol"} & set(twice) or ("type" in found and "type" not in twice):
        return None
    folded = [text.casefold() for text in row.texts]
    neither = {k: "" for k in row.filled if counts[folded[k]] != 2 and plain(folded[k]) in _OWN_HEADINGS}
    paired = [k for k in row.filled if counts[folded[k]] == 2]
    firsts = [k for k in paired if folded.index(folded[k]) == k]
    left = _with(row, neither | {k: "" for k in paired if k not in firsts})
    return left, _with(row, neither | dict.fromkeys(firsts, ""))


def _first_kind(sheet: Sheet, position: int, blocks: tuple[Row, Row], columns: Columns) -> str | None:
    """That of the left block by what it holds: its types or codes, or since calls get cheaper as strikes rise."""
    left, right = (places_of(sheet, row, columns) for row in blocks)
    for column in left.keys() & {"type", "contract"}:
        for text in _sample(sheet, position, left[column]):
            if kind := code.type if (code := contract(text)) else KINDS.get(text.lower()):
                return kind
    if "strike" not in left or "strike" not in right:
        return None
    kinds = (
        _kind_by_slope(sheet, position, left, right, price) for price in PRICES if price in left and price in right
    )
    return next(filter(None, kinds), None)


def _kind_by_slope(sheet: Sheet, position: int, left: dict[str, int], right: dict[str, int], price: str) -> str | None:
    slopes = []
    for block in (left, right):
        pairs = [row.cells([block["strike"], block[price]]) for row in _body(sheet, position)]
        pairs = [pair for pair in pairs if all(is_number(cell.text) for cell in pair)]
        strikes, prices = (np.diff(numbers(sheet, [pair[k] for pair in pairs], "a price")) for k in (0, 1))
        signs = np.sign(strikes * prices)
        slopes.append(signs.sum() / max(np.abs(signs).sum(), 1))
    return "call" if min(-slopes[0], slopes[1]) > 0.3 else "put" if min(slopes[0], -slopes[1]) > 0.3 else None


def _by_content(sheet: Sheet, position: int, row: Row, columns: Columns) -> Row:
    """Without the headings that their cells belie."""
    chosen = {heading.casefold() for heading in sheet.settings.columns.values()}
    free = {k: plain(row.texts[k]) for k in row.filled if row.texts[k].casefold() not in chosen}
    kinds = {
        k: any(text.lower() in KINDS for text in _sample(sheet, position, k))
        for k, heading in free.items()
        if heading in OWN["type"].split()
    }
    own = OWN["type"].rsplit("kind", 1)[0].split()  # a fault in one of these is the user's to see
    row = _with(row, {k: "" for k, fits in kinds.items() if not fits and (any(kinds.values()) or free[k] not in own)})
    row = _with(row, {k: "" for k, heading in free.items() if OF_THE_LAST_TRADE.get(heading) in free.values()})
    found = match_columns(sheet, row, columns)
    if not found.keys() & set(PRICES):
        return row
    for k in (k for k, heading in free.items() if heading == "vol" and "volume" not in found):
        texts = [text for line in _body(sheet, position) if re.search(r"\d", text := line.cell(k).text)]
        whole = [text for text in texts if _WHOLE.fullmatch(text)]
        counted = 4 * len(whole) >= len(texts) and all(_WHOLE.fullmatch(t) or _GROUPED.fullmatch(t) for t in texts)
        ours = {"vol", "price"} <= set(row.texts) and "vol" in columns and len(found["vol"]) == 1
        in_percent = "%" in row.texts[k] or sheet.settings.units or (ours and all(0 < float(t) < 200 for t in whole))
        if counted and not in_percent:
            row = _with(row, {k: f"volume ({row.texts[k]})"})
    if "price" in found and found["price"][0] in free and found.keys() & {"bid", "close"}:
        prices = Counter(line.cell(found["price"][0]).text for line in _body(sheet, position))
        if prices and min(prices.values()) > 3 and len(prices) <= _count_names(sheet, position, found):
            row = _with(row, {found["price"][0]: ""})  # the same for every strike: the underlying's
    return row


def _count_names(sheet: Sheet, position: int, found: Mapping[str, list[int]]) -> int:
    return len({line.cell(found["name"][0]).text for line in _body(sheet, position)}) if "name" in found else 1
