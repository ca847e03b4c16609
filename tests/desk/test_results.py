import csv
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import corrmodels as cm
import corrmodels_desk as desk
from corrmodels_desk._results.figures import with_error

SUFFIXES = ["csv", "xlsx", "nc", "json"]
NAMES = ["=1+1", "@SUM(A1)", "-2+3", "'quoted", "NA", "007", "null", 'a,"b";c', "Société 日本"]


@pytest.fixture(scope="module")
def book():
    market = cm.Market.flat([100, 50], [0.2, 0.3], names=["=A", "NA"])
    c = cm.equicorrelation(2, 0.5)
    models = {"+one": cm.ConstantCorrelation(c), "two": cm.MRC(c, 1.0, c, 0.3)}
    return desk.Book(
        {name: cm.PathGenerator(market, process) for name, process in models.items()},
        {name: cm.IndexOption("call", 90 + k, 0.25) for k, name in enumerate(NAMES)},
        settings={"n_paths": 200, "seed": 2**62 + 1},
    )


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_prices_come_back_with_their_names_and_seed(book, tmp_path, suffix):
    results = book.price()
    desk.write_results(results, tmp_path / f"out.{suffix}")
    table = desk.read_results(tmp_path / f"out.{suffix}")
    assert list(table["payoff"]) == NAMES * 2
    assert list(table["model"].unique()) == ["+one", "two"]
    for name in ("price", "stderr"):
        np.testing.assert_allclose(table[name], results[name].values.ravel(), rtol=1e-15)
    assert int(table.attrs["seed"]) == 2**62 + 1
    assert [path.name for path in tmp_path.iterdir()] == [f"out.{suffix}"]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_risk_and_ladders_come_back(book, tmp_path, suffix):
    risk, ladder = book.risk(pairs="all", parameters="all"), book.ladder(spot=[-0.1, 0.1])
    cases = [
        (risk, "vega", {"asset": "NA"}),
        (risk, "pair_risk", {"asset": "=A", "asset2": "NA"}),
        (risk, "parameter_risk", {"parameter": "kappa"}),
        (ladder, "change", {"spot_shift": -0.1}),
    ]
    for results, measure, labels in cases:
        desk.write_results(results, tmp_path / f"out.{suffix}")
        labels |= {"model": "two", "payoff": "007"}
        table = desk.read_results(tmp_path / f"out.{suffix}").set_index(["measure", *labels])
        row, expected = table.to_records(), results.sel(labels)
        (found,) = row[table.index.isin([(measure, *labels.values())])]
        assert found.value == pytest.approx(expected[measure].item(), rel=1e-15)
        assert found.stderr == pytest.approx(expected[f"{measure}_stderr"].item(), rel=1e-15)


def test_one_payoffs_result_can_be_written(book, tmp_path):
    result = cm.price(book.trades["NA"], book.models["two"], 200, 1)
    desk.write_results(result, tmp_path / "one.csv")
    assert desk.read_results(tmp_path / "one.csv")["price"].item() == result.price.item()


def test_no_name_becomes_a_formula(book, tmp_path):
    for suffix in ("csv", "xlsx"):
        desk.write_results(book.risk(), tmp_path / f"out.{suffix}")
    cells = [cell for sheet in openpyxl.load_workbook(tmp_path / "out.xlsx") for row in sheet for cell in row]
    assert {cell.data_type for cell in cells if cell.value in NAMES} == {"s"}
    assert "f" not in {cell.data_type for cell in cells}
    with (tmp_path / "out.csv").open(encoding="utf-8-sig") as file:
        texts = [x for row in csv.reader(file, quoting=csv.QUOTE_NONNUMERIC) for x in row if isinstance(x, str)]
    assert "'=1+1" in texts
    assert not [text for text in texts if text.startswith(("=", "+", "-", "@"))]


