import dataclasses
import json

import numpy as np
import pandas as pd
import pytest

import corrmodels as cm
import corrmodels_desk as desk

BOOK = """
market = "trio"
run = { n_paths = 2000, seed = 1 }
models.low = { type = "ConstantCorrelation", matrix = 0.2 }
models.high = { type = "ConstantCorrelation", matrix = 0.8 }
[trades]
unfixed = { type = "EverestOption", maturity = 1, start_date = 2025-01-06, tags = "notes" }
put = { type = "WorstOfOption", kind = "put", strike = 1, maturity = 1, tags = ["options", "=desk"] }
misspelt = { type = "WorstOfOption", kind = "pot", strike = 1, maturity = 1, tags = ["=desk"] }
call = { type = "BestOfOption", kind = "call", strike = 1, maturity = 1, tags = ["options"] }
over = { type = "WorstOfOption", kind = "put", strike = 1, maturity = 2025-01-31, tags = ["notes"] }
"""
MARKET = cm.Market.flat({"A": 100, "B": 50}, 0.25, date="2025-02-07")
MODEL = cm.PathGenerator(MARKET, cm.ConstantCorrelation(cm.equicorrelation(2, 0.5)))
PUT = cm.WorstOfOption("put", 1.0, 1.0)


@pytest.fixture
def book(trio, write):
    return write(BOOK, "book.toml")


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".json", ".nc"])
def test_failed_trades_are_reported_and_the_others_are_written(book, run, suffix):
    status, out, err = run("price", book, "--out", book.with_suffix(suffix), "--workers", 1)
    causes = [line for line in err.splitlines() if line.startswith("error")]
    assert status == 1
    assert len(causes) == 2
    assert "no fixing" in causes[0]
    assert "'pot'" in causes[1]
    assert "note: the trade 'over' matured on 2025-01-31" in err
    assert "failed" in out
    assert "unfixed, misspelt" in out

    table = desk.read_results(book.with_suffix(suffix))
    assert list(table) == ["model", "payoff", "price", "stderr", "tags", "note", "failure"]
    assert table.attrs["format_version"] == 2
    assert table.attrs["seed"] == 1
    rows = table[table["model"] == "high"].set_index("payoff")
    read = desk.read_book(book, errors="report")
    alone = cm.price({name: read.trades[name] for name in ("put", "call")}, read.models["high"], 2000, seed=1)
    assert list(rows["price"][["put", "call", "over"]]) == pytest.approx([*alone["price"].values, 0])
    assert set(rows.index[rows["price"].isna()]) == set(rows["failure"].dropna().index) == {"unfixed", "misspelt"}

    totals = desk.read_results(book.with_suffix(suffix), totals=True).set_index(["model", "tag"]).loc["high"]
    put, call = alone["price"].values
    assert dict(totals["total"]) == pytest.approx({"all": put + call, "notes": 0, "options": put + call, "=desk": put})
    assert dict(totals["total_lacks"].dropna()) == {"all": "unfixed, misspelt", "notes": "unfixed", "=desk": "misspelt"}


def test_risk_and_its_ladder_go_past_failed_trades(book, run):
    status, out, err = run("risk", book, "--json", "--spot-shifts", "0,0.1", "--pairs", "--paths", 200)
    rows = pd.DataFrame(json.loads(out)["results"]).set_index("payoff")
    assert status == 1
    assert err.count("error:") == 2
    assert list(rows.loc["unfixed", "measure"]) == ["price"] * 2
    assert rows.loc["unfixed", "value"].isna().all()
    assert len(rows.loc["over"]) == len(rows.loc["put"])
    assert (rows.loc["over", "value"] == 0).all()


def test_the_report_shows_failures_and_totals(book, run):
    assert run("price", book, "--report", book.with_suffix(".html"), "--workers", 1)[0] == 1
    page = book.with_suffix(".html").read_text()
    assert page.count("Failed: ") == 2
    assert "notes lacks" in page
    assert "Not drawn" not in page


def test_python_raises_unless_it_is_asked_to_report(book):
    with pytest.raises(cm.CorrModelsError, match="'misspelt'"):
        desk.read_book(book)
    with pytest.raises(cm.CorrModelsError, match="'misspelt'"):
        desk.read_book(book, errors="report").price()
    with pytest.raises(cm.CorrModelsError, match="expired"):
        desk.Book({"m": MODEL}, {"put": PUT, "over": cm.IndexOption("put", 100, -0.1)}).price()


class Fragile(cm.Payoff):
    """It fails on the few paths where its two assets part."""

    def dates(self, market):
        return [1.0]

    def observe(self, state, now):
        return np.where(np.abs(np.log(now.spots[:, 0] / now.spots[:, 1] / 2)) > 0.8, np.nan, 1.0)


def test_a_trade_may_fail_on_rare_paths_and_under_one_model():
    tight = cm.PathGenerator(MARKET, cm.ConstantCorrelation(cm.equicorrelation(2, 0.99)))
    book = desk.Book({"tight": tight, "loose": MODEL}, {"put": PUT, "fragile": Fragile()})
    results = book.price(n_paths=10_000, seed=1, errors="report", totals=True)
    assert results["price"].isnull().values.tolist() == [[False, False], [False, True]]
    assert results["total_lacks"].values.tolist() == [[""], ["fragile"]]
    assert results["difference_stderr"].sel(model="loose", payoff="fragile").isnull()


def test_a_bad_setting_is_not_blamed_on_the_trades():
    with pytest.raises(cm.CorrModelsError, match=r"^under the model 'm': n_paths"):
        desk.Book({"m": MODEL}, {"put": PUT, "other": PUT}).price(n_paths=-1, errors="report")


