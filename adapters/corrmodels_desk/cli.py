"""The command ``corrmodels``. The numerics load only when a command runs, so that help comes at once."""

import enum
import io
import os
import shlex
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from corrmodels_desk._commands.messages import tell

__all__ = ["main"]

_BAD_INPUT, _BAD_USAGE, _INTERRUPTED = 1, 2, 130

_app = typer.Typer(
    help="Price multi-asset equity derivatives under stochastic and local correlation.",
    add_completion=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _option(name: str, metavar: str | None, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, show_default=False)


_Book = Annotated[
    Path | None,
    typer.Argument(metavar="[BOOK.toml]", help="Models and trades; by default, an example.", show_default=False),
]
_Market = Annotated[Path | None, _option("--market", "DIR", "A market folder or workbook, in place of the book's.")]
_Models = Annotated[
    list[Path] | None, _option("--model", "FILE.json", "A saved model, in place of the book's. Repeat it to compare.")
]
_Paths = Annotated[int | None, _option("--paths", "N", "The number of paths.")]
_Seed = Annotated[int | None, _option("--seed", "N", "The seed, which fixes the result.")]
_Workers = Annotated[int | None, _option("--workers", "N", "Threads; by default, every core.")]
_Scheduler = Annotated[str | None, _option("--scheduler", "ADDRESS", "Run on the Dask cluster at this address.")]
_Json = Annotated[bool, _option("--json", None, "Print JSON in place of tables.")]
_Out = Annotated[Path | None, _option("--out", "FILE", "Also write the results, as .csv, .xlsx, .nc or .json.")]
_Report = Annotated[Path | None, _option("--report", "FILE.html", "Also write a page of tables and plots.")]


class _Method(enum.StrEnum):
    PARTICLE = "particle"
    PARAMETRIC = "parametric"
    IMPLIED_CONSTANT = "implied-constant"


@_app.callback(invoke_without_command=True)
def _start(
    context: typer.Context, version: Annotated[bool, _option("--version", None, "Print the version.")] = False
) -> None:
    if version:
        from corrmodels import __version__

        print(f"corrmodels {__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())


@_app.command("price")
def _price(
    context: typer.Context,
    book: _Book = None,
    market: _Market = None,
    models: _Models = None,
    paths: _Paths = None,
    tolerance: Annotated[
        float | None, _option("--tolerance", "X", "Add paths until every standard error is within this.")
    ] = None,
    seed: _Seed = None,
    workers: _Workers = None,
    scheduler: _Scheduler = None,
    as_json: _Json = False,
    out: _Out = None,
    report: _Report = None,
) -> None:
    """Price a book under each of its models."""
    from corrmodels_desk._commands.pricing import Request, price

    price(
        Request(book, market, models or [], paths, seed, workers, scheduler, as_json, out, report, context.obj),
        tolerance,
    )


@_app.command("risk")
def _risk(
    context: typer.Context,
    book: _Book = None,
    market: _Market = None,
    models: _Models = None,
    pairs: Annotated[bool, _option("--pairs", None, "Add the risk to each pair's correlation.")] = False,
    parameters: Annotated[bool, _option("--parameters", None, "Add the risk to each model's parameters.")] = False,
    spot: Annotated[
        str | None, _option("--spot-shifts", "LIST", "A ladder of relative spot moves: -10%,0,10%.")
    ] = None,
    vol: Annotated[str | None, _option("--vol-shifts", "LIST", "A ladder of vol moves: -0.02,0,0.02.")] = None,
    correlation: Annotated[
        str | None, _option("--correlation-shifts", "LIST", "A ladder of correlation moves: 0,0.1.")
    ] = None,
    paths: _Paths = None,
    seed: _Seed = None,
    workers: _Workers = None,
    scheduler: _Scheduler = None,
    as_json: _Json = False,
    out: _Out = None,
    report: _Report = None,
) -> None:
    """A book's delta, gamma, vega and correlation risk, and ladders."""
    from corrmodels_desk._commands.pricing import Request, risk

    request = Request(book, market, models or [], paths, seed, workers, scheduler, as_json, out, report, context.obj)
    risk(request, pairs, parameters, {"spot": spot, "vol": vol, "correlation": correlation})


@_app.command("calibrate")
def _calibrate(
    market: Annotated[
        Path | None,
        typer.Argument(
            metavar="[MARKET]", help="A market folder or workbook; by default, the example.", show_default=False
        ),
    ] = None,
    method: Annotated[
        _Method, typer.Option(help="The whole surface, the paper's form, or one correlation.")
    ] = _Method.PARTICLE,
    maturity: Annotated[
        str | None,
        _option("--maturity", "TIME", "A date, tenor or years; by default a year, or less if the quotes end sooner."),
    ] = None,
    base: Annotated[
        str | None,
        _option("--base", "BASE", "What a particle fit is laid over: constant (the default), mrc, or a saved model."),
    ] = None,
    paths: _Paths = None,
    seed: Annotated[int, typer.Option(metavar="N", help="The seed, which fixes the result.")] = 1,
    workers: _Workers = None,
    as_json: _Json = False,
    out: Annotated[Path | None, _option("--out", "FILE.json", "Save the model, for price --model.")] = None,
    plot: Annotated[Path | None, _option("--plot", "FILE", "Draw the fit, as .png, .svg or .pdf.")] = None,
    dropped: Annotated[
        Path | None, _option("--dropped", "FILE.csv", "List each dropped quote with its reason.")
    ] = None,
) -> None:
    """Fit a model to the index's smile."""
    from corrmodels_desk._commands.calibrating import Request, calibrate

    calibrate(Request(market, method.value, maturity, base, paths, seed, workers, as_json, out, plot, dropped))


@_app.command("init")
def _init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write them.", show_default=False)],
) -> None:
    """Write an example market and book to edit."""
    from corrmodels_desk._example.folder import write_example

    written = write_example(folder)
    print(*written, f"\nTo price it: corrmodels price {shlex.quote(str(written[0]))}", sep="\n")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its status: 1 for bad input, 2 for bad usage and 130 after Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_: tell("warning", message)
        status = _status(sys.argv[1:] if arguments is None else list(arguments))
    if status == _INTERRUPTED:
        tell("error", "interrupted")
        if arguments is None:  # a normal exit would wait for threads that are still compiling
            os._exit(status)
    return status


def _status(arguments: list[str]) -> int:
    try:
        return typer.main.get_command(_app).main(arguments, "corrmodels", standalone_mode=False, obj=arguments) or 0
    except (KeyboardInterrupt, typer.Abort):
        return _INTERRUPTED
    except Exception as error:
        if os.environ.get("CORRMODELS_TRACEBACK"):
            raise
        if hasattr(error, "format_message"):  # Typer does not export the class of its usage errors
            tell("error", f"{error.format_message()} (see --help)")
            return _BAD_USAGE
        from corrmodels import CorrModelsError

        if isinstance(error, CorrModelsError | OSError):
            tell("error", error)
        else:
            tell("error", f"{type(error).__name__}: {error} (set CORRMODELS_TRACEBACK=1 to see where)")
        return _BAD_INPUT
