"""The commands that run a book."""

import dataclasses
import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import typer
import xarray as xr

import corrmodels as cm
from corrmodels import CorrModelsError
from corrmodels.toolkit import resolve_seed
from corrmodels_desk._books.book import Book, read_book
from corrmodels_desk._commands.messages import tell
from corrmodels_desk._commands.outputs import guarded_outputs
from corrmodels_desk._commands.terminal import progress_bars, screen_width, show, show_table
from corrmodels_desk._commands.workers import workers_for
from corrmodels_desk._example.book import example_book
from corrmodels_desk._readers.market import read_market
from corrmodels_desk._report.page import check_report, write_report
from corrmodels_desk._results.dataset import failures, with_ladder
from corrmodels_desk._results.figures import describe_market, describe_models, footnote, tables
from corrmodels_desk._results.write import results_format, results_json, write_results


@dataclass(frozen=True)
class Request:
    """The arguments that the commands on a book share, and all ``arguments`` as they were typed."""

    book: Path | None
    market: Path | None
    models: Sequence[Path]
    n_paths: int | None
    seed: int | None
    workers: int | None
    scheduler: str | None
    as_json: bool
    out: Path | None
    report: Path | None
    arguments: Sequence[str]


def price(request: Request, tolerance: float | None) -> None:
    given = _given(tolerance=tolerance)
    run_book(request, lambda book, options: book.price(totals=True, **options, **given), errors="report")


def risk(request: Request, shifts: dict[str, str | None], hold: str | None, figures: str | None, **flags: Any) -> None:
    """``flags`` are keywords of ``Book.risk``, and None where they were not given."""
    names = (
        figures if figures in (None, "all") else [name.strip().replace("-", "_") for name in str(figures).split(",")]
    )
    extras = _given(hold=hold, figures=names, **flags)
    ladder: dict[str, Any] = {
        name: _shifts(text, f"--{name.replace('_', '-')}-shifts") for name, text in _given(**shifts).items()
    }

    def job(book: Book, options: dict[str, Any]) -> xr.Dataset:
        if not ladder and not book.ladder_settings:
            return book.risk(**options, **extras)
        scenarios = book.ladder(**options, **ladder, **_given(hold=hold))
        return with_ladder(book.risk(**options, **extras), scenarios)

    run_book(request, job, errors="report")


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _shifts(text: str, option: str) -> list[float]:
    try:
        parts = [part.strip() for part in text.split(",")]
        shifts = [float(part[:-1]) / 100 if part.endswith("%") else float(part) for part in parts]
    except ValueError:
        raise CorrModelsError(f"{option} must be numbers such as -0.1,0,0.1 or -10%,0,10%, not {text!r}") from None
    if any(abs(shift) >= 1 and not part.endswith("%") for shift, part in zip(shifts, parts, strict=True)):
        raise CorrModelsError(f"{option} {text} could be in percent; write a shift of 10% as 0.1 or as 10%")
    return shifts


def run_book(request: Request, job: Callable[[Book, dict[str, Any]], xr.Dataset], errors: str | None = None) -> None:
    """``errors`` is for a job that can go past failed trades."""
    _check_formats(request)
    with (
        guarded_outputs([request.out, request.report], [request.book, request.market, *request.models]),
        workers_for(request.workers, request.scheduler) as workers,
    ):
        with progress_bars("working") as progress:
            book = _book(request, errors or "raise")
            options = _given(n_paths=request.n_paths, seed=request.seed, progress=progress, errors=errors)
            results = job(book, workers | options)
        try:
            if request.out:
                write_results(results, request.out)
        finally:  # a file that fails must not cost the run
            _show(book, results, request.as_json)
        if request.report:
            seed = [] if request.seed is not None else ["--seed", str(results.attrs["seed"])]
            command = shlex.join(["corrmodels", *request.arguments, *seed])
            with progress_bars("report") as progress:
                write_report(book, request.report, results, progress=progress, command=command, **workers)
    if "failure" in results.coords:
        raise typer.Exit(1)


def _show(book: Book, results: xr.Dataset, as_json: bool) -> None:
    if as_json:
        print(results_json(results), end="", flush=True)
    else:
        width = screen_width() if "hold" in results.attrs else None
        show(f"{describe_market(book.market)}; seed {results.attrs['seed']}")
        show("\n".join(describe_models(results)), width)
        for table in tables(results):
            show_table(table, width)
        show(f"\n{footnote(results)}", width)
    for note in results.attrs["notes"].splitlines():
        tell("note", note)
    for cause in failures(results):
        tell("error", cause)


def _check_formats(request: Request) -> None:
    if request.out:
        results_format(request.out)
    if request.report:
        check_report(request.report)


def _book(request: Request, errors: str) -> Book:
    """With the request's market and models, and with one seed for all of its runs."""
    stems = [path.stem for path in request.models]
    models = {path.stem if stems.count(path.stem) == 1 else str(path): cm.load_model(path) for path in request.models}
    market = read_market(request.market) if request.market else None
    if request.book is None:
        book = example_book(market, models=models)
        if request.n_paths is not None and request.n_paths < book.settings["n_paths"]:
            book = dataclasses.replace(book, settings={**book.settings, "control_variates": False})  # too few
    elif request.book.is_dir() or request.book.suffix.lower() == ".xlsx" or request.book.name == "market.toml":
        raise CorrModelsError(f"{request.book} is not a book, which is a TOML file; give a market with --market")
    else:
        book = read_book(request.book, market, models=models, errors=errors)
    return dataclasses.replace(book, settings={**book.settings, "seed": resolve_seed(book.settings.get("seed"))})
