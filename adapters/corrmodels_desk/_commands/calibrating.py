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
from corrmodels import calibration
from corrmodels._errors import CorrModelsError, CorrModelsWarning
from corrmodels.simulation.execution import Progress
from corrmodels_desk._books.schedule import times
from corrmodels_desk._commands.messages import tell
from corrmodels_desk._commands.outputs import check_targets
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


def calibrate(request: Request) -> None:
    _check(request)
    with progress_bars("working") as progress:
        market = read_market(request.market) if request.market else example_market()
        fit = _fit(request, market, functools.partial(progress, "particles"))
    if request.out:
        cm.save_model(fit.process, request.out)
    if request.plot:
        canvas.save(plot_fit(fit, ax=canvas.unmanaged_axes()), request.plot)
    if request.dropped:
        write_table(dropped_quotes(market).reset_index(names="row"), request.dropped)
    for note in fit.notes:
        tell("warning", note)
    if request.as_json:
        print(_fit_json(fit, market), flush=True)
    else:
        _show(request, market, fit)
    for note in market.notes:
        tell("note", note)


def _show(request: Request, market: cm.Market, fit: calibration.Fit[Any]) -> None:
    show(f"{describe_market(market)}; seed {fit.report.attrs['seed']}, {fit.report.attrs['n_paths']:,} paths")
    for table in _surface_tables(market):
        show_table(table)
    show(f"\n{dataclasses.replace(fit, notes=())}")
    if request.out:
        where = ["--market", str(request.market)] if request.market else []
        show(f"\nTo use it: corrmodels price {shlex.join([*where, '--model', str(request.out)])}")


def _check(request: Request) -> None:
    if request.base and request.method != "particle":
        raise CorrModelsError("--base applies to --method particle alone")
    if request.method == "implied-constant" and "," in (request.maturity or ""):
        raise CorrModelsError("--method implied-constant fits one option, so give one --maturity")
    if request.out:
        ending(request.out, [".json"])
    if request.dropped:
        ending(request.dropped, [".csv"])
    if request.plot:
        canvas.picture_format(request.plot)
    base = Path(request.base) if request.base else None
    check_targets([request.out, request.plot, request.dropped], [request.market, base])


def _fit(request: Request, market: cm.Market, progress: Progress) -> calibration.Fit[Any]:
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
    if market.index is None:
        raise CorrModelsError(
            f"{request.market} has no index vols to fit; name an index in market.toml, and give it vols"
        )
    maturity = usual_maturity(market) if request.maturity is None else _maturity(request.maturity, market.date)
    with warnings.catch_warnings(action="ignore", category=CorrModelsWarning):  # the fit's notes repeat them
        return getattr(calibration, request.method.replace("-", "_"))(market, maturity, **options)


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


def _fit_json(fit: calibration.Fit[Any], market: cm.Market) -> str:
    def records(frame: pd.DataFrame) -> Any:
        return json.loads(frame.reset_index().to_json(orient="records", double_precision=15))

    document = {
        "format_version": RESULTS_FORMAT,
        "results": records(fit.report.to_dataframe()),
        "surfaces": records(surface_errors(market)),
        "settings": {key: value for key, value in fit.report.attrs.items() if key != "format_version"},
        "warnings": fit.notes,
        "notes": market.notes,
    }
    return json.dumps(document, allow_nan=False)
