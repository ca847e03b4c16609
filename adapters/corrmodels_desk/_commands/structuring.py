"""The commands that give a book's cash flows, and solve for a term of one of its trades."""

from typing import Any

import xarray as xr

from corrmodels import CorrModelsError
from corrmodels_desk._books.book import Book
from corrmodels_desk._commands.pricing import Request, run_book


def cash_flows(request: Request) -> None:
    run_book(request, lambda book, options: book.cash_flows(**options), errors="report")


def solve(request: Request, trade: str | None, term: str, target: float, bounds: str | None, shift: bool) -> None:
    try:
        limits = None if bounds is None else [float(part) for part in bounds.split(",")]
    except ValueError:
        raise CorrModelsError(f"--bounds must be two numbers such as 0.5,0.9, not {bounds!r}") from None

    def job(book: Book, options: dict[str, Any]) -> xr.Dataset:
        del options["errors"]  # it serves to read the book, whose other trades may be bad
        return book.solve(trade, term, target, bounds=limits, shift=shift, **options)

    run_book(request, job, errors="report")
