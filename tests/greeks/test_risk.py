import math

import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import quad
from scipy.stats import norm

import corrmodels as cm
from corrmodels.greeks import figures
from tests.helpers import assert_within_errors

RATE = 0.03
TODAY = ql.Date(15, 1, 2030)


def quantlib_price(kind, spots, vols, matrix, weights=None):
    """A one-year option struck at 100: on the lower of two by Stulz's formula, or on a basket by Choi's."""
    saved, ql.Settings.instance().evaluationDate = ql.Settings.instance().evaluationDate, TODAY
    count = ql.Actual365Fixed()
    rate, no_yield = (ql.YieldTermStructureHandle(ql.FlatForward(TODAY, r, count)) for r in (RATE, 0.0))
    processes = [
        ql.BlackScholesMertonProcess(
            ql.QuoteHandle(ql.SimpleQuote(spot)),
            no_yield,
            rate,
            ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol, count)),
        )
        for spot, vol in zip(spots, vols, strict=True)
    ]
    vanilla = ql.PlainVanillaPayoff(ql.Option.Call if kind == "call" else ql.Option.Put, 100.0)
    if weights is None:
        payoff, engine = ql.MinBasketPayoff(vanilla), ql.StulzEngine(*processes, matrix[0, 1])
    else:
        payoff = ql.AverageBasketPayoff(vanilla, ql.Array(weights))
        engine = ql.ChoiBasketEngine(processes, ql.Matrix(matrix.tolist()), 20.0)
    option = ql.BasketOption(payoff, ql.EuropeanExercise(TODAY + 365))
    option.setPricingEngine(engine)
    try:
        return option.NPV()
    finally:
        ql.Settings.instance().evaluationDate = saved


def bumped_greeks(value, spots, vols, matrix):
    dim, base = len(spots), value(spots, vols, matrix)
    greeks = {"price": base, "delta": [], "gamma": [], "vega": []}
    for unit in np.eye(dim):
        up, down = (value(spots + h * unit, vols, matrix) for h in (0.1, -0.1))
        greeks["delta"].append((up - down) / 0.2)
        greeks["gamma"].append((up - 2 * base + down) / 0.01)
        greeks["vega"].append(np.subtract(*(value(spots, vols + h * unit, matrix) for h in (1e-3, -1e-3))) / 2e-3)

    def along(direction):
        return np.subtract(*(value(spots, vols, matrix + h * direction) for h in (1e-3, -1e-3))) / 2e-3

    greeks["correlation_risk"] = along(1 - np.eye(dim))
    greeks["pair_risk"] = np.array(
        [
            [along(np.outer(i, j) + np.outer(j, i)) if (i != j).any() else np.nan for j in np.eye(dim)]
            for i in np.eye(dim)
        ]
    )
    return greeks


def stderr_of(result, name):
    return result["stderr" if name == "price" else f"{name}_stderr"].values


def assert_greeks(result, expected):
    for name, values in expected.items():
        known = ~np.isnan(values)
        found, error = result[name].values[known], stderr_of(result, name)[known]
        assert_within_errors(found, error, np.asarray(values)[known])
        assert (error < (0.2 if name == "gamma" else 0.05) * np.abs(found)).all(), name
        assert np.isnan(result[name].values[~known]).all()


def constant(spots, vols, matrix):
    return cm.PathGenerator(cm.Market.flat(spots, vols, RATE), cm.ConstantCorrelation(matrix))


SPOTS, VOLS = np.array([100.0, 90.0, 120.0]), np.array([0.2, 0.35, 0.28])
MATRIX = np.array([[1, 0.6, -0.1], [0.6, 1, 0.3], [-0.1, 0.3, 1]])


@pytest.mark.parametrize("kind", ["call", "put"])
def test_greeks_match_bumps_of_the_stulz_engine(kind):
    inputs = SPOTS[:2], VOLS[:2], MATRIX[:2, :2]
    option = cm.WorstOfOption(kind, 100, 1.0, relative=False)
    result = cm.risk(option, constant(*inputs), 400_000, seed=1, pairs="all")
    assert_greeks(result, bumped_greeks(lambda *moved: quantlib_price(kind, *moved), *inputs))


