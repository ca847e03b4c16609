import numpy as np
import pandas as pd
import pytest

import corrmodels_desk as desk
from corrmodels import CorrModelsError


@pytest.mark.parametrize(
    "text",
    [
        "date,SAP,NA\n2025-01-02,1250.5,48\n2025-01-13,1251,\n",
        "Closes\n;SAP;NA\n13.01.2025;1.251;#N/A\n02.01.2025;1.250,5;48\n",
        ",Date,SAP,NA\n0,1/2/2025,1250.5,48\n1,1/13/2025,1251,null\n1,1/13/2025,1251,null\n",
        "Date,Ticker,Open,Close\n2025-01-02,SAP,1,1250.5\n2025-01-02,NA,1,48\n2025-01-13,sap,1,1251\n",
    ],
)
def test_every_form_gives_closes_by_date_and_name(write, text):
    closes = desk.read_history(write(text))
    assert list(closes.columns) == ["SAP", "NA"]
    assert list(closes.index) == [pd.Timestamp("2025-01-02"), pd.Timestamp("2025-01-13")]
    np.testing.assert_array_equal(closes, [[1250.5, 48], [1251, np.nan]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,A\n2025-01-02,5\n2025-01-02,6", "cell B3: '6' is a second close of A"),
        ("date,A\n2025-01-02,0", "cell B2: '0' is not a positive amount"),
        ("date,A\n01/02/2025,5\n01/03/2025,5", "cell A2: .* set date_order"),
        ("date,A,A\n2025-01-02,5,6", "cell C1: 'A' is named twice"),
        ("Date,Open,High,Low,Close\n2025-01-02,5,6,4,5", "bars of one name"),
        ("2025-01-02,5,6\n2025-01-03,5,6", "needs a row of names"),
        ("date,A\n", "no closes"),
    ],
)
def test_faults_are_refused(write, text, message):
    with pytest.raises(CorrModelsError, match=message):
        desk.read_history(write(text))


@pytest.mark.parametrize("name", ["banknifty_members_to_2025-02-07.csv", "dow29_close_2016_2022.csv"])
def test_real_histories(shared, name):
    path = shared / "data" / "histories" / name
    closes = desk.read_history(path)
    file = pd.read_csv(path, index_col=0, parse_dates=True)
    assert list(closes.columns) == list(file.columns)
    assert list(closes.index) == list(file.index)
    np.testing.assert_array_equal(closes, file)
