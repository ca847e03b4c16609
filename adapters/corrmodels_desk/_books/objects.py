"""A book's tables as processes, schemes and payoffs, by their constructors' signatures."""

import inspect
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import corrmodels as cm
from corrmodels import CorrModelsError
from corrmodels.toolkit import checked_correlation, listing, number, one_of, per_asset
from corrmodels_desk._books.classes import (
    arguments_of,
    class_named,
    is_own_argument,
    parts,
    payoffs,
    processes,
    schemes,
)
from corrmodels_desk._books.schedule import holds_times, times, trade_times
from corrmodels_desk._context import prefixed
from corrmodels_desk._readers.correlation import among, read_correlation
from corrmodels_desk._readers.history import read_fixings
from corrmodels_desk._tables.settings import SETTING_NAMES
from corrmodels_desk._tables.text import reject_unknown

_CORRELATIONS = ("matrix", "x0", "c", "base")


@dataclass(frozen=True)
class Builder:
    """Builds for ``market``. Files are named relative to ``folder``."""

    market: cm.Market
    folder: Path
    calendar: Any = None
    notes: list[str] = field(default_factory=list)
    _closes: dict[str, pd.DataFrame | CorrModelsError] = field(default_factory=dict)

    def model(self, table: Any) -> cm.PathGenerator:
        terms = dict(_as_table(table))
        scheme, dt = terms.pop("scheme", None), terms.pop("dt", None)
        if scheme is not None:
            scheme = self._build({"type": scheme} if isinstance(scheme, str) else scheme, schemes(), "scheme")
        if "file" in terms:
            reject_unknown(terms, ("file", "scheme", "dt"), "it")
            process = cm.load_model(self._path(terms["file"]))
        elif "fit" in terms:
            process = self._fitted(terms)
        else:
            process = self._build(terms, processes(), "type", ("scheme", "dt"))
        return cm.PathGenerator(self.market, process, scheme, dt)

    def _fitted(self, terms: Mapping[str, Any]) -> cm.CorrelationProcess:
        """Fitted to the index's smile as the book is read, on one thread since no run has named its workers yet."""
        reject_unknown(terms, ("fit", "maturity", "base", "n_paths", "seed", "scheme", "dt"), "it")
        one_of(terms["fit"], "fit", ("particle",))
        if "maturity" not in terms:
            raise CorrModelsError("a fit needs a maturity, after which it prices nothing")
        given = {"seed": 1} | {key: value for key, value in terms.items() if key != "fit"}
        options: dict[str, Any] = {
            key: self._parameter(cm.BlendedCorrelation, key, value, "") for key, value in given.items()
        }
        return cm.calibration.particle(self.market, **options, workers=1).process

    def trade(self, table: Any) -> cm.Payoff:
        return self._build(table, payoffs(), "type")

    def _build(
        self, table: Any, kinds: Mapping[str, type], what: str, other_keys: tuple[str, ...] = (), role: str = ""
    ) -> Any:
        """``role`` is the argument that a record's ``values`` stand for."""
        terms = dict(_as_table(table))
        if "type" not in terms:
            raise CorrModelsError(f"it needs a type: one of {listing(kinds, most=40)}")
        kind = class_named(terms.pop("type"), what, kinds)
        defaults = arguments_of(kind)
        for key in defaults.keys() & set(other_keys):
            raise CorrModelsError(f"in a book, {key} is the simulation's; rename that argument of {kind.__name__}")
        reject_unknown(terms, [*defaults, *other_keys], kind.__name__)
        if lacking := [key for key, value in (defaults | terms).items() if value is inspect.Parameter.empty]:
            raise CorrModelsError(f"{kind.__name__} needs {listing(lacking)}")
        try:
            if not issubclass(kind, cm.Payoff):
                return kind(**{key: self._parameter(kind, key, value, role) for key, value in terms.items()})
            needs_start = "start_date" in defaults and (defaults | terms).get("relative", True)
            arguments = {key: self._term_of_trade(key, value) for key, value in terms.items()}
            return kind(**arguments | trade_times(kind, terms, self.market.date, needs_start, self.calendar))
        except CorrModelsError:
            raise
        except (TypeError, ValueError, AttributeError, LookupError) as error:
            raise CorrModelsError(f"a value is of the wrong kind for {kind.__name__}: {error}") from error

    def _parameter(self, kind: type, key: str, value: Any, role: str) -> Any:
        if key == "x0" and getattr(kind, "family", None) == "Wishart" and not isinstance(value, list):
            return self._covariance(value)
        if holds_times(key):
            given = times(value, self.market.date, key)
            if isinstance(given, list):
                return [self.market.time(time, key) for time in given]
            return self.market.time(given, key)
        if isinstance(value, Mapping) and isinstance(value.get("type"), str):
            with prefixed(key):
                return self._build(value, parts(), "type", role=key)
        if isinstance(value, Mapping) and str(value.get("file")).lower().endswith(".json"):
            reject_unknown(value, ["file"], key)
            return cm.load_model(self._path(value["file"]))
        if is_own_argument(kind, key):
            is_market = value == "market" and not isinstance(arguments_of(kind).get(key), str)
            is_file = isinstance(value, Mapping) and "file" in value
            return self._matrix(value, key) if is_market or is_file else value
        if key == "values" and role in _CORRELATIONS and isinstance(value, list):
            return [self._matrix(item, role) for item in value]
        return self._matrix(value, key) if key in _CORRELATIONS else value

    def _matrix(self, value: Any, key: str) -> Any:
        """From a number for every pair, ``"market"``, a file, or rows in the order of the market's assets."""
        with prefixed(key):
            if isinstance(value, Mapping):
                matrix = read_correlation(self._file(value), **_settings(value))
                return among(matrix, list(self.market.names), self.notes)
            if isinstance(value, list):
                return value
            if not isinstance(value, str):
                return cm.equicorrelation(self.market.dim, value)
            if value.strip().lower() != "market":
                raise CorrModelsError(
                    f'{value!r} is not a matrix; give a number, "market", rows, or {{ file = "..." }}'
                )
            if self.market.correlation is None:
                raise CorrModelsError("the market has no correlation matrix; give it one, or give a number here")
            return self.market.correlation

    def _covariance(self, table: Any) -> Any:
        if not isinstance(table, Mapping) or table.keys() != {"correlation", "vols"}:
            raise CorrModelsError('x0 is a covariance matrix; give rows, or { correlation = "market", vols = 0.2 }')
        matrix = self._matrix(table["correlation"], "x0.correlation")
        vols = per_asset(table["vols"], self.market.names, "x0.vols")
        for vol in vols:
            number(vol, "each of x0.vols (a decimal: 0.2 for 20%)", low=0, high=5)
        return checked_correlation(matrix, "x0.correlation")[0] * np.outer(vols, vols)

    def _term_of_trade(self, key: str, value: Any) -> Any:
        if key == "fixings" and isinstance(value, Mapping) and "file" in value:
            closes = self._read_once(self._file(value), _settings(value))
            spelling = {name.casefold(): name for name in (*self.market.names, self._index_name)}
            return closes.rename(columns=lambda name: spelling.get(name.casefold(), name))
        if key == "fixings" and isinstance(value, Mapping):
            return {times(day, self.market.date, "a date in fixings"): prices for day, prices in value.items()}
        if key == "benchmark" and value in ("index", self._index_name) and value not in self.market.names:
            return None
        if key in ("trigger", "strike") and value == "none":  # TOML has no None
            return None
        if key == "assets" and isinstance(value, list) and not all(isinstance(name, str) for name in value):
            raise CorrModelsError("assets must be names in quotation marks")
        return _pairs(value) if key in ("pairs", "first", "second") else value

    def _read_once(self, path: Path, settings: Mapping[str, Any]) -> pd.DataFrame:
        key = repr((path, sorted(settings.items())))
        if key not in self._closes:
            try:
                self._closes[key] = read_fixings(path, **settings)
            except CorrModelsError as error:
                self._closes[key] = error
        if isinstance(closes := self._closes[key], CorrModelsError):
            raise closes
        self.notes.extend(closes.attrs["notes"])
        return closes

    @property
    def _index_name(self) -> str:
        return self.market.index.name if self.market.index else "index"

    def _file(self, table: Mapping[str, Any]) -> Path:
        reject_unknown(table, ("file", *SETTING_NAMES), "it")
        return self._path(table.get("file"))

    def _path(self, name: Any) -> Path:
        if not isinstance(name, str):
            raise CorrModelsError(f"file must be a file's name, not {name!r}")
        return beside(self.folder, name)


def beside(folder: Path, name: str) -> Path:
    """A file that a book names, with either kind of slash."""
    return folder / name.replace("\\", "/")


def named_files(value: Any) -> Iterator[Any]:
    """The value of every ``file`` key, at any depth."""
    if isinstance(value, Mapping):
        if "file" in value:
            yield value["file"]
        value = list(value.values())
    for item in value if isinstance(value, list) else ():
        yield from named_files(item)


def _as_table(value: Any) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise CorrModelsError(f"it must be a table of keys and values, not {value!r}")
    return value


def _settings(table: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key != "file"}


def _pairs(value: Any) -> Any:
    """TOML has no tuples, so weighted pairs are written ``[[first, second, weight], ...]``."""
    if not isinstance(value, list) or not all(isinstance(item, list) for item in value):
        return tuple(value) if isinstance(value, list) else value
    if all(len(item) == 3 and np.isscalar(item[0]) and np.isscalar(item[1]) for item in value):
        weighted = {(first, second): weight for first, second, weight in value}
        if len(weighted) < len(value):
            raise CorrModelsError("a pair is given twice")
        return weighted
    return [tuple(item) for item in value]
