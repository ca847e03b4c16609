"""A large book: reading running notes from one file of closes, control variates and totals."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import corrmodels as cm
import corrmodels_desk as desk
from benchmarks.books import RHO, constant, skewed_market
from benchmarks.timing import Row, best_times

N_NOTES, N_TRADES, N_PATHS = 150, 1000, 10_000
DAYS = pd.bdate_range("2023-02-07", "2025-02-07")
MARKET = skewed_market(30).replace(date=DAYS[-1])


def three_names(number: int) -> list[str]:
    return np.random.default_rng(number).choice(MARKET.names, 3, replace=False).tolist()


def write_book(path: Path, n_notes: int) -> Path:
    notes = (
        f'[trades.note{k}]\ntype = "Autocallable"\nassets = {three_names(k)}\nstart_date = {DAYS[-2 - k].date()}\n'
        'schedule = { calendar = "WeekendsOnly", every = "3M", end = "2Y" }\n'
        'trigger = 1.1\ncoupon = 0.02\nknock_in = 0.6\nfixings = { file = "closes.csv" }\n'
        for k in range(n_notes)
    )
    path.write_text(f'[models.constant]\ntype = "ConstantCorrelation"\nmatrix = {RHO}\n' + "".join(notes))
    return path


def _notes(folder: Path) -> Iterator[Row]:
    closes = np.random.default_rng(0).uniform(95, 105, (len(DAYS), MARKET.dim)).round(2)
    pd.DataFrame(closes, DAYS.rename("date"), MARKET.names).to_csv(folder / "closes.csv")
    reads = [partial(desk.read_book, write_book(folder / f"{count}.toml", count), MARKET) for count in (1, N_NOTES)]
    one, many = best_times(*reads, repeats=3)
    yield f"Reading {N_NOTES} running notes with one file of closes, over reading one", many / one, "<= 10"

    price = partial(reads[1]().price, n_paths=N_PATHS, seed=1, workers=1)
    plain, daily = best_times(price, partial(price, totals=True, errors="report"), repeats=2)
    yield "Pricing them with totals and failures reported, over without", daily / plain, "<= 1.3"


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        yield from _notes(Path(folder))
    maturities = [0.25 * (1 + k % 4) for k in range(N_TRADES)]
    books = {
        "worst-of puts": [cm.WorstOfOption("put", 1.0, t, assets=three_names(k)) for k, t in enumerate(maturities)],
        "index puts": [cm.IndexOption("put", 80 + 0.03 * k, t) for k, t in enumerate(maturities)],
    }
    generator = cm.PathGenerator(MARKET, constant(MARKET.dim))
    for kind, trades in books.items():
        price = partial(cm.price, {str(k): trade for k, trade in enumerate(trades)}, generator, N_PATHS, 1, 1)
        plain, controlled = best_times(price, partial(price, control_variates=True), repeats=2)
        yield f"{N_TRADES:,} {kind} with control variates, over without", controlled / plain, "<= 4"