def test_an_interrupted_write_leaves_the_old_file(book, tmp_path, monkeypatch):
    def half_written(_, path, **options):
        path.write_text("half")
        raise KeyboardInterrupt

    (tmp_path / "out.csv").write_text("old")
    monkeypatch.setattr(pd.DataFrame, "to_csv", half_written)
    with pytest.raises(KeyboardInterrupt):
        desk.write_results(book.price(), tmp_path / "out.csv")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.csv", "old")]


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("kind", ["prices", "risk"])
def test_the_stored_results(samples, kind, suffix):
    table = desk.read_results(samples / "results" / f"{kind}.{suffix}")
    expected = pd.DataFrame(json.loads((samples / "results" / f"{kind}.json").read_text())["results"])
    assert (table.attrs["format_version"], table.attrs["seed"]) == (1, 7)
    assert table.iloc[0, :2].tolist() == ["constant", "=call on NA"]
    first = table["price" if kind == "prices" else "value"][0]
    assert first == pytest.approx({"prices": 3014.7243566132215, "risk": 2892.359928321445}[kind], rel=1e-14)
    assert set(table) == set(expected)
    pd.testing.assert_frame_equal(table, expected[list(table)], check_dtype=False, rtol=1e-14)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"model"', 'Prices\n"model"', "no column 'stderr'|Expected 1 fields"),
        ('"MRC","swap"', '"Total",,5873.6\n"MRC","swap"', "row 8 of its figures has no payoff"),
        ("3014.7243566132215", "", "row 1 of its figures has no price"),
        ("3014.7243566132215", "NaN", "row 1 of its figures has no price"),
        ("3014.7243566132215", '"3,014.72"', "not a plain number"),
    ],
)
def test_edited_results_are_refused(samples, write, old, new, message):
    text = (samples / "results" / "prices.csv").read_text("utf-8-sig")
    assert len(desk.read_results(write(text + ",,,\n"))) == 8
    with pytest.raises(cm.CorrModelsError, match=message):
        desk.read_results(write(text.replace(old, new)))


def test_a_title_above_a_sheet_of_results_is_refused(samples, tmp_path):
    book = openpyxl.load_workbook(samples / "results" / "prices.xlsx")
    book["results"].insert_rows(1)
    book["results"]["A1"] = "Prices"
    book.save(tmp_path / "titled.xlsx")
    with pytest.raises(cm.CorrModelsError, match="no column 'stderr'"):
        desk.read_results(tmp_path / "titled.xlsx")


def test_implied_correlations_keep_their_errors(tmp_path):
    implied = xr.Dataset({"correlation": ("moneyness", [0.5]), "stderr": ("moneyness", [0.01])}, {"moneyness": [1.0]})
    desk.write_results(implied, tmp_path / "implied.csv")
    assert desk.read_results(tmp_path / "implied.csv")["stderr"].item() == 0.01


def test_a_later_format_and_other_files_are_refused(samples, write):
    later = (samples / "results" / "prices.json").read_text().replace('"format_version": 1', '"format_version": 3')
    with pytest.raises(cm.CorrModelsError, match="reads up to 2"):
        desk.read_results(write(later, "later.json"))
    with pytest.raises(cm.CorrModelsError, match="cannot be read as results"):
        desk.read_results(samples / "market" / "assets.csv")
    with pytest.raises(cm.CorrModelsError, match="results must be a Dataset"):
        desk.write_results(xr.DataArray([1.0]), write("", "out.csv"))


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (12345.678, 123.4, "12,346 ± 123"),
        (0.123456, 0.00123, "0.1235 ± 0.0012"),
        (-0.00001, 0.012, "0.000 ± 0.012"),
        (1.5e-12, 2e-13, "1.50e-12 ± 2.0e-13"),
        (0.25, 0.0, "0.25"),
        (12345678.9, 1e-9, "12,345,679"),
    ],
)
def test_figures_are_rounded_to_their_errors(value, error, text):
    assert with_error(value, error) == text
