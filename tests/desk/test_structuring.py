import html
import json

import numpy as np
import pytest

import corrmodels as cm
import corrmodels_desk as desk

BOOK = """
market = "trio"
run = { n_paths = 4000, seed = 1 }
models.low = { type = "ConstantCorrelation", matrix = 0.2 }
models.high = { type = "ConstantCorrelation", matrix = 0.8 }
trades.put = { type = "WorstOfOption", kind = "put", strike = 1.0, maturity = "9M" }

[trades."<note>"]
type = "Autocallable"
schedule = [2025-08-07, 2026-02-09]
trigger = [1.0, 0.9]
coupon = 0.03
knock_in = 0.7
notional = 100
payment_lag_days = 2
"""
SOLVE = ("--trade", "<note>", "--term", "coupon", "--target", "98.5")


@pytest.fixture
def book(write, trio):
    return write(BOOK, "book.toml")


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "nc", "json"])
def test_written_cash_flows_sum_to_the_books_prices(run, book, tmp_path, suffix):
    status, out, _ = run("cash-flows", book, "--out", tmp_path / f"flows.{suffix}")
    table = desk.read_results(tmp_path / f"flows.{suffix}")
    flows = table[table.measure == "present_value"]
    prices = desk.read_book(book).price().price.to_series()
    assert status == 0
    np.testing.assert_allclose(flows.groupby(["model", "payoff"]).value.sum()[prices.index], prices)
    assert sorted(set(flows.date)) == ["2025-08-09", "2025-11-07", "2026-02-11"]
    assert all(text in out for text in ("Cash flows, under high", "2025-08-09", "knocked in", "expected life"))


def test_a_solved_coupon_is_the_librarys(run, book):
    rows = json.loads(run("solve", book, *SOLVE, "--json")[1])["results"]
    read = desk.read_book(book)
    expected = cm.solve(read.trades["<note>"], "coupon", 98.5, read.models["high"], 4000, 1)
    found = {row["measure"]: row for row in rows if row["model"] == "high"}
    assert (found["value"]["value"], found["value"]["stderr"]) == (expected.value, expected.stderr)
    assert (found["price"]["value"], found["price"]["stderr"]) == (98.5, expected.price_stderr)


def test_a_list_is_shown_by_period(run, book):
    out = run("solve", book, "--trade", "<note>", "--term", "trigger", "--target", "97", "--shift")[1]
    assert "The trigger that gives the target price" in out
    assert "period" in out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (SOLVE[2:], "name the trade"),
        (("--trade", "note", *SOLVE[2:]), "did you mean '<note>'"),
        ((*SOLVE, "--bounds", "0,0.001"), "the trade '<note>': a price of 98.5 is out of reach"),
        ((*SOLVE, "--bounds", "low"), "--bounds must be"),
    ],
)
def test_a_bad_request_is_an_error(run, book, arguments, message):
    status, _, err = run("solve", book, *arguments)
    assert status == 1
    assert message in err


def test_both_are_in_the_report(run, book, tmp_path):
    def page(*arguments):
        assert run(*arguments, "--report", tmp_path / "report.html")[0] == 0
        text = (tmp_path / "report.html").read_text(encoding="utf-8")
        assert "<note>" not in text
        return html.unescape(text)

    flows = page("cash-flows", book)
    assert all(text in flows for text in ('alt="Cash flows of <note>"', 'alt="Calls of <note>"', "2026-02-11"))
    assert "The coupon that gives the target price" in page("solve", book, *SOLVE)


def test_bad_and_matured_trades_do_not_stop_the_others(run, write, trio, tmp_path):
    others = """
trades.unread = { type = "Nonsense" }
trades.over = { type = "IndexOption", kind = "call", strike = 1000, maturity = 2025-01-07 }
trades.unfixed = { type = "WorstOfOption", kind = "put", strike = 1.0, start_date = 2025-01-07, maturity = 2026-01-07 }
trades.put"""
    book = write(BOOK.replace("trades.put", others), "book.toml")
    status, out, err = run("cash-flows", book, "--out", tmp_path / "flows.csv", "--report", tmp_path / "flows.html")
    table = desk.read_results(tmp_path / "flows.csv")
    assert (status, err.count("error:")) == (1, 2)
    assert "2025-08-09" in out
    assert set(table[table.failure.notna()].payoff) == {"unread", "unfixed"}
    assert not table[table.payoff == "over"].value.any()
    assert set(table[table.measure == "event_probability"].payoff) == {"<note>"}
    assert run("solve", book, *SOLVE, "--report", tmp_path / "solved.html")[0] == 0
    assert "Nonsense" in run("solve", book, "--trade", "unread", *SOLVE[2:])[2]