def test_greeks_match_bumps_of_the_choi_engine():
    weights = [0.4, 0.3, 0.3]
    option = cm.BasketOption("call", 100, 1.0, weights)
    result = cm.risk(option, constant(SPOTS, VOLS, MATRIX), 400_000, seed=1, pairs="all")
    assert_greeks(result, bumped_greeks(lambda *moved: quantlib_price("call", *moved, weights), SPOTS, VOLS, MATRIX))


class Digital(cm.Payoff):
    def dates(self, market):
        return [1.0]

    def observe(self, state, now):
        return now.above(now.spots[:, 0], 105.0)


def test_a_digital_has_usable_greeks_and_an_unsmoothed_price():
    def exact(spots, vols, _):
        return math.exp(-RATE) * norm.cdf((math.log(spots[0] / 105) + RATE) / vols[0] - vols[0] / 2)

    inputs = SPOTS[:1], VOLS[:1], np.eye(1)
    result, expected = cm.risk(Digital(), constant(*inputs), 400_000, seed=1), bumped_greeks(exact, *inputs)
    assert_greeks(result, {"delta": expected["delta"]})
    assert_within_errors(result.gamma, result.gamma_stderr, expected["gamma"])
    assert result.price == cm.price(Digital(), constant(*inputs), 400_000, seed=1).price
    assert result.correlation_risk == 0


@pytest.mark.parametrize(
    "note",
    [
        cm.Autocallable([0.5, 1, 1.5, 2, 2.5, 3], [1, 1, 0.95, 0.95, 0.9, 0.9], 0.04, 0.7, 0.6, memory=True),
        cm.Autocallable([0.5, 1, 1.5, 2], [1, 0.95, 0.9, 0.85], 0.04, 0.8, 0.6, memory=True),
        cm.Autocallable([0.25, 0.5, 0.75, 1], [1, 0.95, 0.9, 0.85], 0.025, 0.7, 0.7, memory=True),
        cm.Autocallable([1, 2, 3, 4, 5], [1, 0.95, 0.9, 0.85, 0.8], 0.07, 0.7, 0.5, memory=True),
    ],
)
def test_an_autocallable_has_precise_deltas(note):
    result = cm.risk(note, constant(SPOTS, VOLS, MATRIX), 100_000, seed=1)
    assert result.delta_stderr.max() < 0.02 * np.abs(result.delta).max()


@pytest.mark.parametrize(("t", "bias"), [(0.03, 0.03), (0.25, 0.02), (2.0, 0.01)])
def test_an_autocallables_ramps_narrow_as_its_date_nears(t, bias):
    """Its one coupon is a digital on two assets. The widest ramp would bias its delta at the nearest date."""

    def exact(spots, vols, matrix):
        first, second = (np.log(spots / SPOTS[:2]) + (RATE - vols**2 / 2) * t) / (vols * math.sqrt(t))
        rho = matrix[0, 1]
        both = quad(lambda x: norm.pdf(x) * norm.cdf((second - rho * x) / math.sqrt(1 - rho**2)), -9, first)[0]
        return math.exp(-RATE * t) * (1 + both)

    inputs = SPOTS[:2], VOLS[:2], MATRIX[:2, :2]
    result = cm.risk(cm.Autocallable([t], coupon=1.0), constant(*inputs), 400_000, seed=1)
    expected = bumped_greeks(exact, *inputs)
    for name in ("delta", "correlation_risk"):
        assert_within_errors(result[name], result[f"{name}_stderr"], expected[name], bias * np.abs(expected[name]))


class ConstantThatLooks(cm.ConstantCorrelation):
    """Reads the index, so that every scenario is simulated on its own."""

    def default_scheme(self):
        class Looking(type(super().default_scheme())):
            def advance(self, process, state, step):
                assert step.index_level.min() > 0
                return super().advance(process, state, step)

        return Looking()


