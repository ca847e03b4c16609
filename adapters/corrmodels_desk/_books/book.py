"""A book: trades, the models to price them under, and the settings of the run."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path
from typing import Any

import xarray as xr

import corrmodels as cm
from corrmodels import CorrModelsError
from corrmodels.toolkit import flag, listing, one_of, resolve_seed
from corrmodels_desk._books.basis import wide_basis
from corrmodels_desk._books.failures import Trades, called_away, matured, without_failures
from corrmodels_desk._books.netting import netting
from corrmodels_desk._books.objects import Builder, beside, named_files
from corrmodels_desk._books.schedule import calendar_named
from corrmodels_desk._books.trades import check_name, checked_tags, read_trades
from corrmodels_desk._context import prefixed, recorded_warnings
from corrmodels_desk._inputs import declare_input
from corrmodels_desk._readers.market import read_market
from corrmodels_desk._results.dataset import side_by_side, with_every_trade, with_format, with_remarks
from corrmodels_desk._results.differences import with_differences
from corrmodels_desk._results.totals import by_tag, with_lacks, with_totals
from corrmodels_desk._tables.text import FilePath, check_version, parse_toml, read_toml_text, reject_unknown

BOOK_FORMAT = 1
_SETTINGS = {"run": "price", "risk": "risk", "ladder": "ladder"}
"""The tables of settings, and the function of ``corrmodels`` whose keywords each one holds."""
_NOT_SETTINGS = ("payoffs", "generator", "workers", "executor", "progress", "batch_errors")

Progress = Callable[[str, int, int], None]
Models = Mapping[str, cm.CorrelationProcess]


@dataclass(frozen=True, eq=False, repr=False)
class Book:
    """Trades by name, and by name the models to price them under, all on one market.

    ``settings`` are keywords of ``corrmodels.price``. ``risk`` and ``ladder`` take those that they share
    with it, and then their own. Every model gets the same seed. ``text`` is the TOML that it was read from.
    ``tags`` gives trades' tags, by which figures are totalled. ``unread`` gives why a trade could not be read.
    """

    models: Mapping[str, cm.PathGenerator]
    trades: Mapping[str, cm.Payoff]
    _: KW_ONLY
    settings: Mapping[str, Any] = field(default_factory=dict)
    risk_settings: Mapping[str, Any] = field(default_factory=dict)
    ladder_settings: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()
    text: str = ""
    tags: Mapping[str, Sequence[str] | None] = field(default_factory=dict)
    unread: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.models:
            raise CorrModelsError("a book needs at least one model, as [models.NAME]")
        if not self.trades:
            raise CorrModelsError("a book needs at least one trade, as [trades.NAME]")
        if not all(isinstance(generator, cm.PathGenerator) for generator in self.models.values()):
            raise CorrModelsError("each of a book's models must be a PathGenerator(market, process)")
        if any(generator.market is not self.market for generator in self.models.values()):
            raise CorrModelsError("a book's models must share one market")
        tags = {}
        for name, own in self.tags.items():
            with prefixed(f"the trade {name!r}"):
                tags[name] = None if own is None and name in self.unread else checked_tags(own)
        object.__setattr__(self, "tags", tags)

    @property
    def market(self) -> cm.Market:
        return next(iter(self.models.values())).market

    def price(
        self, *, progress: Progress | None = None, totals: bool | None = None, errors: str = "raise", **options: Any
    ) -> xr.Dataset:
        """``price`` and ``stderr`` by ``model`` and ``payoff``. ``options`` override the book's settings.

        Several models also get ``difference`` and ``difference_stderr``, from the first of constant correlation
        or else from the first. ``progress`` is called with a model's name, its paths done and its paths in all.

        ``totals``, by default if any trade has tags, adds ``total`` and ``total_stderr`` by ``model`` and ``tag``,
        where ``"all"`` is the whole book. Their errors, like those of differences, come from batches of paths.

        With ``errors="report"``, a trade that fails is NaN, with its cause in ``failure`` and its name in
        ``total_lacks``, and one that has matured is 0, with a ``note``. A model or a setting that fails is still
        raised, as is a book of which nothing can be priced.
        """
        totals = self._has_totals(totals)
        if len(self.models) == 1 and not totals:
            return _run(self, cm.price, options, progress, errors)
        prices = _run(self, cm.price, options | {"batch_errors": True}, progress, errors)
        prices = with_format(with_totals(prices, self.tags)) if totals else prices
        if len(self.models) > 1:
            return with_differences(prices)
        return prices if options.get("batch_errors") else prices.drop_dims("batch")

    def _has_totals(self, totals: bool | None) -> bool:
        return any(self.tags.values()) if totals is None else flag(totals, "totals")

    def risk(
        self, *, progress: Progress | None = None, totals: bool | None = None, errors: str = "raise", **options: Any
    ) -> xr.Dataset:
        """What ``corrmodels.risk`` gives, by ``model``. The arguments are those of ``price``.

        Totals are ``total``, ``total_delta`` and so on, each netted path by path. With ``net=True`` no figure is by
        ``payoff``, and the trades that failed are left out.
        """
        options, names = {**self.risk_settings, **options}, [*self.trades, *self.unread]
        tags = by_tag(names, self.tags) if self._has_totals(totals) else {}
        members = {tag: {names[k] for k in held} for tag, held in tags.items()}
        found = _run(self, netting(flag(options.pop("net", False), "net"), members), options, progress, errors)
        return with_format(with_lacks(found, self.tags)) if tags else found

    def ladder(self, *, progress: Progress | None = None, errors: str = "raise", **options: Any) -> xr.Dataset:
        """What ``corrmodels.ladder`` gives, by ``model``. The arguments are those of ``price``, without ``totals``.

        Unless it has a ``hold`` of its own, it takes that of the book's risk.
        """
        hold = {"hold": self.risk_settings.get("hold", "model")}
        return _run(self, cm.ladder, {**hold, **self.ladder_settings, **options}, progress, errors)

    def cash_flows(self, *, progress: Progress | None = None, errors: str = "raise", **options: Any) -> xr.Dataset:
        """What ``corrmodels.cash_flows`` gives, by ``model``. The arguments are those of ``ladder``."""
        flows = _run(self, cm.cash_flows, options, progress, errors)
        if "note" not in flows.coords:
            return flows
        events = [name for name in flows.data_vars if str(name).startswith(("event", "knock_in"))]
        return flows.assign(flows[events].where(flows["note"] == ""))  # a matured trade's past is not replayed

    def solve(
        self, trade: str | None, term: str, target: float, *, progress: Progress | None = None, **options: Any
    ) -> xr.Dataset:
        """What ``corrmodels.solve`` gives for one trade, by ``model``. None stands for the book's only trade."""
        if trade and trade in self.unread:
            raise CorrModelsError(self.unread[trade])
        if trade is None and len(self.trades) + len(self.unread) > 1:
            raise CorrModelsError(
                f"name the trade to solve, with --trade: one of {listing([*self.trades, *self.unread])}"
            )
        name = next(iter(self.trades)) if trade is None else one_of(trade, "the trade", self.trades)

        @functools.wraps(cm.solve)
        def job(trades: Mapping[str, cm.Payoff], generator: cm.PathGenerator, **options: Any) -> xr.Dataset:
            with prefixed(f"the trade {name!r}"):
                return cm.solve(trades[name], term, target, generator, **options).expand_dims(payoff=[name])

        return _run(with_only(self, [name]), job, options, progress)

    def __repr__(self) -> str:
        return f"Book(models={list(self.models)}, {len(self.trades)} trades, on {self.market!r})"


