"""The command ``corrmodels``. The numerics load only when a command runs, so that help comes at once."""

import atexit
import enum
import gc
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
_OBJECTS_BETWEEN_COLLECTIONS = 50_000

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
_Workers = Annotated[int | None, _option("--workers", "N", "Threads; by default, every usable core.")]
_Scheduler = Annotated[str | None, _option("--scheduler", "ADDRESS", "Run on the Dask cluster at this address.")]
_Json = Annotated[bool, _option("--json", None, "Print JSON in place of tables.")]
_Out = Annotated[Path | None, _option("--out", "FILE", "Also write the results, as .csv, .xlsx, .nc or .json.")]
_Report = Annotated[Path | None, _option("--report", "FILE.html", "Also write a page of tables and plots.")]


class _Method(enum.StrEnum):
    PARTICLE = "particle"
    PARAMETRIC = "parametric"
    IMPLIED_CONSTANT = "implied-constant"


def _plug_in(context: typer.Context, paths: list[Path] | None) -> None:
    if paths:
        from corrmodels_desk._commands.plugins import plugged_in

        context.with_resource(plugged_in([Path(path) for path in paths]))


_FIGURES_HELP = "all, or some of delta, gamma, vega, correlation_risk, theta, rho, dividend_risk and cross_gamma."
_PLUGIN_HELP = "Run this file, and register its processes and payoffs. Repeat it for more."


@_app.callback(invoke_without_command=True)
def _start(
    context: typer.Context,
    version: Annotated[bool, _option("--version", None, "Print the version.")] = False,
    plugin: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE.py", help=_PLUGIN_HELP, show_default=False, expose_value=False, callback=_plug_in),
    ] = None,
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
    index_vol: Annotated[
        str | None, _option("--index-vol-shifts", "LIST", "A ladder of moves in the index's vols, with --hold.")
    ] = None,
    hold: Annotated[
        str | None, _option("--hold", "WHAT", "What stays fixed: model, or implied vols by strike or moneyness.")
    ] = None,
    figures: Annotated[str | None, _option("--figures", "LIST", _FIGURES_HELP)] = None,
    buckets: Annotated[bool | None, _option("--buckets/--no-buckets", None, "Add vega by expiry and strike.")] = None,
    net: Annotated[bool | None, _option("--net/--no-net", None, "Give the book as one position.")] = None,
    totals: Annotated[bool | None, _option("--totals/--no-totals", None, "Add totals, overall and by tag.")] = None,
    paths: _Paths = None,
    seed: _Seed = None,
    workers: _Workers = None,
    scheduler: _Scheduler = None,
    as_json: _Json = False,
    out: _Out = None,
    report: _Report = None,
) -> None:
    """A book's Greeks, correlation risk and ladders."""
    from corrmodels_desk._commands.pricing import Request, risk

    request = Request(book, market, models or [], paths, seed, workers, scheduler, as_json, out, report, context.obj)
    shifts = {"spot": spot, "vol": vol, "index_vol": index_vol, "correlation": correlation}
    extras = {name: "all" for name, is_wanted in (("pairs", pairs), ("parameters", parameters)) if is_wanted}
    risk(request, shifts, hold, figures, buckets=buckets, net=net, totals=totals, **extras)


@_app.command("cash-flows")
def _cash_flows(
    context: typer.Context,
    book: _Book = None,
    market: _Market = None,
    models: _Models = None,
    paths: _Paths = None,
    seed: _Seed = None,
    workers: _Workers = None,
    scheduler: _Scheduler = None,
    as_json: _Json = False,
    out: _Out = None,
    report: _Report = None,
) -> None:
    """A book's expected cash by date, and its notes' calls, knock-ins and lives."""
    from corrmodels_desk._commands.structuring import Request, cash_flows

    cash_flows(Request(book, market, models or [], paths, seed, workers, scheduler, as_json, out, report, context.obj))


@_app.command("solve")
def _solve(
    context: typer.Context,
    term: Annotated[str, _option("--term", "NAME", "The term to solve for, such as coupon or trigger[0].")],
    target: Annotated[float, _option("--target", "PRICE", "The price to reach, which counts the notional.")],
    book: _Book = None,
    trade: Annotated[str | None, _option("--trade", "NAME", "The trade, if the book has several.")] = None,
    bounds: Annotated[str | None, _option("--bounds", "LOW,HIGH", "Where to look.")] = None,
    shift: Annotated[bool, _option("--shift", None, "Move a list of values in parallel, not in proportion.")] = False,
    market: _Market = None,
    models: _Models = None,
    paths: _Paths = None,
    seed: _Seed = None,
    workers: _Workers = None,
    scheduler: _Scheduler = None,
    as_json: _Json = False,
    out: _Out = None,
    report: _Report = None,
) -> None:
    """The coupon, barrier or strike that gives a trade a target price."""
    from corrmodels_desk._commands.structuring import Request, solve

    request = Request(book, market, models or [], paths, seed, workers, scheduler, as_json, out, report, context.obj)
    solve(request, trade, term, target, bounds, shift)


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
    history: Annotated[
        Path | None, _option("--history", "FILE", "Daily closes: the base is a common factor over MRC, fitted to them.")
    ] = None,
) -> None:
    """Fit a model to the index's smile."""
    from corrmodels_desk._commands.calibrating import Request, calibrate

    calibrate(Request(market, method.value, maturity, base, paths, seed, workers, as_json, out, plot, dropped, history))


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
    if arguments is None:  # the process is ours, and its imports make many objects that are no garbage
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_: tell("warning", message)
        status = _status(sys.argv[1:] if arguments is None else list(arguments))
    if status == _INTERRUPTED:
        tell("error", "interrupted")
        if arguments is None:  # a normal exit would wait for threads that are still compiling
            os._exit(status)
    return status


def _with_plugins(group: Any) -> Any:
    """Every command takes ``--plugin``."""
    for command in group.commands.values():
        command.params += [option for option in group.params if "--plugin" in option.opts]
    return group


def _status(arguments: list[str]) -> int:
    try:
        group = _with_plugins(typer.main.get_command(_app))
        return group.main(arguments, "corrmodels", standalone_mode=False, obj=arguments) or 0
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
