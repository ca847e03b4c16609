"""Local vols, checked by repricing QuantLib's Black vols with the forward equation."""

import numpy as np
import pytest
import QuantLib as ql

import corrmodels as cm
import corrmodels_quantlib as cmql
from corrmodels.market.dupire import LocalVolSurface
from tests.quantlib import desk
from tests.quantlib.desk import ACT365, FLAT_WINGS, TODAY, black_vols, process, skew, surface


def read(source, horizon=2.0, **options):
    return cmql.market({"A": source}, horizon=horizon, **options)


def largest_miss(source, market, days=365, low=0.8, high=1.2):
    asset, moneyness = market.asset("A"), np.linspace(low, high, 41)
    quoted = black_vols(source, days, moneyness * asset.forward(days / 365))
    return np.abs(LocalVolSurface(asset).implied_vol(days / 365, moneyness) - quoted).max()


def variance_curve(vols, monotone=True):
    return ql.BlackVarianceCurve(TODAY, [TODAY + 73, TODAY + 365, TODAY + 730], vols, ACT365, monotone)


@pytest.mark.parametrize(
    ("build", "allowed"),
    [
        pytest.param(surface, 8e-4, id="bilinear"),
        pytest.param(lambda: surface(wings=FLAT_WINGS), 8e-4, id="bilinear with flat wings"),
        pytest.param(lambda: surface(interpolation="bicubic"), 1e-4, id="bicubic"),
        pytest.param(lambda: surface(interpolation="bicubic", counter=ql.Actual360()), 1e-4, id="Actual/360"),
        pytest.param(
            lambda: surface(interpolation="bicubic", counter=ql.Business252(ql.TARGET())),
            3e-4,
            id="Business/252",
        ),
        pytest.param(desk.heston, 1e-4, id="Heston"),
    ],
)
def test_surfaces_are_repriced(build, allowed):
    source = process(build())
    market = read(source)
    for days in (270, 365, 730):
        assert largest_miss(source, market, days) < allowed
    assert largest_miss(source, market, 30, 0.94, 1.06) < 3.5 * allowed


def test_andreasen_huge_with_and_without_its_local_vol():
    fitted = desk.andreasen_huge()
    black = ql.AndreasenHugeVolatilityAdapter(fitted)
    source = process(black, local_vol=ql.AndreasenHugeLocalVolAdapter(fitted))
    assert largest_miss(source, read(source)) < 2e-4
    with pytest.warns(cm.CorrModelsWarning, match="far wing of its Black surface has arbitrage"):
        market = read(process(black))
    assert largest_miss(source, market) < 2e-4


def test_a_term_structure_gives_its_forward_vols():
    vol = read(process(variance_curve([0.3, 0.2, 0.25]))).asset("A").vol
    assert not vol.depends_on_level
    expected = np.sqrt([0.09, (0.04 - 0.018) / 0.8, 0.125 - 0.04])
    assert [vol(t, 100.0) for t in (0.19, 0.21, 1.5)] == pytest.approx(expected)


@pytest.mark.parametrize("black", [None, 0.0, 0.5])
def test_explicit_local_vols_win_over_a_placeholder(black):
    times, strikes = [0.1, 1.0, 2.0], [40.0, 80.0, 100.0, 125.0, 250.0]
    matrix = ql.Matrix([[0.2 * (100 / k) ** 0.7 + 0.02 * t for t in times] for k in strikes])
    local = ql.FixedLocalVolSurface(TODAY, times, strikes, matrix, ACT365)
    vol = read(process(black, local_vol=local)).asset("A").vol
    for t in (0.3, 1.0, 1.9):
        levels = np.linspace(60, 160, 21)
        assert vol(t, levels) == pytest.approx([local.localVol(t, k, True) for k in levels], abs=1e-3)


def test_the_kink_where_extrapolation_begins_is_not_held_against_a_surface():
    source = process(surface(strikes=range(70, 135, 5), wings=FLAT_WINGS, interpolation="bicubic"))
    with pytest.raises(RuntimeError, match="negative local vol"):
        source.localVolatility().localVol(1.0, 70.0, True)
    assert largest_miss(source, read(source)) < 3e-4


def test_a_miss_beyond_the_quoted_strikes_is_reported():
    source = process(surface(strikes=(90, 95, 100, 105, 110), wings=FLAT_WINGS))
    with pytest.warns(cm.CorrModelsWarning, match="miss its Black surface .* where the surface is extrapolated"):
        market = read(source)
    assert largest_miss(source, market, low=0.9, high=1.05) < 1e-3


