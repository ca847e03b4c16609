"""A whole market from a folder of tables, or from one workbook."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from corrmodels._checks import Array, listing
from corrmodels._errors import CorrModelsError
from corrmodels.calibration import SurfaceFit, fit_surfaces
from corrmodels.calibration._days import check_one_day
from corrmodels.market.asset import Asset
from corrmodels.market.correlation import nearest_correlation
from corrmodels.market.curve import Curve
from corrmodels.market.local_vol import LocalVol
from corrmodels.market.market import Market
from corrmodels.market.times import year_fraction
from corrmodels_desk._context import prefixed
from corrmodels_desk._readers import carry
from corrmodels_desk._readers.assets import Listing, read_listings
from corrmodels_desk._readers.correlation import among, correlation_matrix, require_valid
from corrmodels_desk._readers.market_files import MarketFiles
from corrmodels_desk._readers.vols import Quotes, local_vol_points, price_quotes, vol_quotes
from corrmodels_desk._tables.text import FilePath

_VOL_TABLES = {"local_vols": local_vol_points, "implied_vols": vol_quotes, "option_prices": price_quotes}
_LOWEST_LOCAL_VOL = 0.01
_DIAGONAL_SLACK = 0.01


def read_market(path: FilePath, **terms: Any) -> Market:
    """The market in a folder of tables, or in a workbook with a sheet for each.

    Implied vols and option prices are fitted with arbitrage-free surfaces; ``surface_errors`` and
    ``dropped_quotes`` say how well, and ``Market.notes`` what else was left out. ``terms`` take the place of
    keys in ``market.toml``, such as ``horizon="2Y"`` or ``date_order="dmy"``.
    """
    files = MarketFiles(Path(path), terms)
    listings, index = read_listings(files)
    assets = _carried_assets(files, listings)
    sources = {name: "the column vol" for name, row in listings.items() if row.vol is not None}
    quoted = {}
    for table, name, rows, quotes in _vol_rows(files, assets):
        if sources.setdefault(name, table) != table:
            raise CorrModelsError(f"{files.path} has vols for {name} in both {sources[name]} and {table}; keep one")
        if table == "local_vols":
            assets[name] = dataclasses.replace(assets[name], vol=_local_vol(name, rows, quotes))
        else:
            quoted[name] = rows.drop(columns="price" if table == "implied_vols" else [], errors="ignore")
    if lacking := [name for name in assets if name not in sources and name != index]:
        raise CorrModelsError(
            f"{files.path} has no vols for {listing(lacking)}; give them in {', '.join(_VOL_TABLES)}, "
            "or a column vol of assets"
        )
    with prefixed(str(files.path)):
        assets |= _fitted(files, listings, assets, quoted)

    members = [name for name in assets if name != index]
    correlation = _correlation(files, members) if "correlation" in files else None
    with prefixed(str(files.path)):
        return Market(
            [assets[name] for name in members],
            Curve.exponential(-files.rate),
            weights=[listings[name].weight for name in members],
            date=files.date,
            index=assets[index] if index in sources else None,
            index_level=listings[index].spot if index else 100.0,
            correlation=correlation,
            notes=files.notes,
        )


def _carried_assets(files: MarketFiles, listings: dict[str, Listing]) -> dict[str, Asset]:
    """Assets with their forwards and any flat vol; the vols from other tables come later."""
    spots = {name: row.spot for name, row in listings.items()}
    forwards = carry.read_forwards(files.sheet("forwards"), files.date, spots) if "forwards" in files else {}
    dividends = {}
    if "dividends" in files:
        dividends = carry.read_dividends(files.sheet("dividends"), files.date, list(spots), files.notes)
    assets = {}
    for name, row in listings.items():
        drift = row.rate - row.dividend_yield
        with prefixed(f"{files.path}, {name}"):
            asset = Asset(
                name,
                row.spot,
                Curve.exponential(drift),
                LocalVol.flat(row.vol or 0.0),
                dividends=dividends.get(name, ()),
                quanto=row.quanto,
                horizon=files.horizon or np.inf,
            )
            assets[name] = carry.with_forwards(asset, forwards.get(name, {}), drift)
    return assets


def _vol_rows(files: MarketFiles, assets: dict[str, Asset]) -> Iterator[tuple[str, str, pd.DataFrame, Quotes]]:
    """For each table of vols and each name in it, its rows with ``time`` and with strikes as levels."""
    for table, read in _VOL_TABLES.items():
        if table not in files:
            continue
        quotes = read(files.sheet(table), files.date, list(assets))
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
            yield table, str(name), rows.assign(strike=_levels(assets[str(name)], rows, quotes)), quotes


def _levels(asset: Asset, rows: pd.DataFrame, quotes: Quotes) -> Array:
    sheet, strikes, basis = quotes.sheet, rows["strike"].to_numpy(), quotes.basis
    forwards = asset.forward(rows["time"].to_numpy())
    cell, remedy = rows["cell"].iloc[0], sheet.settings.remedy("strikes")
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
                f"and the other strikes of {asset.name} are far from its spot of {asset.spot:g}; check it, or {remedy}",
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
    files: MarketFiles, listings: dict[str, Listing], assets: dict[str, Asset], quoted: dict[str, pd.DataFrame]
) -> dict[str, Asset]:
    """The quoted names, with local vols fitted around their forwards."""
    fits: dict[str, SurfaceFit] = {}
    for rate in dict.fromkeys(listings[name].rate for name in quoted):
        group = [name for name in quoted if listings[name].rate == rate]
        pillars = [(name, *pillar) for name in group for pillar in carry.forward_pillars(assets[name]).items()]
        fits |= fit_surfaces(
            pd.concat([quoted[name].drop(columns=["time", "cell"]) for name in group]),
            spots={name: listings[name].spot for name in group},
            rate=rate,
            date=files.date,
            dividend_yields={name: listings[name].dividend_yield for name in group},
            forwards=pd.DataFrame(pillars, columns=["name", "expiry", "forward"]),
            horizon=files.horizon,
        )
    if fits:
        worst = max(fits, key=lambda name: fits[name].error)
        files.notes.append(
            f"{sum(len(fit.quotes) for fit in fits.values()):,} quotes were fitted and "
            f"{sum(len(fit.dropped) for fit in fits.values()):,} dropped; the fit error is "
            f"{100 * np.median([fit.error for fit in fits.values()]):.2f} vol points for the median name "
            f"and {100 * fits[worst].error:.2f} at most ({worst})"
        )
    if paying := [name for name in fits if any(paid.cash for paid in assets[name].dividends)]:
        files.notes.append(
            f"the cash dividends of {listing(paying)} are paid as proportional ones with the same forwards, "
            "so that their options reprice"
        )
    return {
        name: dataclasses.replace(
            fit.asset,
            growth=assets[name].growth,
            dividends=carry.proportional_dividends(assets[name]),
            quanto=assets[name].quanto,
        )
        for name, fit in fits.items()
    }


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