def test_shared_shocks_and_separate_simulations_agree(monkeypatch):
    monkeypatch.setattr(figures, "_LARGEST_BUMP_ON_OWN_PATHS", figures.LARGEST_SPOT_BUMP)
    market = cm.Market.flat(SPOTS, VOLS, RATE).with_asset("S1", dividends=[cm.Dividend(0.3, cash=5.0)])
    book = {
        "index": cm.IndexOption("put", 100, 1.0),
        "two names": cm.WorstOfOption("put", 1.0, 0.5, assets=["S2", "S1"]),
        "swap": cm.CorrelationSwap(0.5, realised="instantaneous", pairs=(0, 2)),
    }
    fast, slow = (
        cm.risk(book, cm.PathGenerator(market, kind(MATRIX)), 2000, seed=1, pairs="all", method="bumps")
        for kind in (cm.ConstantCorrelation, ConstantThatLooks)
    )
    for name in fast:
        np.testing.assert_allclose(fast[name], slow[name], rtol=1e-7, atol=1e-9)
    assert fast.delta.sel(payoff="two names", asset="S0") == 0
    swap, discount = fast.sel(payoff="swap"), math.exp(-RATE / 2)
    np.testing.assert_allclose([swap.correlation_risk, *swap.pair_risk[0, 1:]], [discount, 0, discount], atol=1e-10)


class Switch(cm.CorrelationProcess):
    """Two assets: perfectly correlated while the index is above today's level, and otherwise opposed."""

    def correlation(self, state, step):
        rho = np.where(step.index_ratio > 1, 1.0, -1.0)
        return np.eye(2) + rho[:, None, None] * (1 - np.eye(2))


def test_a_spot_move_reaches_local_correlation():
    generator = cm.PathGenerator(cm.Market.flat([100, 100], 1e-6, rate=0.0), Switch(), dt=0.5)
    result = cm.risk(cm.CorrelationSwap(1.0, realised="instantaneous"), generator, 64, seed=1)
    np.testing.assert_allclose(result.delta, 1.0)  # from -1 to 1, over a move of 2


def test_a_payoff_on_some_assets_that_reads_the_index_has_risk_to_all():
    class IndexLevel(Digital):
        def observe(self, state, now):
            return now.index_level

    result = cm.risk(IndexLevel(assets=["S0"]), constant(SPOTS, VOLS, MATRIX), 20_000, seed=1)
    assert_within_errors(result.delta, result.delta_stderr, 100 / 3 / SPOTS)


def test_local_vols_stay_in_place_when_spot_moves():
    def generator(spot):
        vol = cm.LocalVol([0.0], [50, 100, 150], [[0.5, 0.25, 0.1]])
        market = cm.Market([cm.Asset("A", spot, cm.Curve.exponential(0), vol)], cm.Curve.exponential(0))
        return cm.PathGenerator(market, cm.ConstantCorrelation([[1]]), dt=0.05)

    option = cm.BasketOption("call", 100, 1.0, [1])
    up, down = (cm.price(option, generator(spot), 20_000, seed=1).price.item() for spot in (101, 99))
    assert cm.risk(option, generator(100), 20_000, seed=1).delta.item() == pytest.approx((up - down) / 2, abs=1e-3)


def test_parameter_risk_matches_the_closed_form():
    market, swap = cm.Market.flat(SPOTS, VOLS, RATE), cm.CorrelationSwap(1.0, realised="instantaneous")
    process = cm.MRC(x0=MATRIX, kappa=1.0, c=cm.equicorrelation(3, 0.7), a=0.4)
    result = cm.risk(swap, cm.PathGenerator(market, process), 4000, seed=1, parameters="all")
    share = (1 - math.exp(-2)) / 2
    by_kappa = np.subtract(*(swap.closed_form(market, process.replace(kappa=1 + h)) for h in (1e-4, -1e-4))) / 2e-4
    expected = [math.exp(-RATE) * share, by_kappa, math.exp(-RATE) * (1 - share), 0]
    assert list(result.parameter) == ["x0", "kappa", "c", "a"]
    assert list(result.bump) == ["off-diagonal", "added", "off-diagonal", "added"]
    assert_within_errors(result.parameter_risk, result.parameter_risk_stderr, expected, slack=2e-4)
    assert result.parameter_risk_stderr.max() < 0.01


def test_a_term_structure_moves_in_parallel():
    targets = cm.TermStructure([0.5, 1.0], [MATRIX, cm.equicorrelation(3, 0.7)])
    process = cm.MRC(x0=MATRIX, kappa=1.0, c=targets, a=0.0)
    generator = cm.PathGenerator(cm.Market.flat(SPOTS, VOLS, 0.0), process)
    result = cm.risk(cm.CorrelationSwap(1.0, realised="instantaneous"), generator, 16, seed=1, parameters="c")
    assert result.parameter_risk.item() == pytest.approx(1 - (1 - math.exp(-2)) / 2, rel=1e-3)


