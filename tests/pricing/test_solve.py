from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
from scipy.stats import norm

import corrmodels as cm

RATE, VOL = 0.03, 0.25
MARKET = cm.Market.flat([100.0, 50.0], VOL, rate=RATE, names=["A", "B"])
GENERATOR = cm.PathGenerator(MARKET, cm.ConstantCorrelation(cm.equicorrelation(2, 0.5)))
NOTE = cm.Autocallable([0.5, 1.0, 1.5], 1.0, 0.03, 0.7, 0.6)
STEP_DOWN = replace(NOTE, trigger=[1.0, 0.95, 0.9], coupon=[0.0, 0.02, 0.04])
ONE_DATE = cm.Autocallable([1.0], 1.0, 0.05, 0.0, 0.7, assets=["A"])
CALL = cm.BasketOption("call", 100, 1.0, {"A": 1.0})
BERMUDAN = cm.BermudanBasketOption("put", 100, [0.3, 0.6, 1.0], {"A": 1.0}, training_paths=2000)


def note_price(coupon, knock_in):
    d = (np.log(knock_in) - RATE + VOL**2 / 2) / VOL
    return np.exp(-RATE) * (1 + coupon - norm.cdf(d)) + norm.cdf(d - VOL)


def call_price(strike):
    return ql.blackFormula(ql.Option.Call, strike, 100 * np.exp(RATE), VOL, np.exp(-RATE))


EXACT = [
    (ONE_DATE, "coupon", 0.08, note_price(0.08, 0.7)),
    (ONE_DATE, "knock_in", 0.8, note_price(0.05, 0.8)),
    (CALL, "strike", 120, call_price(120)),
]


class Digital(cm.Payoff):
    def __init__(self, level, paid=1.0, **terms):
        super().__init__(**terms)
        self.level, self.paid = level, paid

    def dates(self, market):
        return [1.0]

    def observe(self, state, now):
        return self.paid * now.above(now.spots[:, 0], self.level)


@pytest.mark.parametrize(("payoff", "term", "exact", "target"), EXACT, ids=[case[1] for case in EXACT])
@pytest.mark.parametrize("n_seeds", [12, pytest.param(300, marks=pytest.mark.study)])
def test_values_scatter_about_the_closed_form_as_their_errors_say(payoff, term, exact, target, n_seeds):
    found = [cm.solve(payoff, term, target, GENERATOR, 8000, seed, workers=1) for seed in range(n_seeds)]
    scores = np.array([(each.value - exact) / each.stderr for each in found])
    assert abs(scores.mean()) < 4 / np.sqrt(n_seeds)
    assert abs(np.log(scores.std(ddof=1))) < 4 / np.sqrt(2 * n_seeds)


def test_a_coupon_is_exact_and_takes_one_pass_over_the_paths():
    calls = []
    found = cm.solve(NOTE, "coupon", 0.985, GENERATOR, 20_000, 1, progress=lambda *counts: calls.append(counts))
    again = cm.price(replace(NOTE, coupon=found.value.item()), GENERATOR, 20_000, 1)
    assert again.price == pytest.approx(0.985, abs=1e-12)
    assert found.price_stderr == pytest.approx(again.stderr.item(), rel=0.01)
    assert calls == sorted(calls)
    assert 20_000 < calls[-1][0] == calls[-1][1] < 24_000


@pytest.mark.parametrize(
    ("payoff", "term", "target", "options"),
    [
        (NOTE, "trigger", 0.99, {}),
        (replace(NOTE, knock_in=None), "knock_in", 0.96, {"bounds": (0.1, 1)}),
        (STEP_DOWN, "coupon", 0.985, {}),
        (STEP_DOWN, "trigger", 0.97, {"shift": True}),
        (replace(CALL, strike=0, notional=-1000), "strike", -5000, {}),
        (BERMUDAN, "strike", 15, {}),
    ],
)
def test_the_answer_reprices_to_the_target(payoff, term, target, options):
    found = cm.solve(payoff, term, target, GENERATOR, 10_000, 1, **options)
    again = cm.price(replace(payoff, **{term: found.value.values.tolist()}), GENERATOR, 10_000, 1)
    assert again.price == pytest.approx(found.price.item(), rel=1e-12)
    assert abs(again.price - target) < 0.2 * again.stderr


def test_a_list_is_scaled_or_shifted_or_freed_in_one_place():
    def value(term, **options):
        return cm.solve(STEP_DOWN, term, 0.985, GENERATOR, 2000, 1, **options).value.values

    scaled, last = value("coupon"), value("coupon[2]").item()
    np.testing.assert_allclose(scaled, scaled[1] * np.arange(3))
    np.testing.assert_allclose(np.diff(value("coupon", shift=True)), 0.02)
    assert cm.price(replace(STEP_DOWN, coupon=[0, 0.02, last]), GENERATOR, 2000, 1).price == pytest.approx(0.985)


def test_a_users_payoff_keeps_its_other_terms():
    digital = Digital(40, paid=2.0, assets=["B"], notional=10)
    found = cm.solve(digital, "level", 10 * np.exp(-RATE), GENERATOR, 10_000, 1, antithetic=True, sobol=True)
    assert found.value == pytest.approx(50 * np.exp(RATE - VOL**2 / 2), abs=4 * found.stderr.item() + 0.01)


class InPercent(Digital):
    def __init__(self, level):
        super().__init__(level / 100)


@pytest.mark.parametrize(
    ("payoff", "term", "target", "options", "message"),
    [
        (NOTE, "coupon", 98.5, {}, "out of reach: with coupon from 0 to 1, the closest is"),
        (NOTE, "knock_in", 1.5, {}, "out of reach"),
        (CALL, "strike", 3, {"bounds": (80, 110)}, "strike from 80 to 110"),
        (CALL, "strike", 0, {}, "does not determine strike"),
        (CALL, "strike", 3, {"bounds": (2, 1)}, "bounds must be"),
        (NOTE, "coupon", 1, {"bounds": (2, 3)}, "the nearest is 1"),
        (replace(NOTE, no_call_periods=2), "trigger", 0.5, {}, "does not depend|out of reach"),
        (CALL, "maturity", 3, {}, "moves the payoff's dates"),
        (NOTE, "cupon", 1, {}, "did you mean 'coupon'"),
        (NOTE, "memory", 1, {}, "must be a number"),
        (NOTE, "no_call_periods", 1, {}, "cannot be solved for"),
        (NOTE, "coupon[1]", 1, {}, "to be a list"),
        (NOTE, "coupon", np.nan, {}, "target must be"),
        ({"note": NOTE}, "coupon", 1, {}, "one Payoff"),
        (replace(NOTE, start_date=-0.25), "coupon", 1, {}, "^the payoff Autocallable: .*fixing"),
        (InPercent(9000), "level", 0.5, {}, "its level would change"),
    ],
)
def test_what_cannot_be_solved_says_why(payoff, term, target, options, message):
    with pytest.raises(cm.CorrModelsError, match=message):
        cm.solve(payoff, term, target, GENERATOR, 2000, 1, **options)


def test_a_price_that_jumps_over_the_target_is_refused():
    still = GENERATOR.replace(market=cm.Market.flat([100.0, 50.0], 0.0, rate=0.0))
    with pytest.raises(cm.CorrModelsError, match="passes 100, the price jumps from 1 to 0"):
        cm.solve(Digital(90), "level", 0.3, still, 100, 1)


def test_an_answer_that_rests_on_a_few_paths_warns():
    with pytest.warns(cm.CorrModelsWarning, match="far from linear"):
        cm.solve(CALL, "strike", 0.002, GENERATOR, 2000, 1)
