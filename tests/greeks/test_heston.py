"""Risk where an asset has a Heston variance."""

import numpy as np
import pytest
from scipy.stats import norm

import corrmodels as cm
from corrmodels.market import black
from corrmodels.market.dupire import implied_vols
from tests.helpers import assert_within_errors
from tests.heston import ALONE, MILD, exact_vols, one_name

YEARS = 146 / 365
PUT = cm.BasketOption("put", 0.95, YEARS, {"A": 1})
SKEW = cm.LocalVol([0.0], [0.5, 0.9, 1.1, 1.6], [[0.4, 0.27, 0.21, 0.2]])


def check(found, expected):
    for name, value in expected.items():
        assert_within_errors(found[name], found[f"{name}_stderr"], value, 0.005 * abs(value))


@pytest.mark.parametrize(
    ("terms", "hold"),
    [
        ({"vol": SKEW}, "strike"),
        pytest.param({}, "model", marks=pytest.mark.study),
        pytest.param({"leverage": 1, "horizon": 0.5}, "strike", marks=pytest.mark.study),
    ],
)
def test_a_vanilla_has_blacks_risk_when_its_vol_is_held(terms, hold):
    market = one_name(heston=MILD, **terms)
    vol = implied_vols(market.asset("A")).implied_vol(YEARS, 0.95).item()
    deviation = vol * YEARS**0.5
    d1, vega = -np.log(0.95) / deviation + deviation / 2, black.vega(0.95, vol, YEARS)
    expected = {"delta": -norm.cdf(-d1), "gamma": norm.pdf(d1) / deviation, "vega": vega}
    expected |= {"theta": -vega * vol / (2 * YEARS), "dividend_risk": YEARS * norm.cdf(-d1)}
    check(cm.risk(PUT, cm.PathGenerator(market, ALONE), 50_000, 1, hold=hold, figures=list(expected)), expected)


def test_a_given_leverage_is_held_with_the_model():
    def value(spot=1.0, years=YEARS):
        moneyness = np.array([0.95 / spot])
        return spot * black.time_value(moneyness, exact_vols(MILD, years, moneyness), years).item()

    theta = (value(years=YEARS - 1 / 365) - value(years=YEARS + 1 / 365)) * 365 / 2
    expected = {"delta": (value(1.01) - value(0.99)) / 0.02, "theta": theta}
    generator = cm.PathGenerator(one_name(heston=MILD, leverage=1, horizon=0.5), ALONE)
    found = cm.risk(PUT, generator, 50_000, 1, figures=list(expected))
    check(found, expected)
    assert found.method == "bumps"


def test_a_ladder_matches_prices_in_moved_markets():
    market = one_name(heston=MILD)
    found = cm.ladder(PUT, cm.PathGenerator(market, ALONE, dt=0.01), spot=[-0.1], vol=[0.05], n_paths=4000, seed=1)
    moved = cm.PathGenerator(market.with_asset("A", spot=0.9, vol=cm.LocalVol.flat(0.25)), ALONE, dt=0.01)
    assert found.price.item() == pytest.approx(cm.price(PUT, moved, 4000, 1).price.item(), rel=2e-4)
