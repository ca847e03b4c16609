"""The desk's edge of corrmodels: files, books, the command line and the report."""

from corrmodels_desk._example.market import example_market
from corrmodels_desk._readers.correlation import read_correlation
from corrmodels_desk._readers.fits import dropped_quotes, surface_errors
from corrmodels_desk._readers.history import read_history
from corrmodels_desk._readers.market import read_market
from corrmodels_desk._readers.vols import read_vols

__all__ = [
    "dropped_quotes",
    "example_market",
    "read_correlation",
    "read_history",
    "read_market",
    "read_vols",
    "surface_errors",
]
