"""QuantLib objects of the kinds that desks hold."""

import numpy as np
import QuantLib as ql

TODAY = ql.Date(15, 1, 2025)
ACT365 = ql.Actual365Fixed()
EXPIRIES = (30, 91, 182, 365, 730)
STRIKES = (40, 50, 60, 70, 80, 90, 95, 100, 105, 110, 120, 130, 150, 180)
FLAT_WINGS = ql.BlackVarianceSurface.ConstantExtrapolation
LINEAR_WINGS = ql.BlackVarianceSurface.InterpolatorDefaultExtrapolation


def curve(rate, day_counter=ACT365, reference=TODAY):
    return ql.YieldTermStructureHandle(ql.FlatForward(reference, rate, day_counter))


def flat_vol(vol, day_counter=ACT365, reference=TODAY):
    return ql.BlackConstantVol(reference, ql.NullCalendar(), vol, day_counter)


def process(vol=0.2, spot=100.0, rate=0.03, dividend_yield=0.01, local_vol=None):
    """Numbers stand for flat structures; a ``vol`` of None is an empty handle."""
    vol = flat_vol(vol) if isinstance(vol, float) else vol
    return ql.GeneralizedBlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        *(curve(each) if isinstance(each, float) else each for each in (dividend_yield, rate)),
        ql.BlackVolTermStructureHandle(*([] if vol is None else [vol])),
        *([] if local_vol is None else [ql.LocalVolTermStructureHandle(local_vol)]),
    )


def skew(strike, t, atm=0.22, rho=-0.6, eta=0.9):
    """Gatheral and Jacquier's arbitrage-free SSVI, on a forward that grows at 2%."""
    theta = atm**2 * t
    x = (np.log(strike / 100) - 0.02 * t) * eta / np.sqrt(theta * (1 + theta))
    return np.sqrt(theta / 2 * (1 + rho * x + np.sqrt((x + rho) ** 2 + 1 - rho**2)) / t)


def surface(vol=skew, strikes=STRIKES, expiries=EXPIRIES, wings=LINEAR_WINGS, interpolation="bilinear", counter=ACT365):
    matrix = ql.Matrix([[float(vol(strike, days / 365)) for days in expiries] for strike in strikes])
    dates = [TODAY + days for days in expiries]
    result = ql.BlackVarianceSurface(TODAY, ql.TARGET(), dates, list(strikes), matrix, counter, wings, wings)
    result.setInterpolation(interpolation)
    return result


def heston(vol_of_variance=0.5):
    spot = ql.QuoteHandle(ql.SimpleQuote(100.0))
    dynamics = ql.HestonProcess(curve(0.03), curve(0.01), spot, 0.04, 1.5, 0.05, vol_of_variance, -0.7)
    return ql.HestonBlackVolSurface(ql.HestonModelHandle(ql.HestonModel(dynamics)))


def andreasen_huge():
    quotes = ql.CalibrationSet()
    for days in EXPIRIES:
        for strike in (70, 80, 90, 100, 110, 120, 130)[2 * (days < 90) : 7 - 2 * (days < 90)]:
            payoff = ql.PlainVanillaPayoff(ql.Option.Call, strike)
            option = ql.VanillaOption(payoff, ql.EuropeanExercise(TODAY + days))
            quotes.push_back((option, ql.SimpleQuote(float(skew(strike, days / 365)))))
    spot = ql.QuoteHandle(ql.SimpleQuote(100.0))
    return ql.AndreasenHugeVolatilityInterpl(quotes, spot, curve(0.03), curve(0.01))


def black_vols(source, days, strikes):
    """The process's Black vols, restated on Actual/365."""
    variances = [source.blackVolatility().blackVariance(TODAY + days, float(k), True) for k in strikes]
    return np.sqrt(np.array(variances) * 365 / days)
