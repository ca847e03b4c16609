import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import corrmodels as cm
import corrmodels_desk as desk
from corrmodels import CorrModelsError, CorrModelsWarning

DAYS = pd.bdate_range("2025-03-03", "2025-04-01")  # Europe's clocks change before the last two
EXPIRIES = pd.DatetimeIndex(["2026-06-19", "2026-12-18"])
SPELLINGS = {
    "iso": str,
    "zulu": lambda stamp: f"{stamp:%Y-%m-%dT%H:%M:%S}.000Z",
    "seconds": lambda stamp: int(stamp.timestamp()),
    "milliseconds": lambda stamp: 1000 * stamp.timestamp(),
    "nanoseconds": lambda stamp: stamp.value,
}


def in_utc(days, zone, time="0h"):
    return (days + pd.Timedelta(time)).tz_localize(zone).tz_convert("UTC")


def days_read(write, stamps):
    return list(desk.read_history(write("date,A\n" + "".join(f"{stamp},5\n" for stamp in stamps))).index)


def expiries_read(write, stamps):
    quotes = desk.read_vols(write("expiry,strike,vol\n" + "".join(f"{stamp},100,0.2\n" for stamp in stamps)))
    return list(pd.to_datetime(quotes["expiry"]))


@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
@pytest.mark.parametrize(
    ("zone", "time"),
    [
        *((zone, "0h") for zone in ("UTC", "America/New_York", "Europe/London", "Europe/Paris", "Europe/Helsinki")),
        *((zone, "0h") for zone in ("Asia/Dubai", "Asia/Kolkata", "Asia/Tokyo", "Pacific/Auckland")),
        ("America/New_York", "16h"),
        ("America/New_York", "17h"),
        ("Europe/Copenhagen", "17h"),
        ("Asia/Tokyo", "15h"),
        ("UTC", "23:59:59"),
    ],
)
def test_midnights_and_closing_times_in_utc_keep_their_day(write, zone, time, spell):
    assert days_read(write, map(spell, in_utc(DAYS, zone, time))) == list(DAYS)


def test_local_times_are_as_written(write):
    assert days_read(write, (DAYS + pd.Timedelta("23h")).tz_localize("America/Chicago")) == list(DAYS)
    assert days_read(write, DAYS.strftime("%Y-%m-%d 16:00:00 EST")) == list(DAYS)


@pytest.mark.parametrize("time", ["0h", "15h"])
def test_a_market_that_opens_on_sundays(write, time):
    days = pd.bdate_range("2025-01-05", periods=15, freq="C", weekmask="Sun Mon Tue Wed Thu")
    assert days_read(write, in_utc(days, "Asia/Riyadh", time)) == list(days)


def test_utc_without_its_zone(write):
    assert days_read(write, in_utc(DAYS, "Europe/Paris").tz_localize(None)) == list(DAYS)
    with pytest.warns(CorrModelsWarning, match="2025-03-02 15:00 could be .* midnight of 2025-03-03"):
        days_read(write, in_utc(DAYS, "Asia/Tokyo").tz_localize(None))


@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
@pytest.mark.parametrize(("zone", "time"), [("UTC", "0h"), ("Europe/Paris", "0h"), ("America/New_York", "16h")])
def test_expiries_as_stamps(write, zone, time, spell):
    assert expiries_read(write, map(spell, in_utc(EXPIRIES, zone, time))) == list(EXPIRIES)


def test_a_stamp_that_could_be_either_day_is_named(write):
    with pytest.warns(CorrModelsWarning, match="2026-06-18 15:00 could be .* taken for 2026-06-19"):
        assert expiries_read(write, in_utc(EXPIRIES, "Asia/Tokyo")) == list(EXPIRIES)


@pytest.mark.parametrize("zone", ["Pacific/Auckland", "Asia/Dubai", "Europe/Moscow"])
def test_midweek_midnights_at_the_hour_of_a_close_are_not_taken_in_silence(write, zone):
    with pytest.warns(CorrModelsWarning, match="could be a time of that day, or local midnight of 2025-07-08"):
        days_read(write, in_utc(pd.bdate_range("2025-07-08", periods=3), zone))


def test_the_stamps_of_a_schedule_or_of_expiries_are_read_together():
    days = pd.DatetimeIndex(["2026-03-18", "2026-06-15", "2026-09-18"])  # a Monday among them
    stamps, market = in_utc(days, "Asia/Tokyo"), cm.Market.flat({"A": 1.0}, 0.2, date="2026-01-05")
    years = (days - pd.Timestamp(market.date)).days / 365
    note = cm.Autocallable(stamps, payment_dates=stamps)
    assert note.schedule == list(days.date)
    np.testing.assert_allclose(note.payment_times(market, years.to_numpy()), years)
    quotes = pd.DataFrame({"expiry": stamps, "strike": 1.0, "vol": 0.2})
    terms = {"name": "A", "spot": 1.0, "rate": 0.0, "date": market.date, "forwards": pd.Series(1.01, stamps)}
    fit = cm.calibration.fit_surface(quotes, **terms)
    np.testing.assert_allclose(fit.expiries, years)
    np.testing.assert_allclose(fit.asset.forward(fit.expiries), 1.01)


def test_a_packed_date_and_time_is_no_epoch_time(write):
    with pytest.raises(CorrModelsError, match="'202501061730' is not a date"):
        days_read(write, ["202501061730"])


def test_a_stamp_given_as_a_date():
    for stamp in in_utc(DAYS[:5], "Europe/Paris"):
        assert cm.Market.flat({"A": 1.0}, 0.2, date=stamp).date == stamp.tz_convert("Europe/Paris").date()


@pytest.mark.parametrize("cell", ["date", "number", "utc"])
def test_a_workbook_in_the_1904_system(tmp_path, cell):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    book.active.append(["date", "A"])
    for day, stamp in zip(DAYS, in_utc(DAYS, "Europe/Paris").tz_localize(None), strict=True):
        values = {"date": day.date(), "number": (day - datetime.datetime(1904, 1, 1)).days, "utc": stamp}
        book.active.append([values[cell], 5])
    book.save(tmp_path / "closes.xlsx")
    assert list(desk.read_history(tmp_path / "closes.xlsx").index) == list(DAYS)


def test_day_numbers_of_1904_outside_their_workbook_are_refused(write):
    assert days_read(write, (DAYS - pd.Timestamp("1899-12-30")).days) == list(DAYS)
    with pytest.raises(CorrModelsError, match="1904 date system"):
        days_read(write, (DAYS - pd.Timestamp("1904-01-01")).days)


def test_closes_with_three_decimals(write):
    closes = pd.DataFrame(np.random.default_rng(0).uniform(100, 120, (len(DAYS), 4)).round(3), DAYS, list("ABCD"))
    np.testing.assert_array_equal(desk.read_history(write(closes.to_csv(float_format="%.3f"))), closes)
