import numpy as np
import pytest
import QuantLib as ql

import corrmodels as cm
import corrmodels_desk as desk

RATES = "expiry,rate\n365D,1%\n730D,2%\n1825D,4.5%\n"
TIMES, ZEROS = np.array([1.0, 2.0, 5.0]), np.array([0.01, 0.02, 0.045])


@pytest.fixture
def read(trio):
    def read(**tables):
        (trio / "market.toml").write_text('date = 2025-02-07\nindex = "TRIO"\n')
        for title, text in ({"rates": RATES} | tables).items():
            (trio / f"{title}.csv").write_text(text)
        return desk.read_market(trio)

    return read


def discount(t):
    today = ql.Date(7, 2, 2025)
    dates = [today + int(365 * time) for time in (0, *TIMES)]
    curve = ql.DiscountCurve(dates, [1, *np.exp(-ZEROS * TIMES)], ql.Actual365Fixed())
    return np.array([curve.discount(float(each), True) for each in np.ravel(t)])


def test_rates_yields_and_borrow_give_the_forwards(read):
    market = read(
        yields="name,expiry,yield\nA,1825D,1%\nA,365D,3%\nTRIO,365D,2%\n",
        borrow="ticker,tenor,fee\nA,730D,0.005\nb,365D,0.01\n",
        dates="not a table",
    )
    t = np.array([0.5, 1.0, 3.0, 5.0, 7.0])
    assert market.discount(t) == pytest.approx(discount(t))
    paid = np.array([0.015, 0.03, 0.04, 0.05, 0.06]) + 0.005 * t
    expected = np.column_stack([100 * np.exp(-paid), 50 * np.exp(-0.01 * t), 20 + 0 * t]) / discount(t)[:, None]
    assert market.forwards(t) == pytest.approx(expected)
    assert market.index_forward(t) == pytest.approx(1000 * np.exp(-0.02 * t) / discount(t))


def test_quoted_forwards_hold_and_keep_the_shape_of_the_curve(read):
    forward = 100 * np.exp(-0.03) / discount(3.0)[0]
    market = read(forwards=f"name,expiry,forward\nA,1095D,{forward}\n")
    t = np.array([1.0, 3.0, 6.0])
    assert market.asset("A").forward(t) == pytest.approx(100 * np.exp([-0.01, -0.03, -0.03]) / discount(t))


def test_a_quanto_asset_may_have_its_own_rates(read):
    market = read(
        assets="name,spot,weight,vol,foreign_rate,fx_vol,fx_correlation\n"
        "A,100,0.4,0.2,0.05,0.1,0.3\nB,50,0.3,0.3,0.05,0.1,0.3\nC,20,0.3,0.2,,,\nTRIO,1000,,,,,\n",
        rates="name,expiry,discount factor\n,365D,0.98\nA,365D,0.9\n",
    )
    assert market.forwards(1.0) == pytest.approx([100 / 0.9, 50 * np.exp(0.05), 20 / 0.98])


def test_a_quanto_asset_with_its_own_rates_needs_no_flat_one(read):
    assets = "name,spot,weight,vol,fx_vol,fx_correlation\nA,100,0.5,0.2,0.1,0.3\nC,20,0.5,0.2,,\nTRIO,1000,,,,\n"
    rates = "name,expiry,discount factor\n,365D,0.98\n"
    assert read(assets=assets, rates=rates + "A,365D,0.9\n").forwards(1.0) == pytest.approx([100 / 0.9, 20 / 0.98])
    with pytest.raises(cm.CorrModelsError, match=r"A needs rows in .* or a foreign_rate"):
        read(assets=assets, rates=rates)


def test_option_prices_are_discounted_on_the_curve(read):
    rows = ["name,expiry,strike,type,price"]
    for t, factor in zip(TIMES, discount(TIMES), strict=True):
        for strike in (80, 90, 100, 115, 130, 150):
            price = ql.blackFormula(ql.Option.Call, strike, 100 / factor, 0.3 * t**0.5, factor)
            rows.append(f"A,{365 * t:.0f}D,{strike},call,{price}")
    assets = "name,spot,weight,vol\nA,100,1,\nTRIO,1000,,\n"
    asset = read(assets=assets, option_prices="\n".join(rows)).asset("A")
    assert [asset.surface.implied_vol(t, 1.0) for t in TIMES] == pytest.approx([0.3] * 3, abs=1e-3)
    assert asset.forward([0.5, 3.0]) == pytest.approx(100 / discount([0.5, 3.0]))


def test_a_flat_rate_beside_a_curve_is_used_with_a_warning(trio):
    (trio / "rates.csv").write_text(RATES)
    with pytest.warns(cm.CorrModelsWarning, match="rates.csv was not read"):
        assert desk.read_market(trio).discount(5.0) == pytest.approx(np.exp(-0.15))


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"rates": "expiry,rate\n1Y,0.5\n"}, "in percent or as a decimal"),
        ({"rates": "expiry,rate\n1Y,1%\n2Y,\n"}, "is not a number"),
        ({"rates": "expiry,rate\n1Y,1%\n12M,2%\n"}, "second rate"),
        ({"rates": "expiry,rate (annual)\n1Y,1%\n"}, "continuously compounded"),
        ({"rates": "expiry,rate\n2024-01-19,1%\n"}, "no rate after 2025-02-07"),
        ({"rates": "expiry,discount\n1Y,97\n"}, "beyond 100%"),
        ({"rates": "name,expiry,rate\nA,1Y,1%\n"}, "not a quanto asset"),
        ({"yields": "name,expiry,yield,borrow\nA,1Y,n/a,1%\n"}, "cell C2: .* is not a number"),
        ({"yields": "name,expiry,yield\nZ,1Y,1%\n"}, "not among the market's assets"),
        ({"yields": "name,expiry,borrow\nA,1Y,1%\n", "borrow": "name,expiry,rate\nA,1Y,1%\n"}, "keep one"),
    ],
)
def test_doubtful_curves_are_refused(read, tables, message):
    with pytest.raises(cm.CorrModelsError, match=message):
        read(**tables)
