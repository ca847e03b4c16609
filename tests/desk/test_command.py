import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import corrmodels as cm
import corrmodels_desk as desk

COMMAND = [sys.executable, "-m", "corrmodels_desk"]
BOOK = """\
market = "trio"
run = { n_paths = 20_000, seed = 3 }
models.half = { type = "ConstantCorrelation", matrix = 0.5 }
[trades."[bold]call :smile:"]
type = "BasketOption"
kind = "call"
strike = 100
maturity = 1
weights.A = 1
"""


@pytest.fixture
def book(trio, write):
    return write(BOOK, "book.toml")


def figures(output, **labels):
    return [row for row in json.loads(output)["results"] if labels.items() <= row.items()]


def black(spot):
    call = ql.PlainVanillaPayoff(ql.Option.Call, 100)
    return ql.BlackCalculator(call, spot * np.exp(0.03), 0.2, np.exp(-0.03))


def differences(text):
    """By trade and model: the difference, its error and its percentage."""
    table = re.search(r"Difference from constant\n(.*?)\n(\n|```)", text, re.DOTALL)[1]
    heading, _, *lines = re.sub("[,±]", "", table).splitlines()
    assert heading.split() == ["trade", "MRC", "%", "calibrated", "%"]
    return {name: np.array(cells, float).reshape(2, 3) for name, *cells in (line.rsplit(maxsplit=6) for line in lines)}


def test_with_no_arguments_it_prints_the_readmes_table(run):
    status, table, notes = run("price")
    assert status == 0
    assert ["trade", "constant", "MRC", "calibrated"] in [line.split() for line in table.splitlines()]
    assert "illustrative" in notes
    assert max(map(len, (table + notes).splitlines())) <= 80
    printed, shown = differences(table), differences((Path(__file__).parents[2] / "README.md").read_text("utf-8"))
    assert list(printed) == list(shown)
    for name, row in printed.items():  # processors differ in the last bits, which a fit magnifies
        assert (np.abs(row - shown[name])[:, :2] <= 0.25 * row[:, 1:2]).all(), name
        assert row[:, 2] == pytest.approx(shown[name][:, 2], abs=0.3, rel=0.02), name
    for name in ("index put 90%", "worst-of put", "autocallable", "dispersion"):
        assert abs(printed[name][1, 0]) > 4 * printed[name][1, 1]


def test_init_writes_the_example(run, tmp_path):
    assert run("init", tmp_path / "new")[0] == 0
    models = {"m": cm.ConstantCorrelation(cm.equicorrelation(30, 0.5))}
    books = desk.read_book(tmp_path / "new" / "book.toml", models=models), desk.example_book(models=models)
    written, shipped = (book.price(n_paths=16, control_variates=False) for book in books)
    assert written.equals(shipped)
    assert books[0].text == books[1].text


def test_a_book_fits_a_model_as_it_is_read(run, book, trio):
    fitted = 'models.fitted = { fit = "particle", maturity = "1M", base = 0.4, n_paths = 2000 }'
    book.write_text(BOOK.replace("[trades", f"{fitted}\n[trades"))
    market = desk.read_market(trio)
    expected = cm.calibration.particle(market, 28 / 365, cm.equicorrelation(3, 0.4), seed=1, n_paths=2000)
    np.testing.assert_array_equal(desk.read_book(book).models["fitted"].process.blend, expected.process.blend)
    book.write_text(book.read_text().replace('maturity = "1M", ', ""))
    assert "needs a maturity" in run("price", book)[2]


def test_the_example_takes_few_paths(run, trio):
    assert run("price", "--market", trio, "--paths", 10)[0] == 0


def test_init_overwrites_nothing(run, write, tmp_path):
    write("mine", "book.toml")
    status, _, error = run("init", tmp_path)
    assert (status, [path.read_text() for path in tmp_path.iterdir()]) == (1, ["mine"])
    assert "already exists" in error


def test_a_price_against_black(run, book, tmp_path):
    status, output, _ = run("price", book, "--json", "--tolerance", 0.05, "--out", tmp_path / "out.csv")
    (row,) = figures(output)
    assert status == 0
    assert abs(row["price"] - black(100).value()) < 4 * row["stderr"] <= 0.2
    assert desk.read_results(tmp_path / "out.csv")["price"].item() == row["price"]


def test_the_table_shows_names_as_they_are_in_a_narrow_terminal(run, book, monkeypatch):
    monkeypatch.setenv("COLUMNS", "20")
    (row,) = figures(run("price", book, "--json")[1])
    assert f"[bold]call :smile:   {row['price']:.3f} ± {row['stderr']:.3f}" in run("price", book)[1]


