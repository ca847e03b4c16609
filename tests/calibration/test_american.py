import functools

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import corrmodels as cm
from corrmodels.calibration import fit_surface, fit_surfaces
from corrmodels.market import black
from tests.calibration.test_surface import TERMS, price_quotes, vol_quotes

TODAY, DAYS = ql.Date(2, 1, 2030), ql.Actual365Fixed()
STRIKES = np.arange(80.0, 121, 5)
COLUMNS = ["expiry", "strike", "type", "price", "european"]


def priced(engine, day, strike):
    for kind in ("call", "put"):
        prices = []
        for exercise in (ql.AmericanExercise(TODAY, TODAY + day), ql.EuropeanExercise(TODAY + day)):
            option = ql.VanillaOption(ql.PlainVanillaPayoff(getattr(ql.Option, kind.title()), strike), exercise)
            option.setPricingEngine(engine)
            prices.append(option.NPV())
        yield (day / 365, strike, kind, *prices)


@functools.cache
def chain(dividends=(), dividend_yield=0.0, skew=0.0, days=(95, 400), rate=0.06):
    """American prices from QuantLib's finite differences, beside its ``european`` ones."""
    ql.Settings.instance().evaluationDate = TODAY
    rates, yields = (ql.YieldTermStructureHandle(ql.FlatForward(TODAY, r, DAYS)) for r in (rate, dividend_yield))
    paid, rows = ql.DividendSchedule([ql.FixedDividend(cash, TODAY + day) for day, cash in dividends]), []
    for day in days:
        for strike in STRIKES:
            vol = ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.25 - skew * np.log(strike / 100), DAYS)
            spot = ql.QuoteHandle(ql.SimpleQuote(100.0))
            process = ql.BlackScholesMertonProcess(spot, yields, rates, ql.BlackVolTermStructureHandle(vol))
            rows += priced(ql.FdBlackScholesVanillaEngine(process, paid, 100, 250), day, strike)
    return pd.DataFrame(rows, columns=COLUMNS)


def fitted(quotes, dividends=(), **terms):
    paid = [cm.Dividend(day / 365, cash) for day, cash in dividends]
    return fit_surface(quotes, name="A", spot=100.0, rate=0.06, exercise="american", dividends=paid, **terms)


def largest_miss(fit):
    """From the Black vols of QuantLib's European prices."""
    rows = fit.quotes
    unit = fit.asset.forward(rows.time) * np.exp(-0.06 * rows.time)
    intrinsic = np.maximum(np.where(rows.type == "call", 1, -1) * (1 - rows.moneyness), 0)
    return np.abs(
        rows.fitted_vol - black.implied_vol(rows.european / unit - intrinsic, rows.moneyness, rows.time)
    ).max()


TWO = ((90, 2.0), (270, 3.0))


@pytest.mark.parametrize("side", ["call|put", "call", "put"])
@pytest.mark.parametrize(("dividends", "dividend_yield"), [((), 0.0), (TWO, 0.0), ((), 0.08)])
def test_american_prices_give_the_european_vols(dividends, dividend_yield, side):
    quotes = chain(dividends, dividend_yield, 0.15)
    fit = fitted(quotes[quotes.type.str.match(side)], dividends, dividend_yield=dividend_yield)
    assert len(fit.quotes) >= 14
    assert largest_miss(fit) < (5e-4 if "|" in side else 2e-3)


@functools.cache
def local_vol_chain(day):
    levels = np.geomspace(10, 600, 60)
    table = ql.Matrix([[vol, vol] for vol in np.maximum(0.25 - 0.3 * np.log(levels / 100), 0.08)])
    local = ql.FixedLocalVolSurface(TODAY, [0.001, 3.0], list(levels), table, DAYS)
    local.enableExtrapolation()
    ql.Settings.instance().evaluationDate = TODAY
    rates, yields = (ql.YieldTermStructureHandle(ql.FlatForward(TODAY, r, DAYS)) for r in (0.06, 0.0))
    width = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.35, DAYS))
    spot = ql.QuoteHandle(ql.SimpleQuote(100.0))
    process = ql.GeneralizedBlackScholesProcess(spot, yields, rates, width, ql.LocalVolTermStructureHandle(local))
    engine = ql.FdBlackScholesVanillaEngine(process, 50, 200, 0, ql.FdmSchemeDesc.Douglas(), True)
    return pd.DataFrame([row for strike in STRIKES for row in priced(engine, day, strike)], columns=COLUMNS)


