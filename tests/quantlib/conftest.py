import pytest
import QuantLib as ql

from tests.quantlib.desk import TODAY


@pytest.fixture(autouse=True)
def _evaluation_date():
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = TODAY
        yield
