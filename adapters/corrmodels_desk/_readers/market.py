"""A whole market from a folder of tables, or from one workbook."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from corrmodels import Asset, CorrModelsError, LocalVol, Market, nearest_correlation
from corrmodels.calibration import SurfaceFit, fit_surfaces
from corrmodels.toolkit import (
    Array,
    NominalLevel,
    check_one_day,
    listing,
    with_dividend_notes,
    with_forwards,
    year_fraction,
)
from corrmodels_desk._context import prefixed
from corrmodels_desk._readers import carry
from corrmodels_desk._readers.assets import Listing, read_listings
from corrmodels_desk._readers.correlation import among, correlation_matrix, require_valid
from corrmodels_desk._readers.curves import read_rates, read_yields
from corrmodels_desk._readers.heston import read_variances
from corrmodels_desk._readers.market_files import MarketFiles
from corrmodels_desk._readers.quote_terms import exercise_styles, implying_forwards, only_vols, stated_forwards
from corrmodels_desk._readers.strikes import Quotes
from corrmodels_desk._readers.vols import local_vol_points, price_quotes, vol_quotes
from corrmodels_desk._tables.text import FilePath

_VOL_TABLES = {"local_vols": local_vol_points, "implied_vols": vol_quotes, "option_prices": price_quotes}
_LOWEST_LOCAL_VOL = 0.01
_DIAGONAL_SLACK = 0.01


def read_market(path: FilePath, **terms: Any) -> Market:
    """The market in a folder of tables, or in a workbook with a sheet for each.

    Implied vols and option prices are fitted with arbitrage-free surfaces; ``surface_errors`` and
    ``dropped_quotes`` say how well, and ``Market.notes`` what else was left out. ``terms`` take the place of
    keys in ``market.toml``, such as ``horizon="2Y"``, ``exercise="american"`` or ``forwards="implied"``.
    """
    files = MarketFiles(Path(path), terms)
    listings, index = read_listings(files)
    discount, listings = read_rates(files, read_yields(files, listings))
    spots = {name: row.spot for name, row in listings.items()}
    forwards = carry.read_forwards(files.sheet("forwards"), files.date, spots) if "forwards" in files else {}
    assets = _carried_assets(files, listings, forwards)
    sources = {name: "the column vol" for name, row in listings.items() if row.vol is not None}
    quoted = {}
    for table, name, rows, quotes in _vol_rows(files, assets):
        if sources.setdefault(name, table) != table:
            raise CorrModelsError(f"{files.path} has vols for {name} in both {sources[name]} and {table}; keep one")
        row = listings[name]
        if name not in forwards and (levels := stated_forwards(name, row.spot, rows, quotes.sheet.source, files.notes)):
            assets[name] = with_forwards(assets[name], levels, row.carry)
        rows = rows.assign(strike=_levels(assets[name], rows, quotes))
        if table == "local_vols":
            assets[name] = dataclasses.replace(assets[name], vol=_local_vol(name, rows, quotes))
        else:
            quoted[name] = only_vols(files, rows) if table == "implied_vols" else rows
    variances = read_variances(files, list(assets), sources) if "heston" in files else {}
    if lacking := [name for name in assets if name not in sources and name != index]:
        raise CorrModelsError(
            f"{files.path} has no vols for {listing(lacking)}; give them in {', '.join(_VOL_TABLES)}, "
            "or a column vol of assets"
        )
    styles, implied = exercise_styles(files, quoted, index), implying_forwards(files, quoted, forwards)
    if undated := [name for name in implied if styles[name] == "american" and not assets[name].dividends]:
        files.notes.append(f"early exercise of {listing(undated)} was valued as if any dividends were a steady yield")
    with prefixed(str(files.path)):
        assets |= _fitted(files, listings, assets, quoted, styles, implied)
        assets |= {name: dataclasses.replace(assets[name], **terms) for name, terms in variances.items()}

    own = assets[index] if index else None
    if index and index not in sources:
        own = _index_without_vols(assets[index], listings[index], forwards.get(index, {}))
    members = [name for name in assets if name != index]
    files.notes[:] = with_dividend_notes(files.notes, list(assets.values()))
    correlation = _correlation(files, members) if "correlation" in files else None
    with prefixed(str(files.path)):
        return Market(
            [assets[name] for name in members],
            discount,
            weights=[listings[name].weight for name in members],
            date=files.date,
            index=own,
            index_level=listings[index].spot if index else NominalLevel(100),
            correlation=correlation,
            notes=files.notes,
            variance_correlation=files.variance_correlation,
        )


def _index_without_vols(asset: Asset, row: Listing, forwards: dict[float, float]) -> Asset | None:
    """For its forward, as far as that is stated. A level alone says nothing of the members' dividends."""
    if row.has_yield or asset.dividends:
        return asset
    return dataclasses.replace(asset, horizon=min(max(forwards), asset.horizon)) if forwards else None


