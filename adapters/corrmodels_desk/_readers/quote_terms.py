"""How each name's quotes are to be fitted: their exercise, and where their forwards come from."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from corrmodels import CorrModelsError
from corrmodels.toolkit import SAME_TIME, listing, one_of
from corrmodels_desk._readers.market_files import MarketFiles

_STYLES = ("european", "american")


def stated_forwards(name: str, spot: float, rows: pd.DataFrame, source: str, notes: list[str]) -> dict[float, float]:
    """Those in a column beside the quotes, by time."""
    if "forward" not in rows:
        return {}
    levels = rows[(rows["forward"] > 0) & (rows["time"] > SAME_TIME)].groupby("time")["forward"].median()
    if (np.abs(np.log(levels / spot)) > 0.5 + 0.2 * levels.index).any():
        notes.append(f"{source}: the forwards of {name} are too far from its spot of {spot:g}, and were not read")
        return {}
    if not levels.empty and (note := f"{source}: the forwards beside the quotes were used") not in notes:
        notes.append(note)
    return dict(zip(levels.index.tolist(), levels.tolist(), strict=True))


def exercise_styles(files: MarketFiles, quoted: Mapping[str, pd.DataFrame], index: str | None) -> dict[str, str]:
    """By the setting for a name, or the quotes' own column, or the setting for all members."""
    setting, spelling = files.quote_terms.get("exercise", {}), {name.casefold(): name for name in quoted}
    what, styles = f"exercise in {files.source}", dict.fromkeys(quoted, "european")
    by_name = {}
    if isinstance(setting, Mapping):
        for name, style in setting.items():
            meant = one_of(spelling.get(name.casefold(), name), f"a name under {what}", quoted)
            by_name[meant] = one_of(str(style).lower(), what, _STYLES)
    else:
        styles |= dict.fromkeys(quoted.keys() - {index}, one_of(str(setting).lower(), what, _STYLES))
    for name, rows in quoted.items():
        stated = list(rows["exercise"].dropna().unique()) if "exercise" in rows and name not in by_name else []
        if len(stated) > 1:
            raise CorrModelsError(f"{files.path} has American and European quotes for {name}; keep those of one style")
        if stated and (not setting or isinstance(setting, Mapping) or name == index):
            styles[name] = stated[0]
    styles |= by_name
    if american := [name for name, style in styles.items() if style == "american" and _has_prices(quoted[name])]:
        european_index = (
            f", and those of the index {index} as European" if styles.get(index or "") == "european" else ""
        )
        files.notes.append(f"the prices of {listing(american)} were read as American{european_index}")
    return styles


def implying_forwards(files: MarketFiles, quoted: Mapping[str, pd.DataFrame], given: Collection[str]) -> list[str]:
    """The names whose forwards are to come from put-call parity: those with prices, and none ``given``."""
    if "forwards" not in files.quote_terms:
        return []
    one_of(files.quote_terms["forwards"], f"forwards in {files.source}", ["implied"])
    names = [name for name, rows in quoted.items() if name not in given and _has_prices(rows)]
    if not any(map(_has_prices, quoted.values())):
        raise CorrModelsError(f'{files.source} has forwards = "implied", which needs the prices of calls and puts')
    if names:
        files.notes.append(f"the forwards of {listing(names)} are from put-call parity")
    if others := [name for name in quoted if name not in names]:
        files.notes.append(f"no forwards were implied for {listing(others)}, with forwards given or no prices")
    return names


def only_vols(files: MarketFiles, rows: pd.DataFrame) -> pd.DataFrame:
    """A table of vols without its prices, unless the settings call for them. A bid and an ask stand for a trade."""
    if files.quote_terms.keys() & {"forwards"} or files.quote_terms.get("exercise", "european") != "european":
        return rows
    if {"bid", "ask", "volume"} <= set(rows):
        rows = rows.assign(volume=rows["volume"].mask((rows["volume"] == 0) & rows["bid"].between(1e-12, rows["ask"])))
    return rows.drop(columns=["price", "bid", "ask"], errors="ignore")


def _has_prices(rows: pd.DataFrame) -> bool:
    return "price" in rows and "type" in rows and bool((rows["price"] > 0).any())
