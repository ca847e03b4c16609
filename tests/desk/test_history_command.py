import json

import numpy as np
import pandas as pd
import pytest

import corrmodels as cm
import corrmodels_desk as desk
from corrmodels_desk._report.canvas import unmanaged_axes

BOOK = """\
market = "trio"
run = { n_paths = 4000, seed = 3 }
trades.swap = { type = "CorrelationSwap", maturity = 1, realised = "instantaneous" }
[models.both]
type = "JacobiCorrelation"
rho0 = 0.3
kappa = 3
target = 0.3
a = 1
base = { type = "MRC", x0 = 0.2, kappa = 2, c = 0.2, a = 0.5 }
"""


@pytest.fixture
def closes():
    """In another order than the market's, with a stranger, and ten days past its date."""
    rng, rho = np.random.default_rng(1), np.repeat([0.1, 0.8] * 4, 100)[:, None]
    returns = np.sqrt(rho) * rng.normal(size=(800, 1)) + np.sqrt(1 - rho) * rng.normal(size=(800, 4))
    days = pd.bdate_range(end="2025-02-21", periods=800, name="date")
    return pd.DataFrame(100 * np.exp(0.01 * returns.cumsum(axis=0)), days, ["C", "X", "A", "B"])


def test_closes_and_quotes_give_a_fitted_model(run, trio, closes, write, tmp_path):
    history, model, plot = write(closes.to_csv()), tmp_path / "fit.json", tmp_path / "fit.svg"
    options = "--maturity", "1M", "--paths", 2000, "--out", model, "--plot", plot, "--json"
    status, output, _ = run("calibrate", trio, "--history", history, *options)
    assert status == 0
    document, base = json.loads(output), cm.load_model(model).base
    alone = cm.calibration.from_history(closes.loc[:"2025-02-07", ["A", "B", "C"]], common_factor=True)
    assert base.a == pytest.approx(alone.process.a) == document["history"]["a"]
    assert base.a > 0
    assert base.base.c == pytest.approx(alone.process.base.c)
    assert max(abs(row["error"]) for row in document["results"]) < 0.01
    assert "'X' are left out" in document["notes"][0]
    assert "10 days of closes after" in document["notes"][1]
    assert "simulated from the fit" in plot.read_text()
    real = desk.plot_fit(alone, ax=unmanaged_axes()).lines[-1].get_ydata()
    assert real[-1] == pytest.approx(
        (np.log(closes.loc[:"2025-02-07", ["A", "B", "C"]]).diff()[-63:].corr().values.sum() - 3) / 6
    )


@pytest.mark.study
def test_an_old_history_gives_a_warning(run, trio, closes, write):
    status, _, said = run(
        "calibrate", trio, "--history", write(closes[:300].to_csv()), "--maturity", "1M", "--paths", 1000
    )
    assert status == 0
    assert "starts from that day's correlation" in " ".join(said.split())


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda closes: closes.drop(columns="B"), [], "has no closes of 'B'"),
        (lambda closes: closes[-5:], [], "no closes until the market's date"),
        (lambda closes: closes, ["--base", "mrc"], "leave out --base"),
    ],
)
def test_a_history_that_cannot_serve_is_refused(run, trio, closes, write, change, options, message):
    status, _, said = run("calibrate", trio, "--history", write(change(closes).to_csv()), *options)
    assert status != 0
    assert message in " ".join(said.split())


def test_a_book_nests_the_base(run, trio, write):
    status, output, _ = run("price", write(BOOK, "book.toml"), "--json")
    (row,) = json.loads(output)["results"]
    assert status == 0
    assert abs(row["price"] - np.exp(-0.03) * (0.3 + 0.7 * 0.2)) < 4 * row["stderr"]
