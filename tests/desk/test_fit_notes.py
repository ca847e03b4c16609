"""The command and the report show the index's basis, and what a fit did to its base."""

import json

import pytest

import corrmodels as cm
import corrmodels_desk as desk

QUICK = "--maturity", "3M", "--paths", 500
BOOK = """\
market = "trio"
run.n_paths = 2000
models.constant = { type = "ConstantCorrelation", matrix = 0.5 }
trades.call = { type = "IndexOption", kind = "call", strike = 1000, maturity = 0.25 }
"""


@pytest.fixture
def paying_index(trio):
    """The index yields 4%, and its members nothing."""
    rows = ["name,spot,weight,vol,dividend_yield", "A,100,0.5,0.2,0", "B,50,0.5,0.3,0", "TRIO,1000,,0.22,0.04"]
    (trio / "assets.csv").write_text("\n".join(rows))
    return trio


def test_calibrate_shows_the_basis_and_warns_of_a_wide_one(run, paying_index):
    _, output, error = run("calibrate", paying_index, *QUICK)
    assert "Basis of the index's forward over its members': " in output
    assert "-0.97% at 0.2438" in output
    assert "warning: the members' forward is up to +0.98%" in error


@pytest.mark.parametrize(("from_swaps", "kind"), [(False, "notes"), (True, "warnings")])
def test_a_moved_base_is_a_warning_only_if_it_was_fitted_to_swaps(run, trio, tmp_path, from_swaps, kind):
    c = cm.equicorrelation(3, 0.2)
    base = cm.MRC(c, 2.0, c, 0.3)
    if from_swaps:
        base = cm.calibration.from_swaps(desk.read_market(trio), {1.0: 0.25}, base).process
    cm.save_model(base, tmp_path / "base.json")
    document = json.loads(run("calibrate", trio, *QUICK, "--base", tmp_path / "base.json", "--json")[1])
    assert [key for key in ("notes", "warnings") for line in document[key] if "average correlation" in line] == [kind]


def test_the_report_gives_the_basis_at_its_trades_maturities(paying_index, write, tmp_path):
    desk.write_report(desk.read_book(write(BOOK, "book.toml")), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "is -1.00% at 2025-05-09 (0.25 years)" in page
    assert '<p class="warning">the members&#39; forward is up to +1.01%' in page