def test_risk_and_a_ladder_against_black(run, book):
    arguments = "risk", book, "--pairs", "--parameters", "--spot-shifts", "-10%,0.1", "--correlation-shifts=0"
    output = run(*arguments, "--json")[1]
    for labels, expected in [
        ({"measure": "delta", "asset": "A"}, black(100).delta(100)),
        ({"measure": "vega", "asset": "A"}, black(100).vega(1)),
        ({"measure": "change", "spot_shift": -0.1}, black(90).value() - black(100).value()),
    ]:
        (row,) = figures(output, **labels)
        assert abs(row["value"] - expected) < 4 * row["stderr"] < 0.1 * abs(expected)
    assert len(figures(output, measure="pair_risk")) == 6
    table = run(*arguments)[1]
    assert all(title in table for title in ("by asset", "to parameters", "Change in price"))


def test_a_ladder_holds_quotes_from_a_book_or_a_flag(run, book, write, tmp_path):
    held = write(BOOK + '[ladder]\nvol = [0.0]\nhold = "strike"\n', "held.toml")
    assert "implied vols held by strike" in run("risk", held, "--paths", 200)[1]
    arguments = "--spot-shifts=-10%", "--index-vol-shifts=1%", "--hold", "moneyness", "--out", tmp_path / "held.csv"
    assert "index_vol moves nothing" in run("risk", held, *arguments)[2]
    table = desk.read_results(tmp_path / "held.csv")
    row = table[table["index_vol_shift"] == 0.01].iloc[0]
    assert abs(row["value"] - black(90).value() + black(100).value()) < 4 * row["stderr"]
    assert table.attrs["ladder_hold"] == "moneyness"


def test_a_books_own_risk_and_ladder_settings(run, samples):
    output = run("risk", samples / "book.toml", "--paths", 100, "--json")[1]
    assert {row["asset"] for row in figures(output, measure="pair_risk")} == {"NA", "Kiwi"}
    assert {row["spot_shift"] for row in figures(output, measure="change")} == {-0.1, 0.1}
    (row,) = figures(output, measure="pair_risk", model="MRC", payoff="running", asset="NA")
    table = run("risk", samples / "book.toml", "--paths", 100)[1].split("Risk by pair, under MRC")[1]
    (line,) = [line.split() for line in table.splitlines() if line.startswith("running")]
    assert line[1:3] == ["NA", "Kiwi"]
    assert float(line[3]) == pytest.approx(row["value"], abs=0.1 * row["stderr"])


@pytest.mark.parametrize(
    "options", [[], ["--base", "mrc"], ["--method", "parametric"], ["--method", "implied-constant"]]
)
def test_a_calibrated_model_reprices_the_index(run, trio, tmp_path, options):
    model, plot = tmp_path / "fit.json", tmp_path / "fit.png"
    status, output, _ = run(
        "calibrate", trio, "--maturity", "3M", "--paths", 4000, "--out", model, "--plot", plot, *options
    )
    assert status == 0
    assert "Model less market" in output
    assert plot.read_bytes().startswith(b"\x89PNG")
    smile = cm.index_smile(
        cm.PathGenerator(desk.read_market(trio), cm.load_model(model)),
        0.24,
        1.0,
        20_000,
        1,
        control_variates=True,
    )
    assert smile.implied_vol.item() == pytest.approx(0.2, abs=0.002)
    assert len(figures(run("price", "--market", trio, "--model", model, "--json")[1], model="fit")) == 6


def test_calibrate_runs_with_no_market(run, samples, tmp_path):
    status, output, _ = run("calibrate", "--maturity", "1M", "--paths", 1000, "--json")
    stored = json.loads((samples / "results" / "fit.json").read_text())
    assert status == 0
    assert max(abs(row["error"]) for row in figures(output)) < 0.01
    assert json.loads(output).keys() >= stored.keys()
    assert figures(output)[0].keys() >= set(desk.read_results(samples / "results" / "fit.json"))


def test_calibrate_shows_each_surface_and_lists_dropped_quotes(run, folder, samples, tmp_path):
    assets = pd.read_csv(folder / "assets.csv", keep_default_na=False)
    assets.iloc[:, :4].to_csv(folder / "assets.csv", index=False)
    options = "--method", "implied-constant", "--paths", 1000, "--dropped", tmp_path / "dropped.csv"
    status, output, _ = run("calibrate", folder, *options)
    assert status == 0
    assert "Surfaces fitted to quotes" in output
    written, stored = (pd.read_csv(path / "dropped.csv") for path in (tmp_path, samples / "results"))
    assert set(written) >= set(stored)
    assert stored["row"].item() in written["row"].tolist()
    assert written["reason"][0] in output


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("price absent.toml", 1, "cannot read absent.toml"),
        ("price trio", 1, "give a market with --market"),
        ("price --market absent", 1, "no folder or workbook absent"),
        ("price book.toml --model book.toml", 1, "not a saved model"),
        ("price book.toml --paths 1", 1, "n_paths must be at least 2"),
        ("price book.toml --paths many", 2, "--paths"),
        ("price book.toml --pths 5", 2, "--paths"),
        ("prise", 2, "prise"),
        ("price book.toml --out out.txt", 1, "must end in .csv or"),
        ("price book.toml --out absent/out.csv", 1, "there is no folder absent"),
        ("price book.toml --out trio/assets.csv", 1, "a table of the market"),
        ("price book.toml --model fit.json --out fit.json", 1, "is an input"),
        ("price book.toml --report book.toml", 1, "must end in .html"),
        ("price book.toml --workers 1 --scheduler unused", 1, "not both"),
        ("risk book.toml --spot-shifts 1;2", 1, "must be numbers"),
        ("risk book.toml --vol-shifts 0,1", 1, "could be in percent"),
        ("calibrate trio --maturity 365", 1, "would be 365 years"),
        ("calibrate trio --maturity 3M,6M --method implied-constant", 1, "give one --maturity"),
        ("price --market trio/assets.csv", 1, "give its folder"),
        ("calibrate trio --maturity soon", 1, "--maturity must be"),
        ("calibrate trio --method parametric --base mrc", 1, "particle alone"),
        ("calibrate trio --out book.toml", 1, "must end in .json"),
    ],
)
def test_bad_input_gives_one_line_and_a_status(run, book, monkeypatch, arguments, status, message):
    monkeypatch.chdir(book.parent)
    found, output, error = run(*arguments.split(), "--json")
    assert (found, output, error.count("\n")) == (status, "", 1)
    assert error.startswith("error: ")
    assert message in error


