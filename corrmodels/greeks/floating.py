"""The part of rho that comes from cash which reads the discount curve, as a funding leg does."""

import copy
from collections.abc import Collection

from corrmodels.engine.scenario import Scenario
from corrmodels.greeks.bumps import Bumps, Case, Group
from corrmodels.greeks.moved_quotes import moved_curve
from corrmodels.greeks.vol_moves import VolMoves
from corrmodels.payoffs.observation import TRIGGER_WIDTH
from corrmodels.pricing.portfolio import Portfolio

_RATE_BUMP = 0.001


def floating_rates(portfolio: Portfolio, moves: VolMoves, places: Collection[int], number: int) -> list[Bumps]:
    """A source for the figure with this ``number``, if any trade needs one. Paths and discounting stay today's."""
    reading = [place for place in places if portfolio.trades[place].payoff.cash_may_read_rates()]
    if not reading:
        return []
    market, figure, moved = portfolio.trades[0].market, {}, {}
    for shift in (_RATE_BUMP, -_RATE_BUMP):
        scenario, shifted = Scenario(moves.plan.dim), market.replace(discount=moved_curve(market.discount, -shift, 0.0))
        moved[scenario] = trades = list(portfolio.trades)
        for place in reading:
            trades[place] = trade = copy.copy(trades[place])
            trade.market, trade.past = shifted, None
        figure[Case(scenario, moves.plan)] = 1 / (2 * shift)
    return [Bumps(portfolio, moves, [Group(reading, {number: figure})], TRIGGER_WIDTH, moved)]