def test_a_trade_has_matured_only_once_it_has_paid():
    done = cm.WorstOfOption("put", 1, -0.01, start_date=-1, fixings={-1: [100, 50], -0.01: [80, 50]})
    trades = {"done": done, "owed": dataclasses.replace(done, payment_dates=[0.5])}
    trades["backwards"] = cm.WorstOfOption("put", 1, -2, start_date=-1)
    prices = desk.Book({"m": MODEL}, trades).price(n_paths=16, errors="report")["price"].values[0]
    assert prices == pytest.approx([0, 0.2 * np.exp(-0.015), np.nan], nan_ok=True)
    assert desk.Book({"m": MODEL}, {"done": done}).risk(n_paths=16, errors="report")["delta"].values.any() == 0


@pytest.mark.parametrize("reduction", [None, "antithetic", "control_variates", "sobol"])
def test_the_error_of_a_total_allows_for_shared_paths(reduction):
    trades = {"long": PUT, "again": PUT, "short": dataclasses.replace(PUT, notional=-1)}
    tags = {"long": ["twice", "hedged"], "again": "twice", "short": "hedged"}
    options = {reduction: True} if reduction else {}
    results = desk.Book({"m": MODEL}, trades, tags=tags).price(n_paths=4096, seed=1, **options).isel(model=0)
    for total, figure in (("total", "price"), ("total_stderr", "stderr")):
        assert results[total].values == pytest.approx(results[figure].values[0] * np.array([1, 2, 0]), abs=1e-12)


def test_the_error_of_a_total_is_that_of_the_paths_sums():
    trades = {"put": PUT, "call": cm.BestOfOption("call", 1.0, 1.0)}
    results = desk.Book({"m": MODEL}, trades).price(n_paths=20_000, seed=1, totals=True)
    z = np.random.default_rng(1).multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 200_000)
    ends = np.exp(0.03 - 0.25**2 / 2 + 0.25 * z)
    sums = np.exp(-0.03) * (np.maximum(1 - ends.min(axis=1), 0) + np.maximum(ends.max(axis=1) - 1, 0))
    assert results["total_stderr"].item() == pytest.approx(sums.std() / np.sqrt(20_000), rel=0.15)
    assert results["total_stderr"].item() < 0.85 * np.hypot(*results["stderr"].values[0])


@pytest.mark.parametrize("tags", ["3", '["a, b"]', '"all"'])
def test_a_trade_with_bad_tags_is_lacking_from_every_total(trio, write, tags):
    path = write(BOOK.replace('tags = ["options"]', f"tags = {tags}"), "book.toml")
    results = desk.read_book(path, errors="report").price(errors="report", n_paths=16)
    assert all("call" in lacks for lacks in results["total_lacks"].values.flat)


def test_a_wide_basis_is_noted_for_index_trades_alone():
    index = cm.Asset("I", 100, cm.Curve.exponential(0.0), cm.LocalVol.flat(0.2))
    models = {"m": cm.PathGenerator(MARKET.replace(index=index), MODEL.process)}
    for trade, is_noted in ((PUT, False), (cm.IndexOption("put", 100, 1.0), True), (cm.StraddleDispersion(1.0), True)):
        notes = desk.Book(models, {"trade": trade}).price(n_paths=16).attrs["notes"]
        assert ("+3.05% from the index's own" in notes) == is_noted


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".json", ".nc"])
def test_stored_results_with_totals_and_failures_open(samples, suffix):
    table, totals = (desk.read_results(samples / "results" / f"daily{suffix}", totals=each) for each in (False, True))
    assert (len(table), table["failure"].count(), table["note"].count(), len(totals)) == (10, 4, 2, 8)
    assert list(totals["total"][totals["tag"] == "all"]) == pytest.approx(
        list(table.groupby("model", sort=False)["price"].sum())
    )


@pytest.mark.parametrize("job", ["price", "risk", "cash_flows"])
def test_a_note_that_has_been_called_says_why_it_is_worth_nothing(job):
    terms = {"schedule": ["2025-01-06", "2025-07-07"], "start_date": "2024-07-08", "assets": ["A"]}
    fixings = {"2024-07-08": {"A": 90.0}, "2025-01-06": {"A": 95.0}}
    notes = {
        "called": cm.Autocallable(**terms, fixings=fixings),
        "closed out": cm.Autocallable(**terms, trigger=1.1, fixings=fixings, notional=0),
    }
    for trades in (notes, {"called": notes["called"]}):
        results = getattr(desk.Book({"m": MODEL}, trades), job)(n_paths=64, seed=1, workers=1, errors="report")
        assert results.attrs["notes"] == "the trade 'called' has been called, by its fixings, and is worth 0"


def test_a_trade_with_unreadable_tags_does_not_stop_anothers_solve_or_pictures(tmp_path):
    trades = {"note": cm.Autocallable([0.5, 1.0], coupon=0.05)}
    sound = desk.Book({"m": MODEL}, trades)
    book = desk.Book({"m": MODEL}, trades, tags={"bad": None}, unread={"bad": "its tags are numbers"})
    run = {"n_paths": 500, "seed": 1, "workers": 1}
    solved = book.solve("note", "coupon", 1.0, **run)
    assert solved.value.item() == sound.solve("note", "coupon", 1.0, **run).value.item()
    for results, shown in ((solved, "coupon"), (book.price(errors="report", **run), "Calls of note")):
        desk.write_report(book, tmp_path / "page.html", results, workers=1)
        assert shown in (tmp_path / "page.html").read_text(encoding="utf-8")