def _carried_assets(
    files: MarketFiles, listings: dict[str, Listing], forwards: dict[str, dict[float, float]]
) -> dict[str, Asset]:
    """Assets with their forwards and any flat vol; the vols from other tables come later."""
    dividends = {}
    if "dividends" in files:
        dividends = carry.read_dividends(files.sheet("dividends"), files.date, list(listings), files.notes)
    assets = {}
    for name, row in listings.items():
        with prefixed(f"{files.path}, {name}"):
            asset = Asset(
                name,
                row.spot,
                row.carry,
                LocalVol.flat(row.vol or 0.0),
                dividends=dividends.get(name, ()),
                quanto=row.quanto,
                horizon=files.horizon or np.inf,
            )
            asset = with_forwards(asset, forwards.get(name, {}), row.carry)
            assets[name] = dataclasses.replace(asset, vol_is_implied=files.vol_is_implied and row.vol is not None)
    return assets


def _vol_rows(files: MarketFiles, assets: dict[str, Asset]) -> Iterator[tuple[str, str, pd.DataFrame, Quotes]]:
    """For each table of vols and each name in it, its rows with ``time``."""
    for table, read in _VOL_TABLES.items():
        if table not in files:
            continue
        quotes = read(files.sheet(table), files.date, list(assets))
        files.notes += [f"{quotes.sheet.source}: {note}" for note in quotes.notes]
        if "name" not in quotes.frame and len(assets) > 1:
            raise CorrModelsError(f"{quotes.sheet.source} needs a column of names, as the market has several")
        unread = quotes.sheet.settings.remedy("columns.as_of", "")
        check_one_day(quotes.frame, f"the quotes in {quotes.sheet.source}", files.date, unread)
        times = {when: year_fraction(when, files.date, "expiry") for when in quotes.frame["expiry"].unique()}
        frame = quotes.frame.assign(time=quotes.frame["expiry"].map(times).astype(float), cell=quotes.strikes)
        frame = frame.drop(columns="as_of", errors="ignore")
        if "name" not in frame:
            frame.insert(0, "name", next(iter(assets)))
        for name, rows in frame.groupby("name", sort=False):
            yield table, str(name), rows, quotes


def _levels(asset: Asset, rows: pd.DataFrame, quotes: Quotes) -> Array:
    sheet, strikes, basis = quotes.sheet, rows["strike"].to_numpy(), quotes.basis
    forwards = asset.forward(rows["time"].to_numpy())
    cell, remedy = rows["cell"].iloc[0], sheet.settings.remedy("strikes", "absolute", "spot", "forward")
    if basis == "moneyness" and not np.allclose(forwards, asset.spot, rtol=1e-12):
        remedy = sheet.settings.remedy("strikes", "spot", "forward")
        raise sheet.error(cell, f"could be a share of the spot or of the forward; {remedy}")
    if basis not in ("absolute", "unlabelled"):
        return strikes * (forwards if basis == "forward" else asset.spot)
    if sheet.settings.strikes is None:
        levels = np.unique(strikes)
        could_be_shares = any(np.isclose(levels, one).any() and levels[0] < one < levels[-1] for one in (1, 100))
        if basis == "unlabelled" and could_be_shares:
            raise sheet.error(cell, f"could be a strike or a moneyness; {remedy}")
        reach = 1.15 if could_be_shares else 2.0
        if levels[0] > reach * max(asset.spot, forwards.max()) or levels[-1] < min(asset.spot, forwards.min()) / reach:
            raise sheet.error(
                cell,
                f"and the other strikes of {asset.name} are far from its spot of {asset.spot:g}, as if they were "
                f"moneyness; check the spot, or {remedy}",
            )
    return strikes


