import math

import numpy as np
import pytest
from scipy.stats import norm

import corrmodels as cm
from tests.helpers import assert_within_errors

MARKET = cm.Market.flat([100, 50, 80], [0.2, 0.3, 0.4], 0.05, 0.01, ["A", "B", "C"], date="2030-01-15")
C = cm.equicorrelation(3, 0.5)
CONSTANT = cm.PathGenerator(MARKET, cm.ConstantCorrelation(C))
MRC = cm.PathGenerator(MARKET, cm.MRC(x0=cm.equicorrelation(3, 0.1), kappa=1.0, c=C, a=0.6))
CALL = cm.BasketOption("call", 52, 1.0, {"B": 1})


def black_scholes(spot, strike, vol, t, rate=0.05, dividend_yield=0.01):
    d1 = (math.log(spot / strike) + (rate - dividend_yield) * t) / (vol * math.sqrt(t)) + vol * math.sqrt(t) / 2
    return spot * math.exp(-dividend_yield * t) * norm.cdf(d1) - strike * math.exp(-rate * t) * norm.cdf(
        d1 - vol * math.sqrt(t)
    )


def test_one_payoff_gives_scalars_and_a_mapping_shares_paths():
    alone = cm.price(CALL, MRC, 20_000, seed=1)
    book = cm.price({"long": CALL, "short": cm.BasketOption("call", 52, 1.0, {"B": 1}, notional=-2)}, MRC, 20_000, 1)
    assert alone.price.dims == ()
    assert list(book.payoff) == ["long", "short"]
    np.testing.assert_allclose(book.price, [alone.price, -2 * alone.price])
    assert_within_errors(alone.price, alone.stderr, black_scholes(50, 52, 0.3, 1))


def test_the_standard_error_is_that_of_the_paths():
    call = cm.BasketOption("call", 52, 1.0, [0, 1, 0])  # on every name, as the generated paths are
    spots = CONSTANT.generate([1.0], 30_001, seed=1).spot.sel(asset="B").values
    cash, result = math.exp(-0.05) * np.maximum(spots - 52, 0), cm.price(call, CONSTANT, 30_001, seed=1)
    np.testing.assert_allclose([result.price, result.stderr], [cash.mean(), cash.std(ddof=1) / math.sqrt(30_001)])


def test_a_term_structure_of_vol_gives_each_maturity_its_variance():
    market = MARKET.with_asset("B", vol=cm.LocalVol.piecewise([0.3, 1.0], [0.5, 0.1]))
    result = cm.price(CALL, CONSTANT.replace(market=market), 100_000, seed=1)
    assert_within_errors(result.price, result.stderr, black_scholes(50, 52, math.sqrt(0.082), 1))


def test_a_local_vol_of_one_over_the_level_gives_bacheliers_price():
    levels = np.linspace(20, 200, 400)
    market = cm.Market.flat(100, 0.2, 0.0).with_asset("S0", vol=cm.LocalVol([0], levels, [15 / levels]))
    generator, strikes = cm.PathGenerator(market, cm.ConstantCorrelation([[1]])), np.array([75, 100, 125])
    book = {str(strike): cm.IndexOption("call", strike, 1.0) for strike in strikes}
    result, d = cm.price(book, generator, 200_000, seed=1), (100 - strikes) / 15
    assert_within_errors(result.price, result.stderr, 15 * (d * norm.cdf(d) + norm.pdf(d)))


def test_an_index_with_a_quanto_member_has_no_smile():
    market = MARKET.with_asset("B", quanto=cm.Quanto(0.1, 0.5))
    with pytest.raises(cm.CorrModelsError, match="quanto members 'B'"):
        cm.index_smile(CONSTANT.replace(market=market), 1.0, 1.0)


def test_the_smile_of_perfectly_correlated_lognormal_assets_is_flat():
    generator = cm.PathGenerator(cm.Market.flat([10, 20], 0.25), cm.ConstantCorrelation(np.ones((2, 2))))
    smile = cm.index_smile(generator, [0.5, 2.0], [0.8, 1.0, 1.3], 100_000, seed=1)
    assert smile.implied_vol.dims == ("maturity", "moneyness")
    assert_within_errors(smile.implied_vol, smile.stderr, 0.25)
    assert smile.stderr.max() < 0.002
    with pytest.warns(cm.CorrModelsWarning, match="too few paths reach moneyness 5.0"):
        assert np.isnan(cm.index_smile(generator, 0.5, 5.0, 100, seed=1).implied_vol)