def with_only(book: Book, names: Sequence[str]) -> Book:
    """The book of these trades alone, without those that could not be read."""
    tags = {name: own for name, own in book.tags.items() if name in names}
    return replace(book, trades={name: book.trades[name] for name in names}, tags=tags, unread={})


def _run(
    book: Book, job: Callable[..., xr.Dataset], given: dict[str, Any], progress: Progress | None, errors: str = "raise"
) -> xr.Dataset:
    reports = _reports(errors)
    if book.unread and not reports:
        raise CorrModelsError(next(iter(book.unread.values())))
    options = {key: value for key, value in book.settings.items() if key in _keywords(job)} | given
    options["seed"] = resolve_seed(options.get("seed"))
    over = matured(book.trades, book.market) if reports else {}
    live = {name: trade for name, trade in book.trades.items() if name not in over}
    names, results, failures = [*book.trades, *book.unread], {}, {}
    for name, generator in book.models.items():
        where = f"under the model {name!r}"
        report = functools.partial(progress, name) if progress else None
        run = functools.partial(_recorded, job, generator, options | {"progress": report}, where)
        with prefixed(where):
            result, failed = without_failures(run, live, generator) if reports else (run(live), {})
        results[name], failures[name] = with_every_trade(result, names, over), failed
    if not over and all(len(failed) == len(live) for failed in failures.values()):
        causes = [f"under the model {name!r}: {cause}" for name in failures for cause in failures[name].values()]
        raise CorrModelsError("; ".join([*book.unread.values(), *causes[: len(live)]]))
    first = next(iter(book.models))
    ended = over | called_away(live, results[first], book.models[first]) if reports else {}
    priced = [trade for name, trade in live.items() if any(name not in failed for failed in failures.values())]
    notes = [*book.market.notes, *book.notes, *wide_basis(priced, book.market)]
    combined = side_by_side(results, notes + [f"the trade {name!r} {note}" for name, note in ended.items()])
    tags = {name: ", ".join(own or ()) for name, own in book.tags.items()}
    return with_remarks(combined, tags, over, [{**book.unread, **failed} for failed in failures.values()])


