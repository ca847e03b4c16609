"""A book: trades, the models to price them under, and the settings of the run."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any

import xarray as xr

import corrmodels as cm
from corrmodels._errors import CorrModelsError
from corrmodels.simulation.seeds import resolve_seed
from corrmodels_desk._books.objects import Builder
from corrmodels_desk._context import prefixed, recorded_warnings
from corrmodels_desk._readers.market import read_market
from corrmodels_desk._results.dataset import side_by_side
from corrmodels_desk._tables.text import FilePath, check_version, parse_toml, read_toml_text, reject_unknown

BOOK_FORMAT = 1
_SETTINGS = {"run": "price", "risk": "risk", "ladder": "ladder"}
"""The tables of settings, and the function of ``corrmodels`` whose keywords each one holds."""
_NOT_SETTINGS = ("payoffs", "generator", "workers", "executor", "progress")

Progress = Callable[[str, int, int], None]
Models = Mapping[str, cm.CorrelationProcess]


@dataclass(frozen=True, eq=False, repr=False)
class Book:
    """Trades by name, and by name the models to price them under, all on one market.

    ``settings`` are keywords of ``corrmodels.price``. ``risk`` and ``ladder`` take those that they share
    with it, and then their own. Every model gets the same seed. ``text`` is the TOML that it was read from.
    """

    models: Mapping[str, cm.PathGenerator]
    trades: Mapping[str, cm.Payoff]
    _: KW_ONLY
    settings: Mapping[str, Any] = field(default_factory=dict)
    risk_settings: Mapping[str, Any] = field(default_factory=dict)
    ladder_settings: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()
    text: str = ""

    def __post_init__(self) -> None:
        if not self.models:
            raise CorrModelsError("a book needs at least one model, as [models.NAME]")
        if not self.trades:
            raise CorrModelsError("a book needs at least one trade, as [trades.NAME]")
        if not all(isinstance(generator, cm.PathGenerator) for generator in self.models.values()):
            raise CorrModelsError("each of a book's models must be a PathGenerator(market, process)")
        if any(generator.market is not self.market for generator in self.models.values()):
            raise CorrModelsError("a book's models must share one market")

    @property
    def market(self) -> cm.Market:
        return next(iter(self.models.values())).market

    def price(self, *, progress: Progress | None = None, **options: Any) -> xr.Dataset:
        """``price`` and ``stderr`` by ``model`` and ``payoff``. ``options`` override the book's settings.

        ``progress`` is called with a model's name, its paths done and its paths in all.
        """
        return self._run(cm.price, options, progress)

    def risk(self, *, progress: Progress | None = None, **options: Any) -> xr.Dataset:
        """What ``corrmodels.risk`` gives, by ``model``. The arguments are those of ``price``."""
        return self._run(cm.risk, {**self.risk_settings, **options}, progress)

    def ladder(self, *, progress: Progress | None = None, **options: Any) -> xr.Dataset:
        """What ``corrmodels.ladder`` gives, by ``model``. The arguments are those of ``price``."""
        return self._run(cm.ladder, {**self.ladder_settings, **options}, progress)

    def _run(self, job: Callable[..., xr.Dataset], given: dict[str, Any], progress: Progress | None) -> xr.Dataset:
        options = {key: value for key, value in self.settings.items() if key in _keywords(job)} | given
        options["seed"] = resolve_seed(options.get("seed"))
        results = {}
        for name, generator in self.models.items():
            report = functools.partial(progress, name) if progress else None
            where = f"under the model {name!r}"
            with prefixed(where), recorded_warnings(where) as warnings:
                result = job(dict(self.trades), generator, progress=report, **options)
            results[name] = result.assign_attrs(warnings="\n".join(warnings))
        return side_by_side(results, [*self.market.notes, *self.notes])

    def __repr__(self) -> str:
        return f"Book(models={list(self.models)}, {len(self.trades)} trades, on {self.market!r})"


def read_book(path: FilePath, market: cm.Market | None = None, *, models: Models | None = None) -> Book:
    """The book in a TOML file. ``market`` and ``models`` take the place of those that it names."""
    return build_book(read_toml_text(Path(path)), Path(path), market, models)


def build_book(text: str, source: Path, market: cm.Market | None, models: Models | None) -> Book:
    """The book in ``text``, whose other files are beside ``source``."""
    terms = parse_toml(text, source)
    tables = _checked_tables(terms, source)
    if market is None:
        if not isinstance(terms.get("market"), str):
            raise CorrModelsError(
                f'{source} names no market; add market = "its folder" at its top, or give one with --market'
            )
        market = read_market(source.parent / terms["market"].replace("\\", "/"))
    if not isinstance(market, cm.Market):
        raise CorrModelsError(f"market must be a Market, as read_market gives, not {market!r}")
    builder = Builder(market, source.parent)
    if models:
        generators = _each("the model", models, functools.partial(cm.PathGenerator, market))
    else:
        generators = _each(f"{source}, model", tables["models"], builder.model)
    trades = _each(f"{source}, trade", tables["trades"], builder.trade)
    with prefixed(str(source)):
        return Book(
            generators,
            trades,
            settings=tables["run"],
            risk_settings=tables["risk"],
            ladder_settings=tables["ladder"],
            notes=list(dict.fromkeys(builder.notes)),
            text=text,
        )


def _checked_tables(terms: Mapping[str, Any], source: Path) -> dict[str, Any]:
    tables = {key: terms.get(key, {}) for key in (*_SETTINGS, "models", "trades")}
    check_version(terms.get("format_version", 1), BOOK_FORMAT, str(source))
    reject_unknown(terms, ("format_version", "market", *tables), str(source))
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
            if not name.strip() or not " ".join(name.split()).isprintable():
                raise CorrModelsError("its name must be printable text")
            built[name] = build(table)
    return built


def _keywords(job: Callable[..., Any]) -> list[str]:
    return [name for name in inspect.signature(job).parameters if name not in _NOT_SETTINGS]