@pytest.mark.parametrize("pairs", [None, ("A", "C"), {("A", "B"): 3, ("B", "C"): 1}])
def test_an_instantaneous_correlation_swap_matches_its_closed_form(pairs):
    swap = cm.CorrelationSwap(1.0, 0.2, pairs, "instantaneous")
    exact, result = (
        math.exp(-0.05) * (0.3 - 0.4 * (1 - math.exp(-2)) / 2),
        cm.price(swap, MRC, 50_000, seed=1),
    )
    assert swap.closed_form(MARKET, MRC.process) == pytest.approx(exact)
    assert_within_errors(result.price, result.stderr, exact)


def test_a_swap_on_returns_pays_the_sample_correlation():
    paths = MRC.generate(np.arange(22) / 252, 50, seed=1)
    matrices = np.array([np.corrcoef(np.diff(np.log(spots), axis=0).T) for spots in paths.spot.values])
    result = cm.price(cm.CorrelationSwap(21 / 252, pairs={("A", "B"): 3, ("C", "B"): 1}), MRC, 50, seed=1)
    expected = (0.75 * matrices[:, 0, 1] + 0.25 * matrices[:, 1, 2]).mean() * math.exp(-0.05 / 12)
    assert result.price.item() == pytest.approx(expected)


def test_paths_are_added_until_the_tolerance_is_met():
    result = cm.price(CALL, CONSTANT, 1000, seed=1, tolerance=0.02)
    assert 0.015 < result.stderr <= 0.02
    assert cm.price(CALL, CONSTANT, result.attrs["n_paths"], seed=1).price == result.price
    with pytest.warns(cm.CorrModelsWarning, match="above the tolerance"):
        cm.price(CALL, CONSTANT, 1000, seed=1, tolerance=1e-4, max_paths=5000)


@pytest.mark.parametrize(
    ("payoff", "cause"),
    [
        (lambda: cm.IndexOption("call", 100, "2029-12-31"), "expired on 2029-12-31"),
        (lambda: cm.IndexOption("call", 100, "2030-01-15"), "expired on 2030-01-15"),
        (lambda: cm.IndexOption("Call", 100, 1.0), "did you mean 'call'"),
        (lambda: cm.BasketOption("call", 100, 1.0, [1, 1]), "one value for each of 3"),
        (lambda: cm.BasketOption("call", 100, 1.0, {"A": 1, "Z": 1}), "'Z'"),
        (
            lambda: cm.WorstOfOption("put", 1, 1.0, start_date="2030-01-10"),
            "no fixing of 'A', 'B', 'C' on 2030-01-10",
        ),
        (lambda: cm.CorrelationSwap(1.0, strike=60), "0.6 for 60%"),
        (lambda: [CALL], "mapping of names"),
    ],
)
def test_bad_trades_are_refused_with_the_cause(payoff, cause):
    with pytest.raises(cm.CorrModelsError, match=cause):
        cm.price(payoff(), CONSTANT, 100)


def test_a_trades_controls_do_not_depend_on_the_other_trades():
    market = cm.Market.flat([100, 50, 20], 0.25)
    generator = cm.PathGenerator(market, cm.ConstantCorrelation(cm.equicorrelation(3, 0.5)))
    trades = {
        "wide": cm.WorstOfOption("put", 1.0, 1.0),
        "narrow": cm.WorstOfOption("put", 1.0, 1.0, assets=["S2", "S0"]),
        "alike": cm.WorstOfOption("put", 0.9, 1.0),
    }
    together = cm.price(trades, generator, 4000, seed=1, control_variates=True)
    for name in ("narrow", "alike"):
        apart = cm.price(
            {name: trades[name], "all": cm.IndexOption("put", 100, 1.0)}, generator, 4000, seed=1, control_variates=True
        )
        for figure in ("price", "stderr"):
            assert apart[figure].values[0] == pytest.approx(together[figure].sel(payoff=name).item(), rel=1e-8)
