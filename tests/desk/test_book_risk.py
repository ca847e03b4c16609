"""Risk from books and the command: what is held, every figure, netting, totals, and their files and pictures."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import corrmodels as cm
import corrmodels_desk as desk
from corrmodels_desk._report.vega_pictures import vega_map
from tests.engine.test_execution import NO_DASHBOARD
from tests.greeks.black_risk import put_figures
from tests.helpers import assert_within_errors

BOOK = """
market = "trio"
run = { n_paths = 1000, seed = 1 }
risk = { hold = "strike", figures = "all", buckets = true }
models.constant = { type = "ConstantCorrelation", matrix = 0.2 }
models.fitted = { file = "fit.json" }
[trades]
put = { type = "IndexOption", kind = "put", strike = 1000, maturity = 0.08, notional = 1000, tags = "=desk" }
hedge = { type = "IndexOption", kind = "put", strike = 1000, maturity = 0.08, notional = -1000, tags = "=desk" }
worst = { type = "WorstOfOption", kind = "put", strike = 1, maturity = 0.08, notional = 1e6, tags = "options" }
"""
BROKEN = """
unfixed = { type = "EverestOption", maturity = 0.08, start_date = 2025-01-06, tags = "notes" }
over = { type = "WorstOfOption", kind = "put", strike = 1, maturity = 2025-01-31, tags = "options" }
"""
FEW = {"figures": ["delta", "vega"], "buckets": False}


@pytest.fixture
def path(trio, write):
    fit = cm.calibration.implied_constant(desk.read_market(trio), 0.08, seed=1, n_paths=4000)
    cm.save_model(fit.process, trio.parent / "fit.json")
    return write(BOOK, "book.toml")


def test_a_book_holds_the_quotes_that_it_names(path):
    book = desk.read_book(path)
    risk = book.risk(n_paths=10_000, buckets=False).sel(payoff="put")
    expected = put_figures(book.market, None, 1000.0, 0.08, "strike")
    for name in ("delta", "index_vega", "theta", "rho"):
        fitted = risk.sel(model="fitted")
        assert_within_errors(fitted[name], fitted[f"{name}_stderr"], 1000 * expected[name], 10 * abs(expected[name]))
    assert risk["index_vega"].sel(model="constant").isnull()
    assert book.ladder(spot=[0.01]).attrs["hold"] == "strike"
    assert dataclasses.replace(book, risk_settings={}).risk().attrs["hold"] == "model"


def test_totals_and_the_net_allow_for_shared_paths(path):
    book = desk.read_book(path)
    risk, net = book.risk(**FEW), book.risk(net=True, totals=False, **FEW)
    assert risk["delta_stderr"].all()
    for name in ("delta", "vega", "index_vega"):
        assert float(abs(risk[f"total_{name}_stderr"].sel(tag="=desk")).max()) < 1e-6
        for each in (name, f"{name}_stderr"):
            np.testing.assert_allclose(risk[f"total_{each}"].sel(tag="all"), net[each], rtol=1e-9)
            np.testing.assert_allclose(risk[each].sel(payoff="worst"), net[each], rtol=1e-6)
    assert "total" not in dataclasses.replace(book, tags={}).risk(**FEW)


@pytest.mark.parametrize("net", [pytest.param(False, marks=pytest.mark.study), True])
def test_every_file_gives_back_figures_totals_and_failures(path, net):
    path.write_text(BOOK + BROKEN)
    risk = desk.read_book(path).risk(n_paths=64, net=net, errors="report", assets=["C"], figures=["vega", "theta"])
    tables = []
    for suffix in (".csv", ".xlsx", ".json", ".nc"):
        desk.write_results(risk, path.with_suffix(suffix))
        tables.append([desk.read_results(path.with_suffix(suffix), totals=each) for each in (False, True)])
        assert tables[-1][0].attrs["hold"] == "strike"
        for first, other in zip(tables[0], tables[-1], strict=True):
            assert set(first) == set(other)
            pd.testing.assert_frame_equal(first, other[list(first)], check_dtype=False)
    rows, totals = tables[0]
    assert set(rows["payoff"][rows["failure"].notna()]) == {"unfixed"}
    assert set(totals["tag"][totals["total_lacks"] == "unfixed"]) == {"all", "notes"}
    assert not totals["total"][totals["tag"] == "notes"].any()
    bucket = "model == 'fitted' and measure == 'index_vega_buckets' and expiry == 0.08 and moneyness == 1"
    expected = risk["total_index_vega_buckets"].sel(model="fitted", tag="all", expiry=0.08, moneyness=1).item()
    assert totals.query(f"{bucket} and tag == 'all'")["total"].item() == pytest.approx(expected)
    assert rows.query(bucket)["value"].sum() == pytest.approx(expected)


@pytest.mark.parametrize(
    "options",
    [(), *(pytest.param(("--net", *more), marks=pytest.mark.study) for more in ((), ("--spot-shifts", "1%")))],
)
def test_the_tables_say_what_is_held_and_fit_a_narrow_screen(path, run, options, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    path.write_text(BOOK + BROKEN)
    status, out, err = run("risk", path, "--paths", 64, "--hold", "moneyness", *options)
    text = " ".join(out.split())
    assert (status, err.count("error:")) == (1, 1)
    assert max(map(len, out.splitlines())) <= 80
    assert "method: adjoint; held: the names' and the index's implied vols by moneyness" in text
    for part in ("dividend risk", "Theta", "Rho", "Cross gamma", "Index vega by", "(options)", "unfixed failed failed"):
        assert part in text
    assert text.count(" failed") == 2
    assert ("(net)" in text, "(total)" in text) == (bool(options), not options)


def test_options_override_the_book(path, run):
    options = "--figures", "delta, dividend-risk", "--no-buckets", "--no-totals", "--hold", "model"
    assert run("risk", path, *options, "--out", path.with_suffix(".csv"))[0] == 0
    table = desk.read_results(path.with_suffix(".csv"))
    assert (set(table["measure"]), table.attrs["hold"]) == ({"price", "delta", "dividend_risk"}, "model")
    assert table.attrs["format_version"] == 2
    for option, word in (("--hold", "delta"), ("--figures", "vanna")):
        status, _, err = run("risk", path, option, word)
        assert (status, word in err) == (1, True)


@pytest.mark.study
def test_a_cluster_gives_the_figures_of_threads(path):
    book = desk.read_book(path)
    cluster = LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", scheduler_kwargs=NO_DASHBOARD)
    with cluster, Client(cluster, set_as_default=False) as client:
        assert book.risk(executor=client, n_paths=200).equals(book.risk(workers=2, n_paths=200))


def test_the_picture_holds_the_books_vega(path):
    risk = desk.read_book(path).risk(figures="vega").sel(model="fitted")
    for name in ("vega", "index_vega"):
        cells = vega_map(risk, f"{name}_buckets")[0].collections[0].get_array()
        assert cells.sum() == pytest.approx(0.01 * risk[name].sum().item())


@pytest.mark.study
@pytest.mark.parametrize(("options", "count"), [(("--net",), 2), (("--no-buckets",), 1)])
def test_the_report_draws_vega_by_expiry_and_strike(path, run, options, count):
    path.write_text(BOOK + BROKEN)
    run("risk", path, *options, "--report", path.with_suffix(".html"))
    page = path.with_suffix(".html").read_text("utf-8")
    assert page.count('<img alt="Vega by expiry and strike') == count
    assert page.count('<img alt="Index vega by expiry and strike under fitted') == 1


def test_the_example_book_holds_by_strike(run, tmp_path):
    run("init", tmp_path)
    models = {"m": cm.ConstantCorrelation(np.eye(30))}
    assert desk.read_book(tmp_path / "book.toml", models=models).risk_settings == {"hold": "strike"}
    assert not desk.example_book(models=models).risk_settings
