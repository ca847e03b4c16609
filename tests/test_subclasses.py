"""Users' subclasses keep working when their own names are ones that the library might want."""

from dataclasses import dataclass

import numpy as np
import pytest

import corrmodels as cm

MARKET = cm.Market.flat({"A": 100.0, "B": 50.0}, [0.2, 0.3], rate=0.0)
MATRIX = cm.equicorrelation(2, 0.5)
GENERATOR = cm.PathGenerator(MARKET, cm.ConstantCorrelation(MATRIX))


def price(payoff, generator=GENERATOR):
    return cm.price(payoff, generator, 256, seed=1).price.item()


def test_a_payoff_may_have_fields_with_everyday_names():
    @dataclass(eq=False)
    class Coupons(cm.Payoff):
        events: list
        widener: float
        retrained: bool
        amount: float

        def dates(self, market):
            return self.events

        def observe(self, state, now):
            return self.amount

    coupons = Coupons([0.5, 1.0], 2.0, False, 3.0)
    assert price(coupons) == pytest.approx(6)
    assert cm.cash_flows(coupons, GENERATOR, 256, seed=1).present_value.values == pytest.approx([3, 3])
    assert cm.ladder(coupons, GENERATOR, spot=[-0.1], n_paths=256, seed=1).price.values == pytest.approx(6)


def test_a_process_may_keep_its_own_fitted_to_and_check_market():
    class Labelled(cm.CorrelationProcess):
        def __init__(self, fitted_to):
            self.fitted_to = fitted_to

        def check_market(self):
            raise AssertionError

        def correlation(self, state, step):
            return MATRIX

    process = Labelled("last year").replace(fitted_to="this year")
    assert process.fitted_to == "this year"
    forward = cm.BasketOption("call", 0.0, 0.02, [1, 0])
    delta = cm.risk(forward, cm.PathGenerator(MARKET, process), 256, seed=1).delta
    np.testing.assert_allclose(delta, [1, 0], atol=0.01)


def test_a_note_that_labels_its_underlying_stays_on_the_worst():
    labelled = cm.Autocallable([0.5, 1.0], knock_in=0.9)
    labelled.underlying = "two banks"
    assert price(labelled) == price(cm.Autocallable([0.5, 1.0], knock_in=0.9))


def test_a_term_that_both_a_subclass_and_its_parent_would_pay_on_warns():
    with pytest.warns(cm.CorrModelsWarning, match="declares 'participation', which Autocallable has too"):

        class WithUpside(cm.Autocallable):
            participation: float = 0.5

            def observe(self, state, now):
                return super().observe(state, now)

    class WithAnotherDefault(cm.Autocallable):
        participation: float = 0.5