def _local_vol(name: str, rows: pd.DataFrame, quotes: Quotes) -> LocalVol:
    sheet = quotes.sheet
    rows = rows.drop_duplicates(["time", "strike", "vol"])
    for row in rows.index[rows.duplicated(["time", "strike"])]:
        raise CorrModelsError(f"{sheet.source}, row {row}: {name} has a second local vol at this time and level")
    for row in rows.index[rows["vol"].isna()]:
        raise CorrModelsError(f"{sheet.source}, row {row}: the local vol of {name} is missing")
    if sheet.settings.units is None and rows["vol"].median() > 10 * _LOWEST_LOCAL_VOL:
        for row, vol in rows["vol"][(rows["vol"] > 0) & (rows["vol"] < _LOWEST_LOCAL_VOL)].items():
            raise CorrModelsError(
                f"{sheet.source}, row {row}: a local vol of {vol:.2%} could be a decimal among percents; "
                f"correct it, or {sheet.settings.remedy('units')}"
            )
    time, level, vol = rows.sort_values(["time", "strike"])[["time", "strike", "vol"]].to_numpy(float).T
    times, starts = np.unique(time, return_index=True)
    with prefixed(f"{sheet.source}, {name}"):
        return LocalVol(times, np.split(level, starts[1:]), np.split(vol, starts[1:]))


def _fitted(
    files: MarketFiles,
    listings: dict[str, Listing],
    assets: dict[str, Asset],
    quoted: dict[str, pd.DataFrame],
    styles: dict[str, str],
    implied: list[str],
) -> dict[str, Asset]:
    """The quoted names, with local vols fitted around their forwards."""
    fits: dict[str, SurfaceFit] = {}
    currencies: dict[bytes, list[str]] = {}
    for name in quoted:
        discount = listings[name].discount
        currencies.setdefault(discount.times.tobytes() + discount.factors.tobytes(), []).append(name)
    for group in currencies.values():
        pillars = {name: {t: float(assets[name].forward(t)) for t in assets[name].growth.times} for name in group}
        fits |= fit_surfaces(
            pd.concat([quoted[name].drop(columns=["time", "cell"]) for name in group]),
            spots={name: listings[name].spot for name in group},
            rate=listings[group[0]].discount,
            date=files.date,
            dividend_yields={name: listings[name].payout for name in group},
            forwards={name: "implied" if name in implied else pillars[name] for name in group},
            horizon=files.horizon,
            dividends={name: [*assets[name].past_dividends, *assets[name].dividends] for name in group},
            exercise={name: styles[name] for name in group},
        )
    if fits:
        worst = max(fits, key=lambda name: fits[name].error)
        files.notes.append(
            f"{sum(len(fit.quotes) for fit in fits.values()):,} quotes were fitted and "
            f"{sum(len(fit.dropped) for fit in fits.values()):,} dropped; the fit error is "
            f"{100 * np.median([fit.error for fit in fits.values()]):.2f} vol points for the median name "
            f"and {100 * fits[worst].error:.2f} at most ({worst})"
        )
    return {name: dataclasses.replace(fit.asset, quanto=assets[name].quanto) for name, fit in fits.items()}


def _correlation(files: MarketFiles, members: list[str]) -> pd.DataFrame:
    sheet = files.sheet("correlation")
    matrix = correlation_matrix(sheet)
    with prefixed(sheet.source):
        matrix = among(matrix, members, files.notes)
    for name, entry in zip(members, np.diag(matrix), strict=True):
        if abs(entry - 1) > _DIAGONAL_SLACK:  # covariances, or rows out of order, which no repair can mend
            raise CorrModelsError(f"{sheet.source} has {entry:g} on the diagonal for {name}, where 1 must be")
    if files.repair_correlation:
        matrix, given = nearest_correlation(matrix), matrix
        change = np.abs(matrix.to_numpy() - given.to_numpy()).max()
        files.notes.append(f"the correlation matrix was repaired on request; no entry moved by over {change:.3g}")
    require_valid(matrix, sheet, f"set repair_correlation = true in {files.source} to use that")
    return matrix