def _reports(errors: str) -> bool:
    return one_of(errors, "errors", ("raise", "report")) == "report"


def _recorded(
    job: Callable[..., xr.Dataset], generator: cm.PathGenerator, options: Mapping[str, Any], where: str, trades: Trades
) -> xr.Dataset:
    with recorded_warnings(where) as warnings:
        result = job(dict(trades), generator, **options)
    return result.assign_attrs(warnings="\n".join(warnings))


def read_book(
    path: FilePath, market: cm.Market | None = None, *, models: Models | None = None, errors: str = "raise"
) -> Book:
    """The book in a TOML file. ``market`` and ``models`` take the place of those that it names.

    With ``errors="report"``, a trade that cannot be read goes to the book's ``unread``.
    """
    return build_book(read_toml_text(Path(path)), Path(path), market, models, _reports(errors))


def build_book(text: str, source: Path, market: cm.Market | None, models: Models | None, reports: bool = False) -> Book:
    """The book in ``text``, whose other files are beside ``source``."""
    terms = parse_toml(text, source)
    tables = _checked_tables(terms, source)
    for name in [terms.get("market"), *named_files(tables)]:  # even those that this run replaces with others
        if isinstance(name, str):
            declare_input(beside(source.parent, name))
    if market is None:
        if not isinstance(terms.get("market"), str):
            raise CorrModelsError(
                f'{source} names no market; add market = "its folder" at its top, or give one with --market'
            )
        market = read_market(beside(source.parent, terms["market"]))
    if not isinstance(market, cm.Market):
        raise CorrModelsError(f"market must be a Market, as read_market gives, not {market!r}")
    builder = Builder(market, source.parent, terms.get("calendar"))
    if models:
        generators = _each("the model", models, functools.partial(cm.PathGenerator, market))
    else:
        generators = _each(f"{source}, model", tables["models"], builder.model)
    trades, tags, unread = read_trades(f"{source}, trade", tables["trades"], builder.trade, reports)
    if unread and not trades:
        raise CorrModelsError("; ".join(unread.values()))
    with prefixed(str(source)):
        return Book(
            generators,
            trades,
            settings=tables["run"],
            risk_settings=tables["risk"],
            ladder_settings=tables["ladder"],
            notes=list(dict.fromkeys(builder.notes)),
            text=text,
            tags=tags,
            unread=unread,
        )


def _checked_tables(terms: Mapping[str, Any], source: Path) -> dict[str, Any]:
    tables = {key: terms.get(key, {}) for key in (*_SETTINGS, "models", "trades")}
    check_version(terms.get("format_version", 1), BOOK_FORMAT, str(source))
    reject_unknown(terms, ("format_version", "market", "calendar", *tables), str(source))
    if "calendar" in terms:
        calendar_named(terms["calendar"], f"the calendar of {source}")
    for key, table in tables.items():
        heading = f"[{key}]" if key in _SETTINGS else f"[{key}.NAME]"
        if not isinstance(table, Mapping):
            raise CorrModelsError(f"{key} in {source} must be written as {heading}, in single brackets")
        if table and key in _SETTINGS:
            reject_unknown(table, _keywords(getattr(cm, _SETTINGS[key])), f"{heading} in {source}")
    return tables


def _each(place: str, tables: Mapping[str, Any], build: Callable[[Any], Any]) -> dict[str, Any]:
    built = {}
    for name, table in tables.items():
        with prefixed(f"{place} {name!r}"):
            check_name(name)
            built[name] = build(table)
    return built


def _keywords(job: Callable[..., Any]) -> list[str]:
    return [name for name in inspect.signature(job).parameters if name not in _NOT_SETTINGS]
