"""Payoffs from QuantLib's payoffs and exercises."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from corrmodels import (
    BasketOption,
    BermudanBasketOption,
    BestOfOption,
    CorrModelsError,
    Market,
    Observation,
    Payoff,
    WorstOfOption,
)
from corrmodels.toolkit import Array, Time, assets_of, one_of, per_asset, weighted_sum, whole_number
from corrmodels_quantlib._market import naming

_BASKETS = {
    ql.MinBasketPayoff: "min",
    ql.MaxBasketPayoff: "max",
    ql.AverageBasketPayoff: "sum",
    ql.SpreadBasketPayoff: "sum",
}
_FAR = 1e12


def payoff(
    source: Any,
    exercise: Any = None,
    weights: Any = None,
    *,
    basket: str | None = None,
    exercise_every_days: int | None = None,
    **terms: Any,
) -> Payoff:
    """The payoff of a QuantLib ``BasketOption`` or ``VanillaOption``, or of a payoff with its ``exercise``.

    QuantLib does not reveal the weights of an ``AverageBasketPayoff``, so they are given again. Nor does a
    ``BasketOption`` reveal its ``basket``, which is ``"sum"``, ``"min"`` or ``"max"``. Plain payoffs may have
    any exercise, and digital and gap payoffs a European one. An American exercise becomes a Bermudan one with
    ``exercise_every_days``, and with the eve of each ex-date of the market that it is priced on. ``terms``, such as
    ``assets`` and ``notional``, go to the payoff.
    """
    basket, weights = _basket(source, basket, weights)
    if isinstance(source, ql.Instrument):
        if exercise is not None:
            raise CorrModelsError("an option brings its own exercise; leave exercise out")
        source, exercise = source.payoff(), source.exercise()
    with naming("the payoff"):
        shape = _shape(source)
    dates = _exercise_dates(exercise, exercise_every_days)
    if exercise.type() != ql.Exercise.European:
        if not shape.is_plain:
            raise CorrModelsError("early exercise needs a PlainVanillaPayoff; this one is a digital or a gap")
        american = exercise.type() == ql.Exercise.American
        return BermudanBasketOption(shape.kind, shape.strike, dates, weights, basket, american=american, **terms)
    if not shape.is_plain:
        return DigitalBasketOption(shape, dates[-1], weights, basket, **terms)
    if basket == "sum":
        return BasketOption(shape.kind, shape.strike, dates[-1], weights, **terms)
    extreme = WorstOfOption if basket == "min" else BestOfOption
    return extreme(shape.kind, shape.strike, dates[-1], relative=False, **terms)


def _basket(source: Any, basket: str | None, weights: Any) -> tuple[str, Any]:
    kind = type(source)
    if not isinstance(source, ql.Payoff) and kind not in (
        ql.BasketOption,
        ql.VanillaOption,
        ql.EuropeanOption,
    ):
        raise CorrModelsError(
            f"a QuantLib Payoff, BasketOption or VanillaOption can be converted, but not a {kind.__name__}, "
            "whose terms QuantLib does not reveal; build the corrmodels payoff from those terms"
        )
    if basket is None and kind in (ql.BasketOption, ql.Payoff):
        raise CorrModelsError(
            f"a {kind.__name__} does not reveal its kind of basket; pass the basket payoff and the exercise, "
            'or basket="min", "max", or "sum" with weights'
        )
    basket = one_of(basket or _BASKETS.get(kind, "sum"), "basket", ("sum", "min", "max"))
    if basket != _BASKETS.get(kind, basket):
        raise CorrModelsError(f"basket is {basket!r}, but the payoff is a {kind.__name__}; leave basket out")
    if weights is not None:
        if basket != "sum" or kind is ql.SpreadBasketPayoff:
            raise CorrModelsError("a minimum, a maximum or a spread takes no weights; choose its names by assets")
        return basket, weights
    if basket != "sum":
        return basket, None
    if kind in (ql.AverageBasketPayoff, ql.BasketOption, ql.Payoff):
        raise CorrModelsError("QuantLib does not reveal a basket's weights; pass them again as weights")
    return basket, [1.0, -1.0] if kind is ql.SpreadBasketPayoff else [1.0]


def _exercise_dates(exercise: Any, every: int | None) -> list[Time]:
    if not isinstance(exercise, ql.Exercise) or isinstance(exercise, ql.RebatedExercise | ql.SwingExercise):
        raise CorrModelsError(
            f"exercise must be a QuantLib European, Bermudan or American one, not {type(exercise).__name__}"
        )
    dates = list(exercise.dates())
    if (exercise.type() == ql.Exercise.American) != (every is not None):
        raise CorrModelsError(
            "exercise_every_days goes with an AmericanExercise, which needs it: that is priced as a Bermudan "
            "one, which is worth a little less"
        )
    if every is not None:
        first = max(dates[0], ql.Settings.instance().evaluationDate)
        offsets = range(0, dates[-1] - first, whole_number(every, "exercise_every_days", low=1))
        dates = [first + offset for offset in offsets] + dates[-1:]
    return [date.to_date() for date in dates]


class Shape(NamedTuple):
    """Nothing out of the money, and ``jump + slope * (x - strike)`` in it."""

    kind: str
    strike: float
    jump: float
    slope: float

    @property
    def sign(self) -> int:
        return 1 if self.kind == "call" else -1

    @property
    def is_plain(self) -> bool:
        return abs(self.jump) <= 1e-12 * max(abs(self.strike), 1) and math.isclose(self.slope, self.sign)

    def in_the_money(self, level: Any) -> Any:
        return self.jump + self.slope * (level - self.strike)


def _shape(function: Any) -> Shape:
    """Found by calling the payoff, as a basket's reveals neither its type nor its strike."""
    is_call = function(_FAR) != 0
    # Unequal ends keep the bisection off 0, where a payoff in kind pays nothing.
    strike, inside = (-_FAR / math.e, _FAR) if is_call else (_FAR, -_FAR / math.e)
    for _ in range(200):
        middle = (strike + inside) / 2
        strike, inside = (strike, middle) if function(middle) else (middle, inside)
    step = math.copysign(max(abs(strike), 1), is_call - 0.5)
    slope = (function(strike + 2 * step) - function(strike + step)) / step
    shape = Shape("call" if is_call else "put", round(strike, 30), function(inside), slope)
    for share in np.geomspace(1e-6, 1e3, 100):
        level, opposite = strike + share * step, strike - share * step
        fits = math.isclose(function(level), shape.in_the_money(level), abs_tol=1e-9 * abs(step))
        if not fits or function(opposite) or abs(strike) > _FAR / 1e3:
            raise CorrModelsError(
                "only plain, cash-or-nothing, asset-or-nothing and gap payoffs can be converted; "
                "for any other, subclass corrmodels.Payoff"
            )
    return shape


@dataclass(eq=False)
class DigitalBasketOption(Payoff):
    """A European payoff that jumps at its strike, on the sum, minimum or maximum of ``weights * spots``."""

    shape: Shape
    maturity: Time
    weights: Any
    basket: str

    def __post_init__(self) -> None:
        if self.weights is not None:
            self.assets = assets_of(self.weights, self.assets)
        super().__post_init__()

    def dates(self, market: Market) -> Sequence[Time]:
        return [self.maturity]

    def start(self, market: Market, n_paths: int) -> Array:
        return per_asset(1.0 if self.weights is None else self.weights, self.names(market), "weights")

    def observe(self, state: Array, now: Observation) -> Array:
        if self.basket == "sum":
            level = weighted_sum(now.spots, state)
        else:
            level = now.spots.min(axis=1) if self.basket == "min" else now.spots.max(axis=1)
        # A spread's strike can be 0, so the ramp takes its width from the size of the legs.
        spots = np.abs(state) * [now.market.asset(name).spot for name in self.names(now.market)]
        size = abs(self.shape.strike) if state.min() >= 0 else spots.sum() / 2
        sign = self.shape.sign
        return now.above(sign * level, sign * self.shape.strike, size) * self.shape.in_the_money(level)
