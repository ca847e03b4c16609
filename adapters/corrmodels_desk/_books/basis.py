"""What a book says of its index's basis."""

import warnings
from collections.abc import Iterable

import numpy as np

import corrmodels as cm
from corrmodels import CorrModelsWarning
from corrmodels.toolkit import basis_notes, reads_index
from corrmodels_desk._books.failures import observation_times


def wide_basis(trades: Iterable[cm.Payoff], market: cm.Market) -> list[str]:
    """A note, if the basis is wide at the end of a trade that reads the index."""
    ends = []
    for trade in trades if market.index else ():
        with warnings.catch_warnings(action="ignore", category=CorrModelsWarning):
            if reads_index(trade, market):
                ends.append(max(observation_times(trade, market)[-1], 0.0))
    return basis_notes(market, np.array(ends)) if ends else []