def test_a_wing_that_no_distribution_fits_is_reported_and_spares_the_centre():
    source = process(
        surface(
            lambda k, t: np.polyval([0.15, -0.12, 0.2], np.log(k / 100)),
            range(40, 205, 5),
            interpolation="bicubic",
        )
    )
    with pytest.warns(cm.CorrModelsWarning, match=r"at strike 4\d.*too steep"):
        market = read(source)
    assert largest_miss(source, market) < 2e-4


def spike(strike, t):
    return skew(strike, t) + 0.03 * (strike == 95 and t == 1)


def collapse(strike, t):
    return skew(strike, t) * (0.65 if t == 1 else 1)


@pytest.mark.parametrize(
    ("vol", "message"),
    [
        (spike, r"on 2025-\d\d-\d\d \(time 0.[5-9]\d*\) at strike 9[45].*not convex"),
        (collapse, r"on 2025-\d\d-\d\d \(time 0.[5-9]\d*\) at strike \d+.*total variance falls"),
    ],
)
def test_negative_local_variance_is_an_error_or_a_reported_repair(vol, message):
    source = process(surface(vol))
    with pytest.raises(cm.CorrModelsError, match=f"A has negative local variance {message}.*repair=True"):
        read(source)
    with pytest.warns(cm.CorrModelsWarning, match=r"A: repaired .* move by up to \d.\d\d vol points") as caught:
        market = read(source, repair=True)
    assert str(caught[0].message) in market.notes
    assert market.asset("A").vol.vols.min() > 0.005
    assert largest_miss(source, market, 182) < 1e-3
    assert largest_miss(source, market, 730) < 2e-3
    assert largest_miss(source, read(source, horizon=0.49), 178) < 1e-3


def test_a_falling_term_structure_is_an_error_or_a_reported_repair():
    source = process(variance_curve([0.5, 0.2, 0.25], monotone=False))
    with pytest.raises(cm.CorrModelsError, match=r"A has negative local variance on 2025-03-30"):
        read(source)
    with pytest.warns(cm.CorrModelsWarning, match="rise by up to 2.38 vol points"):
        market = read(source, repair=True)
    assert market.asset("A").vol(0.5, 100.0) == pytest.approx(0.01)
    assert largest_miss(source, market, 730) < 1e-4


def test_an_overwritten_local_variance_is_not_taken_in_silence():
    plain = process(surface(collapse))
    curves = plain.riskFreeRate(), plain.dividendYield(), plain.stateVariable()
    local = ql.NoExceptLocalVolSurface(plain.blackVolatility(), *curves, 0.0)
    with pytest.raises(cm.CorrModelsError, match="A has negative local variance"):
        read(process(surface(collapse), local_vol=local))


def test_holes_in_explicit_local_vols():
    matrix = ql.Matrix([[0.3, 0.3], [0.0, 0.0], [0.0, 0.0], [0.2, 0.2], [0.2, 0.2]])
    local = ql.FixedLocalVolSurface(TODAY, [0.1, 2.0], [50.0, 80.0, 85.0, 90.0, 200.0], matrix, ACT365)
    with pytest.raises(cm.CorrModelsError, match=r"no usable local vol, on .* at strike 8\d"):
        read(process(None, local_vol=local))
    with pytest.warns(cm.CorrModelsWarning, match=r"repaired \d+ unusable local vols"):
        assert read(process(None, local_vol=local), repair=True).asset("A").vol.vols.min() > 0


def test_past_the_last_expiry():
    quoted = surface()
    assert read(process(quoted), horizon=None).horizon == 2
    with pytest.raises(cm.CorrModelsError, match="past the last pillar of the vol surface of A, 2027-01-15"):
        read(process(quoted), horizon=3)
    quoted.enableExtrapolation()
    assert largest_miss(process(quoted), read(process(quoted), horizon=3), 1095) < 8e-4


def test_strikes_in_the_wrong_units():
    with pytest.raises(cm.CorrModelsError, match="leaves out the spot, 5000"):
        read(process(surface(), spot=5000.0))


@pytest.mark.skipif(not hasattr(ql, "PiecewiseBlackVarianceSurface"), reason="this QuantLib lacks the class")
def test_a_surface_that_does_not_declare_where_its_strikes_end():
    matrix = ql.Matrix([[float(skew(strike, days / 365)) for days in desk.EXPIRIES] for strike in desk.STRIKES])
    dates = [TODAY + days for days in desk.EXPIRIES]
    quoted = ql.PiecewiseBlackVarianceSurface.makeFromGrid(TODAY, dates, list(desk.STRIKES), matrix, ACT365)
    market = read(process(quoted))
    assert largest_miss(process(quoted), market) < 8e-4
    assert "has no vols beyond some strikes" in market.notes[0]
    with pytest.raises(cm.CorrModelsError, match=r"strike \(.*\) is outside the range"):
        read(process(quoted, spot=500.0))
