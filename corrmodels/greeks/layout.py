"""Where each figure stands in one flat list."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from corrmodels.greeks.revaluation import Piece

BY_ASSET = ("delta", "gamma", "vega", "dividend_risk", "vega_buckets")
OF_CORRELATION = frozenset({"correlation_risk", "pair_risk"})
SECOND_ORDER = frozenset({"gamma", "cross_gamma"})


class Layout:
    """``numbers`` by name. ``places``, ``pairs`` and ``crosses`` are of simulated assets.

    ``counts`` gives how many figures a name has, for each asset if it is by asset. The price is number 0.
    """

    def __init__(self, counts: Mapping[str, int], places: Sequence[int], pairs: Sequence[tuple[int, int]]) -> None:
        self.places, self.pairs = list(places), np.array(pairs, dtype=int).reshape(-1, 2)
        self.crosses = np.array(list(itertools.combinations(places, 2)), dtype=int).reshape(-1, 2)
        sizes = dict.fromkeys(BY_ASSET, len(places)) | {"pair_risk": len(self.pairs), "cross_gamma": len(self.crosses)}
        self.numbers: dict[str, np.ndarray] = {}
        self.size = 0
        for name, count in {"price": 1, **counts}.items():
            self.numbers[name] = self.size + np.arange(count * sizes.get(name, 1))
            self.size += self.numbers[name].size

    def by_asset(self, name: str, rows: np.ndarray, samples: Any) -> Piece:
        """The piece that holds ``samples``, whose first axis is over the assets in ``rows``."""
        order = {place: k for k, place in enumerate(self.places)}
        known = [k for k, row in enumerate(rows.tolist()) if row in order]
        numbers = self.numbers[name].reshape(len(order), -1 if order else 0)[[order[rows[k]] for k in known]]
        samples = samples if len(known) == rows.size else samples[known]
        return numbers.ravel(), samples.reshape(-1, samples.shape[-1])