def test_prices_from_local_vols_give_the_european_vols():
    assert largest_miss(fitted(local_vol_chain(730))) < 1e-3


def test_implied_forwards_on_a_skew_say_by_how_much_they_miss():
    assert largest_miss(fitted(local_vol_chain(180), forwards="implied")) < 2e-3  # and so no warning
    with pytest.warns(cm.CorrModelsWarning, match="at 2 years may be off by") as caught:
        implied = fitted(local_vol_chain(730), forwards="implied").quotes
    known = fitted(local_vol_chain(730)).quotes
    miss = (implied.set_index("strike").vol - known.set_index("strike").vol).abs().max()
    assert float(str(caught[0].message).split("off by ")[1].split()[0]) == pytest.approx(100 * miss, rel=0.35)


@pytest.mark.parametrize("dividends", [((90, 2.0),), ((395, 3.0),)])
def test_implied_forwards_warn_of_a_dividend_that_is_not_given(dividends):
    with pytest.warns(cm.CorrModelsWarning, match="suggest a dividend that is not given"):
        fitted(chain(dividends), forwards="implied")


def test_the_local_vol_away_from_an_ex_date_is_that_of_the_spot():
    dividends = ((150, 3.0),)
    fit = fitted(chain(dividends), dividends, horizon=2.0)
    for t in (0.1, 0.7, 1.0):
        np.testing.assert_allclose(fit.asset.vol(t, np.array([85.0, 100, 115])), 0.25, atol=2e-3)
    last = fit.quotes[fit.quotes.time > 1]
    np.testing.assert_allclose(fit.implied_vol(400 / 365, last.moneyness), last.vol, atol=2e-4)
    assert fit.refitted(fit.asset).vol(0.7, 100.0) == pytest.approx(fit.asset.vol(0.7, 100.0), abs=1e-4)


@pytest.mark.parametrize(("dividends", "dividend_yield"), [(TWO, 0.0), ((), 0.08)])
def test_american_prices_imply_their_forwards(dividends, dividend_yield):
    quotes = chain(dividends, dividend_yield, 0.15)
    fit = fitted(quotes.assign(vol=0.5), dividends, forwards="implied", dividend_yield=0.02)
    true = fitted(quotes, dividends, dividend_yield=dividend_yield).asset
    np.testing.assert_allclose(fit.asset.forward(fit.expiries), true.forward(fit.expiries), rtol=3e-4)
    assert largest_miss(fit) < 1e-3


def test_a_stale_price_does_not_move_an_implied_forward():
    quotes = price_quotes(0.05)
    quotes.loc[(quotes.strike - 100).abs().idxmin(), "price"] *= 1.2
    fit = fit_surface(quotes, **TERMS, forwards="implied")
    np.testing.assert_allclose(fit.asset.forward(fit.expiries), 100 * np.exp(-0.02 * fit.expiries), rtol=1e-9)


@pytest.mark.filterwarnings("ignore:no smooth surface")
@pytest.mark.parametrize(
    ("job", "message"),
    [
        (lambda: fit_surface(price_quotes(0.008), **TERMS), "put-call parity"),
        (lambda: fit_surface(price_quotes(0.3), **TERMS), "put-call parity"),
        (lambda: fit_surface(chain((), 0.0, 0.15), **TERMS | {"rate": 0.06}), 'exercise = "american"'),
        (lambda: fit_surface(chain((), 0.0, 0.15), **TERMS | {"rate": 0.06}, forwards="implied"), '= "american"'),
        (lambda: fitted(chain(TWO, 0.0, 0.15)), "put-call parity"),
        (lambda: fit_surface(vol_quotes(), **TERMS, forwards="implied"), "implies no forward"),
    ],
)
def test_a_forward_that_parity_does_not_bear_out_warns(job, message):
    with pytest.warns(cm.CorrModelsWarning, match=message):
        job()


def test_each_name_has_its_exercise_and_its_forwards():
    quotes = chain((), 0.08, 0.15)
    both = pd.concat([quotes.assign(name="A"), quotes.assign(name="I", price=quotes.european)])
    terms = {"spots": {"A": 100, "I": 100}, "rate": 0.06}
    fits = fit_surfaces(both, **terms, exercise={"A": "american"}, forwards="implied")
    assert max(map(largest_miss, fits.values())) < 1e-3
    for wrong, message in [({"exercise": "bermudan"}, "american"), ({"forwards": "parity"}, "'implied'")]:
        with pytest.raises(cm.CorrModelsError, match=message):
            fit_surfaces(both, **terms, **wrong)
