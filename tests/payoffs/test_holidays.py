import dataclasses

import numpy as np
import pandas as pd
import pytest

import corrmodels as cm
from corrmodels.payoffs.fixings import Fixings

MARKET = cm.Market.flat({"A": 100, "B": 50}, 0.25, date="2025-04-25")
GENERATOR = cm.PathGenerator(MARKET, cm.ConstantCorrelation(cm.equicorrelation(2, 0.5)))
WEEKDAYS = pd.bdate_range("2025-03-03", "2025-04-24")
EASTER = pd.to_datetime(["2025-04-18", "2025-04-21"])
CLOSES = pd.DataFrame({"A": 100.0, "B": 50.0}, WEEKDAYS)
START = {"start_date": "2025-03-03"}
TRADES = [
    cm.Autocallable([0.1], 1.05, knock_in=0.9, knock_in_observed="daily", **START),
    cm.Autocallable([0.1], 1.05, knock_in=0.9, knock_in_observed="continuous", **START),
    cm.BarrierBasketOption("put", 1, 0.1, [0.5, 0.5], 0.9, "down-and-in", relative=True, **START),
    cm.LookbackOption("call", 1, 0.1, [0.5, 0.5], **START),
]


def price(trade, fixings):
    return cm.price(dataclasses.replace(trade, fixings=fixings), GENERATOR, 256, seed=1).price.item()


@pytest.mark.parametrize("trade", TRADES)
def test_a_day_with_no_closes_is_a_holiday(trade):
    with pytest.warns(cm.CorrModelsWarning, match="taken for holidays.*2025-04-18.*2025-04-21"):
        found = price(trade, CLOSES.drop(EASTER))
    assert found == price(trade, CLOSES)


@pytest.mark.parametrize("trade", TRADES)
def test_a_gap_in_one_name_or_a_long_one_is_no_holiday(trade):
    with pytest.raises(cm.CorrModelsError, match="no fixing of 'B' on 2025-04-18"):
        price(trade, CLOSES.assign(B=CLOSES["B"].drop(EASTER)))
    with pytest.raises(cm.CorrModelsError, match="no fixing of 'A', 'B' on 2025-03-17"):
        price(trade, CLOSES.drop(WEEKDAYS[10:20]))


def test_a_scheduled_date_needs_its_fixing_even_on_a_holiday():
    note = dataclasses.replace(TRADES[0], schedule=["2025-04-18", 0.1])
    with pytest.warns(cm.CorrModelsWarning), pytest.raises(cm.CorrModelsError, match=r"no fixing .* on 2025-04-18"):
        price(note, CLOSES.drop(EASTER))


def test_a_table_of_closes_is_read_as_its_rows_are():
    random = np.random.default_rng(1)
    table = (
        (CLOSES * random.lognormal(size=CLOSES.shape))
        .mask(random.random(CLOSES.shape) < 0.3)
        .sample(frac=0.8, random_state=1)
    )
    rows = {day.date(): row.dropna().to_dict() for day, row in table.iterrows()}
    late = table.set_axis((table.index + pd.Timedelta(hours=22)).tz_localize("America/New_York"))
    for given in (table, late, rows):
        fixings = Fixings(given, MARKET, MARKET.names)
        assert all(fixings.prices(MARKET.time(day)) == rows.get(day.date(), {}) for day in WEEKDAYS)
