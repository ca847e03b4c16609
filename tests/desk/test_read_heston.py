"""A folder's table of Heston variances."""

import pytest

import corrmodels as cm
from corrmodels_desk import read_market

HEADER = "name,v0,kappa,theta,sigma,rho,mixing,leverage\n"


def read(folder, rows):
    (folder / "market.toml").write_text("date = 2025-01-15\nrate = 0.03\nhorizon = 1\nvariance_correlation = 0.3\n")
    (folder / "assets.csv").write_text("name,spot,vol\nA,100,0.2\nB,50,\nC,80,0.3\n")
    (folder / "heston.csv").write_text(HEADER + rows)
    return read_market(folder)


def test_leverages_are_fitted_or_given(tmp_path):
    market = read(tmp_path, "a,0.04,2,0.05,0.8,-70%,0.5,\nB,0.09,1,0.09,0.4,0,,1\n")
    fitted, given, plain = market.assets
    assert (fitted.heston, fitted.leverage, plain.heston) == (cm.Heston(0.04, 2, 0.05, 0.4, -0.7), None, None)
    assert given.vol(0.0, 50.0) == pytest.approx(0.3)
    assert market.variance_correlation == 0.3


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("B,0.04,2,0.05,0.8,-70,,1\n", "row 2: Heston's rho"),
        ("B,0.04,2,0.05,,-0.7,,1\n", "sigma"),
        ("A,0.04,2,0.05,0.8,-0.7,,1\n", "a leverage sets the vols of A"),
        ("B,0.04,2,0.05,0.8,-0.7,,\n", "no vols for 'B'"),
        ("D,0.04,2,0.05,0.8,-0.7,,\n", "'D'"),
    ],
)
def test_a_bad_row_is_refused(tmp_path, rows, message):
    with pytest.raises(cm.CorrModelsError, match=message):
        read(tmp_path, rows)
