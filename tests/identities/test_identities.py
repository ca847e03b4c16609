"""Identities that need no reference price, wherever features meet. To add one, add a function to ``IDENTITIES``."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import corrmodels as cm
from tests.helpers import assert_within_errors
from tests.identities.cases import COUPON, FEATURES, STRIKES, Case
from tests.identities.covering import covering_array
from tests.identities.markets import MATURITY, QUANTO, RATE, SPOTS, TODAY, TOMORROW, WEIGHTS
from tests.identities.processes import FITTED_TO_THE_INDEX, PROCESSES, WITH_VOLS_OF_THEIR_OWN
from tests.identities.term_sheets import term_sheets_are_sums_of_simpler_trades

# A limit that the library states, and that `forward_slack` allows for. Any other warning fails.
pytestmark = pytest.mark.filterwarnings("ignore:the index's basis offsets its members' quanto drifts")

YEARS = (MATURITY - TODAY).days / 365
DISCOUNT = math.exp(-RATE * YEARS)


def quanto_factor(case, name, date=MATURITY):
    if not (case.quotes.quanto and name == "A"):
        return 1.0
    vol = case.quotes.vol(name, case.quotes.forward(name, MATURITY))
    drag = QUANTO.correlation * QUANTO.fx_vol * vol
    if case.vols == "flat":  # cash dividends then stay cash, and do not drift with the spot
        return case.quotes.forward(name, date, drag) / case.quotes.forward(name, date)
    return math.exp(-drag * case.quotes.years(date))


def forward_slack(case, name):
    """As a share of the spot. A quanto drifts with its vol, which the expected values take at the money."""
    vol_moves = case.vols == "smile" or case.process in WITH_VOLS_OF_THEIR_OWN
    return 1e-6 + (0.1 if vol_moves else 0.005) * (1 - quanto_factor(case, name))


def black_call(forward, strike, deviation):
    d = np.log(forward / strike) / deviation + deviation / 2
    return DISCOUNT * (forward * norm.cdf(d) - strike * norm.cdf(d - deviation))


def quoted_call(case, name, strike):
    quotes, factor = case.quotes, quanto_factor(case, name)
    forward, vol = quotes.forward(name, MATURITY) * factor, quotes.vol(name, strike / factor)
    if case.vols != "flat" or not any(paid.cash for paid in quotes.paid(name)):
        return black_call(forward, strike, vol * YEARS**0.5)
    # The vol is that between dividends: integrate over the spot before the last. The first is only a day away.
    paid, (nodes, weights) = quotes.paid(name)[-1], np.polynomial.hermite_e.hermegauss(20)
    before = quotes.vol(name, expiry=paid.time) * quotes.years(paid.time) ** 0.5
    owed = paid.cash * quotes.forward(name, MATURITY) / quotes.forward(name, paid.time)
    forwards = (forward + owed) * np.exp(before * nodes - before**2 / 2) - owed
    return weights @ black_call(forwards, strike, math.sqrt(vol**2 * YEARS - before**2)) / weights.sum()


def quoted_options_reprice(case):
    """In money, to about 0.15 vol point; the index's, which a small particle fit gives, to about 0.5."""
    slacks = {} if case.process in WITH_VOLS_OF_THEIR_OWN else {"A": 3e-4}
    if case.process in FITTED_TO_THE_INDEX:
        slacks["INDEX"] = 1e-3
    for name, slack in slacks.items():
        for strike in STRIKES[name]:
            call = case.value(**{f"{name} call {strike}": 1})
            assert_within_errors(
                *call, quoted_call(case, name, strike), (slack + forward_slack(case, name) / 2) * SPOTS[name]
            )


def calls_less_puts_are_forwards(case):
    for name, strikes in STRIKES.items():
        forward = case.quotes.forward(name, MATURITY) * quanto_factor(case, name)
        for strike in strikes:
            value = case.value(**{f"{name} call {strike}": 1, f"{name} put {strike}": -1})
            assert_within_errors(*value, DISCOUNT * (forward - strike), forward_slack(case, "A") * forward)


def an_average_is_worth_its_fixings_and_forwards(case):
    closes = case.fixings(TOMORROW)

    def level(name, date):
        return (
            closes[date][name] if date in closes else case.quotes.forward(name, date) * quanto_factor(case, name, date)
        )

    baskets = [sum(w * level(n, date) / level(n, case.start) for n, w in WEIGHTS.items()) for date in case.schedule]
    value = case.value(**{"average call": 1, "average put": -1})
    assert_within_errors(*value, DISCOUNT * (np.mean(baskets) - 0.97), forward_slack(case, "A"))


