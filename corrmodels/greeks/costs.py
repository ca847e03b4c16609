"""Whether sweeps or bumps are cheaper, from rough costs in nanoseconds a path."""

from collections.abc import Sequence

import numpy as np

from corrmodels.engine.blocks import Blocks
from corrmodels.greeks.revaluation import BLOCK_FLOATS, Position
from corrmodels.pricing.portfolio import Portfolio

_STEP, _FOLLOWER = 10.0, 4.0
"""Of one asset: a step forward or back, and one of a moved copy."""
_OBSERVATION, _CALL = 4.0, 40_000.0
"""Of a payoff: one asset on one date, and Python's share of a date, which a block's paths divide."""
_TAPE = 8
"""An observation on the tape, in plain ones."""
_WORTH = 1.4
"""Sweeps are kept until they cost this many times as much, since their correlation risk is far less noisy."""


def sweeps_pay(
    portfolio: Portfolio, positions: Sequence[Position], by_asset: int, by_pair: float, others: int, follows_index: bool
) -> bool:
    """Bumps would take ``by_asset`` cases for each asset, ``by_pair`` for each pair on average, and ``others``."""
    plan = portfolio.plan
    places = sorted({place for position in positions for place in position})
    dates = np.array([sum(event.step > 0 for event in portfolio.events_of(place)) + 1 for place in places])
    names = np.array([len(portfolio.trades[place].places) for place in places])
    paths = plan.n_steps * plan.dim * _STEP
    bumped_block = Blocks.of(10**6, plan.floats_per_path).size
    swept_block = min(bumped_block, BLOCK_FLOATS / (4 * plan.n_steps * plan.dim))

    def payoffs(times: np.ndarray | int, block: float) -> float:
        return float((times * dates * (names * _OBSERVATION + _CALL / block)).sum())

    def cases(assets: np.ndarray | int) -> np.ndarray | float:
        return by_asset * assets + by_pair * assets * (assets - 1) / 2 + others

    sweeps = 2 * paths + payoffs(_TAPE + (0 if follows_index else 2 * names), swept_block)
    for position in positions:
        rows = plan.dim if follows_index else len({row for place in position for row in portfolio.trades[place].places})
        sweeps += max(portfolio.events_of(place)[-1].step for place in position) * rows * _STEP
    if follows_index:
        bumps = cases(plan.dim) * (paths + payoffs(1, bumped_block))
    else:
        bumps = paths * (1 + (by_asset + 2 * others) * _FOLLOWER / _STEP) + payoffs(
            np.asarray(cases(names)), bumped_block
        )
    return bool(sweeps <= _WORTH * bumps)
