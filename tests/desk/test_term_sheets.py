import json
from pathlib import Path

import pandas as pd
import pytest

BOOK = Path(__file__).parents[2] / "examples" / "term_sheets.toml"


@pytest.fixture
def figures(run, tmp_path):
    def figures(command, n_paths):
        run("init", tmp_path)
        status, output, _ = run(command, BOOK, "--market", tmp_path / "market", "--paths", n_paths, "--json")
        assert status == 0
        return pd.DataFrame(json.loads(output)["results"]).set_index("payoff")

    return figures


def test_the_example_book_is_priced(figures):
    prices = figures("price", 256)
    assert len(prices) == 20
    assert (prices.stderr > 0).all()
    assert prices.price.iloc[:11].between(800_000, 1_100_000).all()  # the funded notes


@pytest.mark.study
def test_the_example_book_has_risk(figures):
    results = figures("risk", 1000)
    assert results[["value", "stderr"]].notna().all(axis=None)
    delta, vega = (results[results.measure == name].value.groupby("payoff").sum() for name in ("delta", "vega"))
    assert (vega != 0).sum() == 20
    short_a_put = ["barrier reverse convertible", "callable by the issuer", "lizard", "running autocallable swap"]
    assert (delta[short_a_put] > 0).all()
    assert (vega[short_a_put] < 0).all()
    assert (vega[["index lookback call", "floating lookback put", "corridor dispersion"]] > 0).all()
