"""A book's tables of trades, with their tags."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from corrmodels import CorrModelsError, CorrModelsWarning, Payoff
from corrmodels_desk._context import prefixed
from corrmodels_desk._results.totals import WHOLE_BOOK


def check_name(name: str) -> None:
    if not name.strip() or not " ".join(name.split()).isprintable():
        raise CorrModelsError("its name must be printable text")


def checked_tags(tags: Any) -> tuple[str, ...]:
    given = [tags] if isinstance(tags, str) else tags
    if not isinstance(given, list | tuple) or not all(isinstance(tag, str) for tag in given):
        raise CorrModelsError(f'tags must be names in quotation marks, such as ["notes", "Paris"], not {tags!r}')
    for tag in given:
        if not tag.strip() or not tag.isprintable() or "," in tag:
            raise CorrModelsError(f"the tag {tag!r} must be printable text with no comma; give several as a list")
        if tag.strip() == WHOLE_BOOK:
            raise CorrModelsError(f"the tag {WHOLE_BOOK!r} is kept for the whole book's total; choose another")
    return tuple(dict.fromkeys(tag.strip() for tag in given))


def read_trades(
    place: str, tables: Mapping[str, Any], build: Callable[[Any], Payoff], reports: bool
) -> tuple[dict[str, Payoff], dict[str, Sequence[str] | None], dict[str, str]]:
    """The trades, their tags (None if those are at fault), and if it ``reports``, why others cannot be read."""
    trades, tags, unread = {}, dict[str, Sequence[str] | None](), {}
    for name, table in tables.items():
        where, terms = f"{place} {name!r}", table
        with prefixed(where):
            check_name(name)  # results could not name it
        try:
            with prefixed(where):
                if isinstance(table, Mapping) and "tags" in table:
                    terms, tags[name] = dict(table), None
                    tags[name] = checked_tags(terms.pop("tags"))
                trades[name] = build(terms)
        except Exception as error:  # a user's own class may raise anything
            if not reports or isinstance(error, CorrModelsWarning):
                raise
            is_ours = isinstance(error, CorrModelsError)
            unread[name] = str(error) if is_ours else f"{where}: {type(error).__name__}: {error}"
    return trades, tags, unread
