"""The runs that give figures with the index's quotes held: a set-up, and then each position with its hedge."""

import functools
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from corrmodels._checks import Array
from corrmodels.engine.execution import part_of
from corrmodels.engine.plan import Plan
from corrmodels.greeks.differences import Differences, Refit, Sizes
from corrmodels.greeks.fitted_terms import FittedTerms
from corrmodels.greeks.index_hedge import IndexHedge, IndexQuotes
from corrmodels.greeks.layout import SECOND_ORDER, Layout
from corrmodels.greeks.request import Request
from corrmodels.greeks.revaluation import Correction, Position
from corrmodels.greeks.vol_moves import VolMoves
from corrmodels.pricing.trade import Trade

_SET_UP_PATHS = 20_000
_SHARED_WITHIN = 3
"""Positions share a bump if their own are within this factor of it."""
_MOVE_THE_INDEX = {"delta", "gamma", "cross_gamma", "dividend_risk", "rho", "theta"}


def _sharing(sizes: Sequence[float], positions: Sequence[Position]) -> dict[float, list[int]]:
    """The rows of the positions that take each size, as their hedges must too. A needlessly small one is noisy."""
    own = [min((sizes[place] for place in position if sizes[place]), default=0.0) for position in positions]
    rows, shared = defaultdict(list), 0.0
    for row in np.argsort(own, kind="stable").tolist():
        shared = own[row] if own[row] > _SHARED_WITHIN * shared else shared
        rows[shared].append(row)
    return rows


@dataclass(frozen=True)
class HeldIndex:
    """``run`` is that of ``Figures``, on a portfolio in which the trades of ``quotes`` follow the book's."""

    terms: FittedTerms
    quotes: IndexQuotes
    moves: VolMoves
    layout: Layout
    request: Request
    run: Callable[..., Array]

    def _quoted(self, sizes: Sizes) -> Array:
        """The hedges' figures at their quoted vols, by figure and option."""
        numbers, quoted = self.layout.numbers, np.zeros((self.layout.size, len(self.quotes.trades)))
        differences = Differences(self.moves, self.layout, sizes)
        for name in _MOVE_THE_INDEX & numbers.keys():
            for number, figure in zip(numbers[name], getattr(differences, name)(), strict=True):
                quoted[number] = self.quotes.figure(figure)
        if "index_vega" in numbers:
            quoted[numbers["index_vega"]] = self.quotes.vegas
        if "index_vega_buckets" in numbers and self.moves.buckets:
            quoted[numbers["index_vega_buckets"]] = self.quotes.bucketed_vegas(self.moves.buckets)
        return quoted

    def _refit(self, refits: Array) -> Refit:
        @functools.cache
        def after(spots: tuple[tuple[int, float], ...]) -> Plan:
            market, deltas, places = self.moves.tables.market, self.layout.numbers["delta"], self.layout.places
            changes = sum(refits[deltas[places.index(i)]] * market.spots[i] * move for i, move in spots)
            return self.terms.plan_after(self.moves.plan, np.asarray(changes))

        return lambda spots: after(tuple(spots.items()))

    def estimate(
        self, trades: Sequence[Trade], sizes: Sequence[Sizes], positions: Sequence[Position]
    ) -> tuple[Array, Array]:
        """Means and standard errors by position and figure, and what is ``unheld`` of each position."""
        numbers, request, quotes = self.layout.numbers, self.request, self.quotes
        first, second, fit = numbers.keys() - SECOND_ORDER - {"price"}, numbers.keys() & SECOND_ORDER, numbers["fit"]
        by_span = _sharing([each.span for each in sizes], positions)
        by_bump = _sharing([each.spot for each in sizes], positions) if second else {}
        usual = Sizes(min(each.spot for each in sizes), max(by_span))
        set_up = replace(request, n_paths=min(request.n_paths, _SET_UP_PATHS), progress=None)
        options = [{len(trades) + k: 1.0} for k in range(len(quotes.trades))]
        model = self.run(first, options, set_up, usual)[0].T
        hedge = IndexHedge(self.terms, model[fit].T, quotes.vegas)
        known = np.array([sum(quotes.alike(trades[place]) for place in position) for position in positions])
        amounts = hedge.amounts(self.run(["fit"], positions, set_up, usual)[0][:, fit], known)
        hedged = [
            {**own, **{len(trades) + k: -amount for k, amount in enumerate(row) if amount}}
            for own, row in zip(positions, amounts.tolist(), strict=True)
        ]
        values, count = np.zeros((2, len(positions), self.layout.size)), len(by_span) + len(by_bump)
        runs = (replace(request, progress=part_of(request.progress, number, count)) for number in range(count))
        for span, rows in reversed(by_span.items()):
            quoted = self._quoted(own := usual._replace(span=span))
            if own != usual:
                model[numbers["theta"]] = self.run(["theta"], options, set_up, own)[0].T[numbers["theta"]]
            refits = hedge.refits(quoted - model)
            for name in ("price", "fit", *second):
                refits[numbers[name]] = 0
            values[:, rows] = self.run(first, [hedged[row] for row in rows], next(runs), own, Correction(fit, refits))
            values[0, rows] += np.einsum("tq,fq->tf", amounts[rows], quoted)
        for spot, rows in by_bump.items():
            own, wanted = usual._replace(spot=spot), np.concatenate([numbers[name] for name in second])
            found = self.run(second, [hedged[row] for row in rows], next(runs), own, refit=self._refit(refits))
            found[0] += np.einsum("tq,fq->tf", amounts[rows], self._quoted(own))
            values[:, np.array(rows)[:, None], wanted] = found[..., wanted]
        return values, hedge.unheld(amounts)
