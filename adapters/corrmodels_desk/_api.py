"""The public names of ``corrmodels_desk``."""

from corrmodels_desk._books.book import Book, read_book
from corrmodels_desk._example.book import example_book
from corrmodels_desk._example.market import example_market
from corrmodels_desk._readers.correlation import read_correlation
from corrmodels_desk._readers.fits import dropped_quotes, surface_errors
from corrmodels_desk._readers.history import read_history
from corrmodels_desk._readers.market import read_market
from corrmodels_desk._readers.vols import read_vols
from corrmodels_desk._report.page import write_report
from corrmodels_desk._report.plots import (
    plot_correlation_paths,
    plot_fit,
    plot_implied_correlation,
    plot_pair_risk,
    plot_prices,
    plot_smile,
)
from corrmodels_desk._results.read import read_results
from corrmodels_desk._results.write import write_results

__all__ = [
    "Book",
    "dropped_quotes",
    "example_book",
    "example_market",
    "plot_correlation_paths",
    "plot_fit",
    "plot_implied_correlation",
    "plot_pair_risk",
    "plot_prices",
    "plot_smile",
    "read_book",
    "read_correlation",
    "read_history",
    "read_market",
    "read_results",
    "read_vols",
    "surface_errors",
    "write_report",
    "write_results",
]
