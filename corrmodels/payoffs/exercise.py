"""Products that one party may end early, and what they show the regression that decides when."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError
from corrmodels._labels import positions
from corrmodels.engine.generator import PathGenerator
from corrmodels.engine.scenario import Scenario
from corrmodels.market.times import SAME_TIME
from corrmodels.payoffs.observation import Observation
from corrmodels.payoffs.payoff import Payoff
from corrmodels.payoffs.tape import held

INSTANT = 1e-7
"""In years. Today's exercise comes this long after today, whose prices risk holds fixed and whose cash is gone."""


class Offer(NamedTuple):
    """The right to replace all later cash by ``gain``, on those ``paths`` where that may be wise.

    Each field has those paths last. The value of waiting is fitted in units of ``size``, which must be positive and
    grow as fast as that value. It is fitted on a few bounded ``levels``, of which the first matters most, on
    ``states`` such as correlation, and on the place of the asset that is the ``leader``.
    """

    paths: np.ndarray
    gain: Array
    size: Array
    levels: Array
    states: Array
    leader: np.ndarray


Rule = Callable[[Offer], Array]
"""The value of waiting, on an offer's paths."""


class Exercisable(Payoff):
    """A product that its holder, or its issuer, ends when a trained rule says so.

    Its state needs ``alive``, which starts at 1 on each path. The other methods are for the training too.
    """

    training_paths: int

    ended_by_issuer: ClassVar[bool] = False
    exercise_ramp: ClassVar[float | None] = None
    """The scale of the decision's ramp under ``risk``, if not the value of waiting."""
    trainer: ClassVar[Callable[["Exercisable", PathGenerator, int, Scenario], Mapping[int, Rule]]]
    """Fits the rules. ``pricing`` supplies it, as it has to value the product."""

    exercise_rules: Mapping[int, Rule] | None = None
    """By the number of the observation. A date with no rule is passed over."""
    trained_vol_shifts: Array | float = 0.0
    """By asset, in the scenario that the rules are for."""

    @abstractmethod
    def exercise_cash(self, state: Any, now: Observation) -> Array | None:
        """What this date fixes if the product is still alive. Called first, on every date. :meta private:"""

    @abstractmethod
    def exercise_offer(self, state: Any, now: Observation) -> Offer | None:
        """The choice on a date that is after today and before the last. :meta private:"""

    @abstractmethod
    def exercise_hedges(self, state: Any, now: Observation) -> list[Array]:
        """Rough hedges until the next date, as shares by path and asset, to quieten the regression. :meta private:"""

    def count_offers(self, coming: int) -> int:
        """How many of its ``coming`` dates may bring an offer. :meta private:"""
        return coming

    def exercised(self, state: Any, now: Observation) -> tuple[Array, Array] | None:
        """By path, the share of what is alive that ends on this date, and its gain. :meta private:"""
        passed_over = self.exercise_rules is not None and now.number not in self.exercise_rules
        if now.is_last or now.time <= SAME_TIME or passed_over or (offer := self.exercise_offer(state, now)) is None:
            return None
        if self.exercise_rules is None:
            raise CorrModelsError("it has no exercise rule; a payoff that holds it must call its prepare")
        if not offer.paths.size:
            return None
        # Adjoints hold a holder's choice. An issuer's rule is rougher, so they follow it.
        judged = offer if self.ended_by_issuer else offer._replace(gain=held(offer.gain))
        pays_more = now.above(judged.gain, self.exercise_rules[now.number](judged), self.exercise_ramp)
        places = np.full(now.n_paths, -1)
        places[offer.paths] = np.arange(offer.paths.size)
        ends = 1 - pays_more if self.ended_by_issuer else pays_more
        return np.where(places >= 0, ends[places], 0.0), offer.gain[places]

    def observe(self, state: Any, now: Observation) -> Array | None:
        cash = self.exercise_cash(state, now)
        cash = None if cash is None else state.alive * cash
        if (exercise := self.exercised(state, now)) is None:
            return cash
        share, gain = exercise
        ended, state.alive = state.alive * share, state.alive * (1 - share)
        return ended * gain if cash is None else cash + ended * gain

    def events_so_far(self, state: Any) -> Mapping[str, Array]:
        return {"called": 1 - state.alive}

    def prepare(self, generator: PathGenerator, seed: int) -> Self:
        return self.retrained_for(generator, seed, Scenario(generator.market.dim))

    def retrained_for(self, generator: PathGenerator, seed: int, scenario: Scenario) -> Self:
        market, trained = generator.market, copy.copy(self)
        _, vol_shifts, _, _ = scenario.by_asset()
        trained.trained_vol_shifts = vol_shifts[positions(self.names(market), market.names, "the market"), 0]
        trained.exercise_rules = Exercisable.trainer(trained, generator, seed, scenario)
        return trained
