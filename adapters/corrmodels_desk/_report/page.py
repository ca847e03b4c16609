"""One HTML page that holds everything it shows."""

import base64
from importlib import resources
from typing import Any

import numpy as np
import xarray as xr

from corrmodels import CorrModelsError
from corrmodels.toolkit import atomic_path, basis_notes, import_extra
from corrmodels_desk._books.book import Book, Progress, with_only
from corrmodels_desk._context import recorded_warnings
from corrmodels_desk._report import canvas
from corrmodels_desk._report.studies import Picture, Studies
from corrmodels_desk._results.dataset import failures, model_settings
from corrmodels_desk._results.figures import TextTable, describe_market, describe_models, footnote, tables
from corrmodels_desk._tables.text import FilePath, ending

REPORT_FORMAT = 1
_DIMS = ("model", "payoff")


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

    ``results`` are those of the book's ``price``, ``risk``, ``cash_flows`` or ``solve``; without them it is priced
    here. The plots take further runs with the same seed. ``command`` is shown as the way to repeat it.

    Those runs take 20,000 paths at most (more above 300 names). The smile is at the book's last date, or at a year
    if that is sooner. With prices, pair risk is drawn under the first model, for the ten names in most trades; with
    pair risk in ``results``, every pair is drawn under every model. Risk with buckets or with quotes held draws
    vega by expiry and strike. The page draws two notes' cash flows, or twelve trades' from the results of
    ``cash_flows``. An impossible picture, such as the smile of an index with quanto members, gives way to the
    reason.
    """
    check_report(path)
    if not isinstance(book, Book):
        raise CorrModelsError(f"book must be a Book, as read_book gives, not a {type(book).__name__}")
    where = {"workers": workers, "executor": executor}
    results = book.price(progress=progress, **where) if results is None else results
    if "value" in results and (solved := results["payoff"].item()) in book.trades:
        book = with_only(book, [solved])
    labels = [list(results[dim].values) if dim in results.dims else [] for dim in _DIMS]
    if labels != [list(book.models), [*book.trades, *book.unread]] or set(results["price"].dims) - set(_DIMS):
        raise CorrModelsError("results must be those of this book's price, risk, cash_flows or solve")
    models = model_settings(results)
    sound = _sound_trades(results)
    studied = with_only(book, sound) if sound else None
    basis, wide_basis = _basis(studied) if studied else ([], [])
    pictures = Studies(studied, results.sel(payoff=sound), where, progress).pictures() if studied else iter(())
    content = {
        "format_version": REPORT_FORMAT,
        "market": describe_market(book.market),
        "runs": describe_models(results),
        "warnings": [f"Failed: {cause}" for cause in failures(results)]
        + wide_basis
        + [f"{name}: {line}" for name, own in models.items() for line in own["warnings"].splitlines()],
        "notes": [note for note in results.attrs["notes"].splitlines() if note not in wide_basis] + basis,
        "tables": tables(results),
        "footnote": footnote(results),
        "pictures": [_drawn(picture) for picture in pictures],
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


def _sound_trades(results: xr.Dataset) -> list[str]:
    """Those that have neither matured nor failed under any model, which the pictures are of."""
    remarked = xr.DataArray(np.zeros([results.sizes[dim] for dim in _DIMS], bool), dims=_DIMS)
    for key in {"note", "failure"} & set(results.coords):
        remarked = remarked | (results[key] != "")
    return results["payoff"].values[~remarked.any("model").values].tolist()


def _basis(book: Book) -> tuple[list[str], list[str]]:
    """A note of the index's largest basis at the trades' maturities, and a warning if it is wide."""
    market = book.market
    if market.index is None:
        return [], []
    ends = np.array([max(market.time(trade.dates(market)[-1]), 0.0) for trade in book.trades.values()])
    gaps = market.index_basis(ends) - 1
    k = np.abs(gaps).argmax()
    note = f"the basis of the index's forward over its members' is {gaps[k]:+z.2%} at {market.describe_time(ends[k])}"
    return [f"{note}, the largest at any trade's maturity"], basis_notes(market, ends)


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