def a_bermudan_is_worth_at_least_the_european(case):
    for kind in ("call", "put"):
        premium, error = case.value(**{f"Bermudan {kind}": 1, f"European {kind}": -1})
        assert premium >= -4 * error - 1e-12


def knock_in_and_knock_out_make_the_vanilla(case):
    assert min(case.value(**{name: 1})[0] for name in ("knock-in", "knock-out")) > 0
    assert case.value(**{"knock-in": 1, "knock-out": 1, "European put": -1})[0] == pytest.approx(0, abs=1e-9)


def the_order_of_names_changes_nothing(case):
    reordered = case.price(case.lasting_trades(), names=("C", "A", "B"))
    first = case.prices.sel(payoff=reordered.payoff)
    assert_within_errors(reordered.price, np.hypot(reordered.stderr, first.stderr), first.price)


def a_roll_over_a_fixing_an_ex_date_and_a_payment_loses_only_the_cash(case):
    """And a day's time value, which is under 3% of each option and of the variance."""
    rolled = case.price(case.lasting_trades(TOMORROW), today=TOMORROW)
    first, is_note = case.prices.sel(payoff=rolled.payoff), rolled.payoff == "note"
    slack = np.where(is_note, 1e-3, 0.03 * first.price)
    assert_within_errors(rolled.price + COUPON * is_note, np.hypot(rolled.stderr, first.stderr), first.price, slack)


def cash_flows_sum_to_the_price_and_a_solved_coupon_is_the_notes_own(case):
    trades, generator = case.lasting_trades(), cm.PathGenerator(case.market(), case.model, dt=case.dt)
    flows, prices = (run(trades, generator, 64, 1, 1) for run in (cm.cash_flows, cm.price))
    np.testing.assert_allclose(flows.present_value.sum("time"), prices.price, rtol=1e-10)
    target = cm.price(trades["note"], generator, 64, 1, 1).price.item()
    solved = cm.solve(replace(trades["note"], coupon=0.0), "coupon", target, generator, 64, 1, 1)
    assert solved.value == pytest.approx(COUPON)


IDENTITIES = [
    quoted_options_reprice,
    calls_less_puts_are_forwards,
    an_average_is_worth_its_fixings_and_forwards,
    a_bermudan_is_worth_at_least_the_european,
    knock_in_and_knock_out_make_the_vanilla,
    the_order_of_names_changes_nothing,
    a_roll_over_a_fixing_an_ex_date_and_a_payment_loses_only_the_cash,
]
QUICK = covering_array(FEATURES, strength=2, seed=1)
ONE_FOR_EACH_PROCESS = list({row["process"]: row for row in QUICK}.values())


def label(row):
    return ", ".join(row.values())


@pytest.mark.parametrize("row", QUICK, ids=label)
def test_every_pair_of_features(row):
    case = Case(**row, n_paths=4000, dt=1 / 100)
    for identity in IDENTITIES:
        identity(case)
    if row in ONE_FOR_EACH_PROCESS:
        term_sheets_are_sums_of_simpler_trades(case)


@pytest.mark.study
@pytest.mark.parametrize("row", covering_array(FEATURES, strength=3, seed=2), ids=label)
def test_every_three_features_on_default_steps(row):
    case = Case(**row, n_paths=20_000, dt=None)
    for identity in [*IDENTITIES, cash_flows_sum_to_the_price_and_a_solved_coupon_is_the_notes_own]:
        identity(case)
    term_sheets_are_sums_of_simpler_trades(case)


def test_the_quick_cases_cover_every_pair():
    for first, second in itertools.combinations(FEATURES, 2):
        assert {(row[first], row[second]) for row in QUICK} == set(itertools.product(FEATURES[first], FEATURES[second]))


def test_every_public_process_takes_part():
    public = {kind for kind in vars(cm).values() if isinstance(kind, type) and issubclass(kind, cm.CorrelationProcess)}
    market = Case(*(values[0] for values in FEATURES.values()), 0, None).market()
    kinds = {type(build(market)) for build in PROCESSES.values()}
    assert kinds | {base for kind in kinds for base in kind.__bases__} >= public
