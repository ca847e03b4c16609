import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import corrmodels as cm
from corrmodels.calibration import from_swaps
from tests.calibration.markets import MATRIX, NAMES
from tests.helpers import assert_within_errors

MARKET = cm.Market.flat([100] * 4, 0.3, rate=0.05, names=NAMES, date=datetime.date(2030, 1, 1))
BASE = cm.MRC(MATRIX, 3.0, MATRIX, 0.4)
QUOTES = {0.5: 0.45, 1.0: 0.5, 2.0: 0.42}


def test_swaps_struck_at_the_quotes_are_worth_nothing_on_simulated_paths():
    fit = from_swaps(MARKET, QUOTES, BASE)
    swaps = {str(t): cm.CorrelationSwap(t, strike, realised="instantaneous") for t, strike in QUOTES.items()}
    priced = cm.price(swaps, cm.PathGenerator(MARKET, fit.process), 10_000, seed=1)
    assert priced.stderr.max() < 1e-3
    assert_within_errors(priced.price, priced.stderr, 0)
    assert not fit.notes
    assert "model_strike" in str(fit)


@given(st.floats(0.1, 20), st.floats(-0.9, 0.9), st.floats(-0.9, 0.9), st.floats(-0.9, 0.9))
def test_two_assets_give_back_the_targets_that_made_the_quotes(kappa, start, first, second):
    kept = np.exp(-2 * kappa)
    early = first + (start - first) * (1 - kept) / (2 * kappa)
    late = second + (first + (start - first) * kept - second) * (1 - kept) / (2 * kappa)
    base = cm.MRC(cm.equicorrelation(2, start), kappa, cm.equicorrelation(2, 0.3), 1.0)
    fit = from_swaps(cm.Market.flat([1, 1], 0.2), {2: (early + late) / 2, 1: early}, base)
    np.testing.assert_allclose([c[0, 1] for c in fit.process.c.values], [first, second], atol=1e-9)


def test_dates_labels_and_pairs_are_followed():
    shuffled = pd.DataFrame(MATRIX, NAMES, NAMES).iloc[::-1, ::-1]
    quotes = pd.Series([0.7], pd.to_datetime(["2031-01-01"]))
    process = from_swaps(MARKET, quotes, cm.MRC(shuffled, 3.0, shuffled, 0.4), pairs=("A", "B")).process
    swap = cm.CorrelationSwap(1.0, 0.7, ("A", "B"), "instantaneous")
    assert swap.closed_form(MARKET, process) == pytest.approx(0, abs=1e-12)


def test_a_is_lowered_only_in_the_period_that_needs_it():
    with pytest.warns(cm.CorrModelsWarning, match="existence condition binds in the period to 2032"):
        fit = from_swaps(MARKET, {1.0: 0.45, 2.0: 0.66}, BASE.replace(a=0.8))
    assert not fit.report.out_of_reach.any()
    largest = cm.MRC.largest_a(3.0, fit.process.c.values[1])
    np.testing.assert_allclose([a[0] for a in fit.process.a.values], [0.8, largest])


def test_a_quote_out_of_reach_warns_and_later_ones_are_still_fitted():
    with pytest.warns(cm.CorrModelsWarning, match="strike of 0.9 at 2030-02-0.* is out of reach"):
        report = from_swaps(MARKET, {0.1: 0.9, 2.0: 0.5}, BASE).report
    start = MATRIX[np.triu_indices(4, 1)].mean()
    np.testing.assert_allclose(report.model_strike, [1 - (1 - start) * (1 - np.exp(-0.6)) / 0.6, 0.5])
    assert report.out_of_reach.values.tolist() == [True, False]


@pytest.mark.filterwarnings("ignore::corrmodels.CorrModelsWarning")
@given(st.lists(st.floats(0, 9), min_size=4, max_size=4), st.lists(st.floats(-1, 1), min_size=3, max_size=3))
def test_any_quotes_give_a_process_that_exists_and_a_true_report(kappas, strikes):
    base = cm.MRC(MATRIX, 3 + np.array(kappas), MATRIX, 0.4)
    fit = from_swaps(MARKET, dict(zip(QUOTES, strikes, strict=True)), base)
    assert fit.process.satisfies("weak")
    values = [cm.CorrelationSwap(t, 0, None, "instantaneous").closed_form(MARKET, fit.process) for t in QUOTES]
    missed = np.abs(values / MARKET.discount(list(QUOTES)) - strikes) > 1e-9
    np.testing.assert_array_equal(fit.report.out_of_reach, missed)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"market": None}, "must be a Market"),
        ({"quotes": [0.5]}, "quotes must map"),
        ({"quotes": {}}, "at least one"),
        ({"quotes": {1.0: 55}}, "0.6 for 60%"),
        ({"quotes": {0.0: 0.5}}, "after today"),
        ({"quotes": {1.0: 0.5, "2031-01-01": 0.6}}, "must increase"),
        ({"base": cm.ConstantCorrelation(MATRIX)}, "must be an MRC"),
        ({"base": BASE.replace(a=lambda t: 0.1)}, "the a of base must be constant"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(cm.CorrModelsError, match=message):
        from_swaps(**{"market": MARKET, "quotes": QUOTES, "base": BASE} | arguments)


def test_a_date_written_as_a_number_is_not_taken_for_years():
    with pytest.raises(cm.CorrModelsError, match="within 100 years, not 20310101"):
        from_swaps(MARKET, {20310101: 0.45}, BASE)
