"""The command that fits a model to the index's smile."""

import dataclasses
import datetime
import functools
import json
import shlex
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

import corrmodels as cm
from corrmodels import CorrModelsError, CorrModelsWarning, calibration
from corrmodels.toolkit import Progress, has_vols
from corrmodels_desk._books.schedule import times
from corrmodels_desk._commands.history import fit_history
from corrmodels_desk._commands.messages import tell
from corrmodels_desk._commands.outputs import guarded_outputs
from corrmodels_desk._commands.terminal import progress_bars, show, show_table
from corrmodels_desk._example.book import example_mrc, usual_maturity
from corrmodels_desk._example.market import example_market
from corrmodels_desk._readers.fits import dropped_quotes, surface_errors
from corrmodels_desk._readers.market import read_market
from corrmodels_desk._report import canvas
from corrmodels_desk._report.plots import plot_fit
from corrmodels_desk._results.dataset import RESULTS_FORMAT
from corrmodels_desk._results.figures import TextTable, describe_market
from corrmodels_desk._results.write import write_table
from corrmodels_desk._tables.text import ending

Fit = calibration.Fit[Any]


@dataclass(frozen=True)
class Request:
    market: Path | None
    method: str
    maturity: str | None
    base: str | None
    n_paths: int | None
    seed: int
    workers: int | None
    as_json: bool
    out: Path | None
    plot: Path | None
    dropped: Path | None
    history: Path | None


def calibrate(request: Request) -> None:
    _check(request)
    inputs = [request.market, request.history, Path(request.base) if request.base else None]
    with guarded_outputs([request.out, request.plot, request.dropped], inputs), progress_bars("working") as progress:
        market = read_market(request.market) if request.market else example_market()
        fit, history, warned = _fit(request, market, functools.partial(progress, "particles"))
    if request.out:
        cm.save_model(fit.process, request.out)
    if request.plot:
        _plot([fit, history] if history else [fit], request.plot)
    if request.dropped:
        write_table(dropped_quotes(market).reset_index(names="row"), request.dropped)
    for warning in warned:
        tell("warning", warning)
    notes = [*(note for note in _notes(history, fit) if note not in warned), *market.notes]
    if request.as_json:
        print(_fit_json(fit, history, market, warned, notes), flush=True)
    else:
        _show(request, market, fit, history)
    for note in notes:
        tell("note", note)


def _notes(history: Fit | None, fit: Fit) -> tuple[str, ...]:
    return (*history.notes, *fit.notes) if history else fit.notes


def _plot(fits: list[Fit], path: Path) -> None:
    panels = canvas.unmanaged_panels(len(fits))
    for fit, ax in zip(fits, panels, strict=True):
        plot_fit(fit, ax=ax)
    canvas.save(panels[0], path)


def _show(request: Request, market: cm.Market, fit: Fit, history: Fit | None) -> None:
    show(f"{describe_market(market)}; seed {fit.report.attrs['seed']}, {fit.report.attrs['n_paths']:,} paths")
    for table in _surface_tables(market):
        show_table(table)
    for each in filter(None, (history, fit)):
        show(f"\n{dataclasses.replace(each, notes=())}")
    if request.out:
        where = ["--market", str(request.market)] if request.market else []
        show(f"\nTo use it: corrmodels price {shlex.join([*where, '--model', str(request.out)])}")


def _check(request: Request) -> None:
    if request.base and request.method != "particle":
        raise CorrModelsError("--base applies to --method particle alone")
    if request.history and (request.base or request.method != "particle"):
        raise CorrModelsError("--history gives the base of a particle fit, so leave out --base and --method")
    if request.method == "implied-constant" and "," in (request.maturity or ""):
        raise CorrModelsError("--method implied-constant fits one option, so give one --maturity")
    if request.out:
        ending(request.out, [".json"])
    if request.dropped:
        ending(request.dropped, [".csv"])
    if request.plot:
        canvas.picture_format(request.plot)


def _fit(request: Request, market: cm.Market, progress: Progress) -> tuple[Fit, Fit | None, list[str]]:
    """The fit, that of any history under it, and their warnings one by one."""
    options: dict[str, Any] = {"seed": request.seed, "workers": request.workers}
    if request.n_paths is not None:
        options["n_paths"] = request.n_paths
    if request.method == "particle":
        options["progress"] = progress
    if request.base == "mrc":
        options["base"] = mrc = example_mrc(market)
        tell("note", f"the MRC base is illustrative: kappa = {mrc.kappa[0]:g} and a = {mrc.a[0]:g} are not fitted")
    elif request.base not in (None, "constant"):
        options["base"] = cm.load_model(str(request.base))
    if not has_vols(market.index):
        raise CorrModelsError(
            f"{request.market} has no index vols to fit; name an index in market.toml, and give it vols"
        )
    maturity = usual_maturity(market) if request.maturity is None else _maturity(request.maturity, market.date)
    with warnings.catch_warnings(record=True, action="always", category=CorrModelsWarning) as caught:
        history = fit_history(request.history, market) if request.history else None
        if history:
            options["base"] = history.process
        fit = getattr(calibration, request.method.replace("-", "_"))(market, maturity, **options)
    said = dict.fromkeys(str(entry.message) for entry in caught)
    return (
        fit,
        history,
        [part for text in said for part in [note for note in _notes(history, fit) if note in text] or [text]],
    )


def _maturity(text: str, today: datetime.date | None) -> Any:
    """One time, or several between commas."""

    def one(part: str) -> Any:
        try:
            given: float | str = float(part)
        except ValueError:
            given = part.strip()
        return times(given, today, "--maturity")

    return [one(part) for part in text.split(",")] if "," in text else one(text)


def _surface_tables(market: cm.Market) -> list[TextTable]:
    errors, reasons = surface_errors(market), dropped_quotes(market)["reason"].value_counts()
    rows = [[row.Index, f"{row.used:,}", f"{row.dropped:,}", f"{100 * row.error:.2f}"] for row in errors.itertuples()]
    found = [
        TextTable("Surfaces fitted to quotes", ["name", "used", "dropped", "error, in vol points"], rows),
        TextTable(
            "Dropped quotes (--dropped FILE.csv lists them)",
            ["reason", "quotes"],
            [[why, f"{n:,}"] for why, n in reasons.items()],
        ),
    ]
    return [table for table in found if table.rows]


def _fit_json(fit: Fit, history: Fit | None, market: cm.Market, warned: list[str], notes: list[str]) -> str:
    def records(frame: pd.DataFrame) -> Any:
        return json.loads(frame.reset_index().to_json(orient="records", double_precision=15))

    document = {
        "format_version": RESULTS_FORMAT,
        "results": records(fit.report.to_dataframe()),
        "surfaces": records(surface_errors(market)),
        "settings": {key: value for key, value in fit.report.attrs.items() if key != "format_version"},
        "warnings": warned,
        "notes": notes,
    }
    if history:
        figures = {name: values.item() for name, values in history.report.items() if not values.dims}
        document["history"] = json.loads(pd.Series(figures, dtype=object).to_json(double_precision=15))
    return json.dumps(document, allow_nan=False)
