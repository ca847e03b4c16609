"""One HTML page that holds everything it shows."""

import base64
from importlib import resources
from typing import Any

import xarray as xr

from corrmodels._errors import CorrModelsError, import_extra
from corrmodels._files import atomic_path
from corrmodels_desk._books.book import Book, Progress
from corrmodels_desk._context import recorded_warnings
from corrmodels_desk._report import canvas
from corrmodels_desk._report.studies import Picture, Studies
from corrmodels_desk._results.dataset import model_settings
from corrmodels_desk._results.figures import TextTable, describe_market, describe_models, footnote, tables
from corrmodels_desk._tables.text import FilePath, ending

REPORT_FORMAT = 1


def check_report(path: FilePath) -> None:
    """Refuse, before any run, a report that could not be written."""
    ending(path, (".html", ".htm"))
    for module in ("matplotlib", "jinja2"):
        import_extra(module, "plot", "a report")


def write_report(
    book: Book,
    path: FilePath,
    results: xr.Dataset | None = None,
    *,
    workers: int | None = None,
    executor: Any = None,
    progress: Progress | None = None,
    command: str = "",
) -> None:
    """Write a page of a book's prices or risk, with plots of its models and the settings that repeat the run.

    ``results`` are those of ``book.price`` or ``book.risk``; without them the book is priced here. The plots
    take further runs with the same seed. ``command`` is shown as the way to repeat it.
    """
    check_report(path)
    if not isinstance(book, Book):
        raise CorrModelsError(f"book must be a Book, as read_book gives, not a {type(book).__name__}")
    where = {"workers": workers, "executor": executor}
    results = book.price(progress=progress, **where) if results is None else results
    labels = [list(results[dim].values) if dim in results.dims else [] for dim in ("model", "payoff")]
    if labels != [list(book.models), list(book.trades)] or results["price"].ndim != 2:
        raise CorrModelsError("results must be those of this book's price or risk")
    models = model_settings(results)
    content = {
        "format_version": REPORT_FORMAT,
        "market": describe_market(book.market),
        "runs": describe_models(results),
        "warnings": [f"{name}: {line}" for name, own in models.items() for line in own["warnings"].splitlines()],
        "notes": results.attrs["notes"].splitlines(),
        "tables": tables(results),
        "footnote": footnote(results),
        "pictures": [_drawn(picture) for picture in Studies(book, results, where, progress).pictures()],
        "settings": _settings(results),
        "parameters": {name: own["parameters"] for name, own in models.items()},
        "command": command,
        "book": book.text,
    }
    jinja2 = import_extra("jinja2", "plot", "a report")
    source = resources.files("corrmodels_desk._report").joinpath("page.html").read_text(encoding="utf-8")
    page = jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    with atomic_path(path) as draft:
        draft.write_text(page.render(content), encoding="utf-8", errors="replace")


def _drawn(picture: Picture) -> dict[str, Any]:
    """A picture that this book cannot have gives way to the reason."""
    with recorded_warnings(picture.title.lower()) as warnings:
        try:
            ax, caption = picture.draw()
            image = base64.b64encode(canvas.svg(ax)).decode()
        except CorrModelsError as error:
            image, caption = "", f"Not drawn: {error}."
    return {"title": picture.title, "image": image, "caption": caption, "warnings": warnings}


def _settings(results: xr.Dataset) -> TextTable:
    models = model_settings(results)
    columns = [results.attrs | own for own in models.values()]
    keys = [key for key in columns[0] if key not in ("notes", "warnings", "parameters", "format_version")]
    rows = [[key, *(str(column[key]) for column in columns)] for key in keys]
    return TextTable("Settings", ["setting", *models], rows, 1 + len(models))