def test_notes_go_to_standard_error_beside_json(run, book, trio):
    (trio / "payouts.csv").write_text("name,date,cash")
    _, output, error = run("price", book, "--json")
    assert error.splitlines() == [f"note: {note}" for note in json.loads(output)["settings"]["notes"]] != []


def test_warnings_go_to_standard_error_and_into_the_json(run, book):
    book.write_text(BOOK.replace("seed = 3", "max_paths = 20_000, tolerance = 1e-6"))
    status, output, error = run("price", book, "--json")
    assert status == 0
    assert error.startswith("warning: under the model 'half': max_paths")
    assert "max_paths" in json.loads(output)["models"]["half"]["warnings"][0]


@pytest.mark.parametrize(
    ("module", "arguments", "extra"),
    [
        ("netCDF4", "price absent.toml --out out.nc", "netcdf"),
        ("matplotlib", "price absent.toml --report out.html", "plot"),
        ("jinja2", "risk absent.toml --report out.html", "plot"),
        ("matplotlib", "calibrate absent --plot out.png", "plot"),
        ("distributed", "price absent.toml --scheduler unused", "dask"),
    ],
)
def test_a_missing_extra_is_named_before_anything_is_read(run, monkeypatch, module, arguments, extra):
    monkeypatch.setitem(sys.modules, module, None)
    status, _, error = run(*arguments.split())
    assert status == 1
    assert "pip install" in error
    assert f"[{extra}]" in error


def test_price_and_calibrate_need_no_extras(trio):
    script = f"""
import sys
from importlib.machinery import PathFinder
find, extras = PathFinder.find_spec, ["dask", "distributed", "jinja2", "matplotlib", "netCDF4", "zarr"]
PathFinder.find_spec = lambda name, *rest: None if name in extras else find(name, *rest)
from corrmodels_desk.cli import main
assert main(["--help"]) == 0 and "numpy" not in sys.modules
market = {str(trio)!r}
sys.exit(main(["price", "--market", market]) or main(["calibrate", market, "--paths", "500"]))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_a_dask_scheduler_gives_the_same_prices(run, book):
    from distributed import LocalCluster

    # With no dashboard address, the scheduler would still serve HTTP on port 8787 of every interface.
    http = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", scheduler_kwargs=http) as cluster:
        status, output, _ = run("price", book, "--json", "--scheduler", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks > 0
    assert status == 0
    assert output == run("price", book, "--json")[1]


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_shows_progress_and_ctrl_c_leaves_the_old_file(book, write, tmp_path):
    import pty

    out, (screen, terminal) = write("old", "out.csv"), pty.openpty()
    arguments = ["price", book, "--paths", "10000000000", "--json", "--out", out]
    process = subprocess.Popen(
        [*COMMAND, *arguments],
        stdout=subprocess.PIPE,
        stderr=terminal,
        env=os.environ | {"TERM": "xterm"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    os.close(terminal)
    try:
        shown = b""
        while b"half" not in shown:
            shown += os.read(screen, 4096)
        process.send_signal(signal.SIGINT)
        output = process.communicate(timeout=20)[0]
    finally:
        process.kill()
        os.close(screen)
    assert (process.returncode, output, out.read_text()) == (130, b"", "old")
    assert not list(tmp_path.glob(".writing*"))


@pytest.mark.parametrize("name", ["dax-2010-10-04", "banknifty-2025-02-07"])
@pytest.mark.study
def test_the_example_book_on_real_markets(run, shared, name):
    status, output, _ = run("price", "--market", shared / "data" / name, "--paths", 500, "--json")
    constant, mrc = figures(output, payoff="index call 100%")
    assert status == 0
    assert abs(mrc["price"] - constant["price"]) < 4 * mrc["stderr"] < 0.4 * mrc["price"]
