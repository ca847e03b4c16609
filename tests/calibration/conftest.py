import pytest

from corrmodels_desk import read_market


@pytest.fixture(scope="session", params=["banknifty", "nifty50"])
def nse(request, shared):
    return read_market(shared / "data" / f"{request.param}-2025-02-07")


@pytest.fixture(scope="session")
def dax(shared):
    return read_market(shared / "data" / "dax-2010-10-04")