def test_a_parameter_at_its_limit_gets_a_one_sided_difference():
    market, swap = cm.Market.flat(SPOTS, VOLS, 0.0), cm.CorrelationSwap(1.0, realised="instantaneous")
    process = cm.MRC(x0=np.eye(3), kappa=0.0, c=cm.equicorrelation(3, 0.5), a=0.0)
    result = cm.risk(swap, cm.PathGenerator(market, process), 64, seed=1, parameters="kappa")
    assert result.parameter_risk.item() == pytest.approx(0.5, rel=0.01)


def test_all_ones_has_correlation_risk():
    option = cm.BasketOption("call", 100, 1.0, [0.5, 0.5])
    result = cm.risk(option, constant([100, 100], 0.2, np.ones((2, 2))), 100_000, seed=1)
    vega = 100 * norm.pdf(RATE / 0.2 + 0.1)  # the basket's vol is 0.2 * sqrt((1 + rho) / 2)
    assert_within_errors(result.correlation_risk, result.correlation_risk_stderr, vega * 0.2 / 4)


def test_one_pair_needs_no_list():
    swap = cm.CorrelationSwap(1.0, pairs=("S2", "S0"), realised="instantaneous")
    result = cm.risk(swap, constant(SPOTS, VOLS, MATRIX), 16, seed=1, pairs=swap.pairs)
    assert result.pair_risk[0, 2] == pytest.approx(math.exp(-RATE))


def test_a_correlation_ladder_says_that_it_flattens_a_stochastic_vols_smile():
    process = cm.WishartCovariance(0.04 * np.eye(2), 2.0, -1.0, 0.2, rho=[-0.6, -0.6])
    generator = cm.PathGenerator(cm.Market.flat([100, 100], 0.2), process)
    with pytest.warns(cm.CorrModelsWarning, match="flattens"):
        cm.ladder(cm.IndexOption("put", 90, 0.1), generator, 16, seed=1, correlation=[0.5])


def test_a_ladder_matches_the_stulz_engine():
    spots, vols, matrix = SPOTS[:2], VOLS[:2], MATRIX[:2, :2]
    shifts = {"spot": [-0.2, 0.0], "vol": [0.0, 0.1], "correlation": [-0.5, 0.0, 1.0]}
    option = cm.WorstOfOption("put", 100, 1.0, relative=False)
    result = cm.ladder(option, constant(spots, vols, matrix), 200_000, seed=1, assets=["S1"], **shifts)
    expected = np.array(
        [
            quantlib_price("put", spots * [1, 1 + spot], vols + np.array([0, vol]), cm.equicorrelation(2, rho))
            for spot in shifts["spot"]
            for vol in shifts["vol"]
            for rho in (0.3, 0.6, 1 - 1e-9)
        ]
    ).reshape(2, 2, 3)
    assert_within_errors(result.price, result.stderr, expected)
    assert_within_errors(result.change, result.change_stderr, expected - expected[1, 0, 1])
    assert result.change.sel(spot_shift=0, vol_shift=0, correlation_shift=0) == 0


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (cm.risk, {"assets": ["S7"]}, "'S7'"),
        (cm.risk, {"assets": "S0"}, "list of names"),
        (cm.risk, {"pairs": [("S0", "S0")]}, "two different"),
        (cm.risk, {"pairs": True}, "list of pairs"),
        (cm.risk, {"parameters": ["matrx"]}, "did you mean 'matrix'"),
        (cm.risk, {"parameters": True}, "a list of names"),
        (cm.ladder, {}, "give shifts"),
        (cm.ladder, {"spot": [-10, 10]}, "-0.1 for a fall of 10%"),
        (cm.ladder, {"vol": [-0.25]}, "no vol may fall below 0"),
    ],
)
def test_bad_requests_are_refused(function, options, message):
    with pytest.raises(cm.CorrModelsError, match=message):
        function(cm.IndexOption("call", 100, 1.0), constant(SPOTS, VOLS, MATRIX), 100, **options)
