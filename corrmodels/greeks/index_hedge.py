"""Risk with the index's quotes held, through a hedge in its options.

Let ``p`` be what the fit chose, and ``Q`` the options. The amounts ``n`` leave ``V - n'Q`` with no risk to ``p``, so
fitting again does not move it. A figure is then that of ``V - n'Q`` in the model, plus ``n`` times Black's.
Any risk to ``p`` that is left counts too, times the move of ``p``, so that noise in ``n`` is of second order.
"""

from collections.abc import Sequence

import numpy as np

from corrmodels._checks import Array, listing
from corrmodels._errors import warn
from corrmodels.calibration.target import Target
from corrmodels.engine.generator import PathGenerator
from corrmodels.engine.grid import step_numbers
from corrmodels.engine.scenario import Scenario
from corrmodels.greeks.buckets import Buckets, hats
from corrmodels.greeks.bumps import Figure
from corrmodels.greeks.fitted_terms import FittedTerms
from corrmodels.greeks.vol_moves import VolMoves, shortened
from corrmodels.market import black
from corrmodels.market.asset import has_vols
from corrmodels.payoffs.basket import IndexOption
from corrmodels.pricing.trade import Trade

_FORWARD, _SKEW_PROBE = 1e-9, 0.02
_MATERIAL_MISS = 0.04


class IndexQuotes:
    """The options of ``target`` as ``trades``, and their Black values in a scenario, at today's discounting.

    A forward for each expiry follows them, as a call that is struck at next to nothing and has no vega.
    """

    def __init__(self, target: Target, moves: VolMoves, generator: PathGenerator) -> None:
        market, self._moves, self._target = generator.market, moves, target

        def with_forwards(values: Array, own: Array | float) -> Array:
            return np.append(np.broadcast_to(values, target.vols.shape), own + 0 * target.maturities)

        self._times = with_forwards(target.maturities[:, None], target.maturities)
        self._numbers = step_numbers(moves.plan.times, self._times)
        self._moneyness, self._vols = with_forwards(target.moneyness, _FORWARD), with_forwards(target.vols, 0.1)
        self._is_put = with_forwards(target.moneyness, 1.0) < 1
        forwards = market.index_forward(self._times)
        self._scales = forwards * market.discount(self._times)
        self.vegas = self._scales * black.vega(self._moneyness, self._vols, self._times)
        self.trades = [
            Trade(None, IndexOption("put" if is_put else "call", strike, t), generator, 0)
            for t, is_put, strike in zip(self._times.tolist(), self._is_put, self._moneyness * forwards, strict=True)
        ]
        values = market.forwards(self._times) * market.index_units
        self._shares = values / values.sum(axis=1, keepdims=True)
        below, above = (
            with_forwards(Target.at_strikes(market, target.maturities, target.moneyness * np.exp(shift)).vols, 0.1)
            if has_vols(market.index)
            else self._vols
            for shift in (-_SKEW_PROBE, _SKEW_PROBE)
        )
        self._skew = (above - below) / (2 * _SKEW_PROBE), (above + below - 2 * self._vols) / _SKEW_PROBE**2 / 2

    def _values(self, scenario: Scenario | None) -> Array:
        fields = (scenario or Scenario(self._moves.plan.dim)).by_asset(("spot", "drift", "decay", "span"))
        spot, drift, decay, span = fields[..., 0]
        times = shortened(self._times, decay[0], span[0]) if decay.any() else self._times
        growths = (1 + spot) * np.exp(np.outer(self._times, drift) + np.outer(times - self._times, self._moves.growths))
        tables, moves = self._moves.tables, spot - decay * self._moves.growths
        for place in tables.gearing:
            growths[:, place] *= np.exp(tables.cash_shift(place, moves[place], drift[place])[self._numbers])
        growth, vols = (self._shares * growths).sum(axis=1), self._vols
        if self._moves.hold == "moneyness":
            vols = vols + np.log(growth) * (self._skew[1] * np.log(growth) - self._skew[0])
        strikes = self._moneyness / growth
        intrinsic = np.maximum(np.where(self._is_put, strikes - 1, 1 - strikes), 0)
        return self._scales * growth * (black.time_value(strikes, vols, times) + intrinsic)

    def figure(self, figure: Figure) -> Array:
        return sum((weight * self._values(case.scenario) for case, weight in figure.items()), np.zeros(self._vols.size))

    def alike(self, trade: Trade) -> Array:
        """The amounts of the options around an index option's expiry and strike that have its vega. Else zeros."""
        payoff, market, target, t = trade.payoff, trade.market, self._target, float(trade.dates[-1])
        if type(payoff) is not IndexOption or t <= 0 or payoff.strike <= 0:
            return np.zeros(self._vols.size)
        forward = float(market.index_forward(t))
        moneyness = np.array([payoff.strike / forward])
        by_strike = np.array([hats(row, moneyness)[:, 0] for row in target.moneyness])
        weights = hats(target.maturities, np.array([t])) * by_strike
        by_parity = (weights * ((target.moneyness < 1) - 1.0 * (payoff.kind == "put"))).sum(axis=1)
        vega = black.vega(moneyness, (weights * target.vols).sum(), t) * forward * market.discount(t)
        amounts = np.append(weights, by_parity)
        return payoff.notional * vega * amounts / (amounts @ self.vegas + 1e-300)

    def bucketed_vegas(self, buckets: Buckets) -> Array:
        weights = buckets.by_time(self._times)[:, None] * buckets.by_strike(self._moneyness)
        return weights.reshape(buckets.size, -1) * self.vegas


class IndexHedge:
    """From each hedge's figures in the fit's parameters, ``in_fit``, and its vega."""

    def __init__(self, terms: FittedTerms, in_fit: Array, vegas: Array) -> None:
        self._in_fit, self._vegas, options = in_fit, vegas, slice(terms.target.vols.size)
        slopes = self._in_fit[options] / vegas[options, None]
        inverse = terms.inverse(slopes)
        self._inverse, self._misses = np.zeros(in_fit.T.shape), np.zeros(vegas.size)
        self._inverse[:, options] = inverse / vegas[options]
        self._misses[options] = np.abs(1 - (slopes * inverse.sum(axis=1)).sum(axis=1)) * terms.is_capped

    def refits(self, gaps: Array) -> Array:
        """By figure, each parameter's move for a unit of its own, from the hedges' quoted figures less the model's."""
        return gaps @ self._inverse.T

    def amounts(self, in_fit: Array, known: Array) -> Array:
        """Of each option, in the hedge of positions that have these figures in the parameters.

        The inverse smooths across strikes, so it is given only what the ``known`` amounts leave.
        """
        return known + (in_fit - known @ self._in_fit) @ self._inverse

    def unheld(self, amounts: Array) -> Array:
        """By position, the share of a rise in all the quotes that a capped fit misses, over its hedge's vegas."""
        weights = np.abs(amounts * self._vegas)
        return (weights * self._misses).sum(axis=1) / (weights.sum(axis=1) + 1e-300)


def warn_of_unheld(shares: Array, labels: Sequence[str] | None) -> None:
    if shares.max() > _MATERIAL_MISS:
        names = [label for label, share in zip(labels or (), shares, strict=False) if share > _MATERIAL_MISS]
        warn(
            f"the fit's correlation is at a bound near index options that hedge {listing(names) or 'this position'}, "
            f"so it cannot hold their quotes: it misses up to {shares.max():.0%} of a move in their vols. Vegas may be "
            "off by that share of index_vega or more, and the other figures by less"
        )
