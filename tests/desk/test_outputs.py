"""No output replaces an input."""

import os
import stat
import sys
from pathlib import Path

import pytest

import corrmodels as cm
import corrmodels_desk as desk

BOOK = """\
market = "trio"
run = { n_paths = 100, seed = 3 }
models.saved = { file = "fit.json" }
models.read = { type = "ConstantCorrelation", matrix = { file = "matrix.csv" } }
[trades.running]
type = "WorstOfOption"
kind = "put"
strike = 1
start_date = 2025-02-06
maturity = 2025-08-06
fixings = { file = "closes.csv" }
"""
posix = pytest.mark.skipif(os.name != "posix", reason="needs links and modes")


@pytest.fixture
def files(trio, write, tmp_path, monkeypatch):
    """A function that gives the content of every file."""
    monkeypatch.chdir(tmp_path)
    write(BOOK, "book.toml")
    write("date,A,B,C\n2025-02-06,100,50,20\n", "closes.csv")
    write("name,A,B,C\nA,1,0.5,0.5\nB,0.5,1,0.5\nC,0.5,0.5,1\n", "matrix.csv")
    write("date,A\n2025-02-06,100\n", "trio/history.csv")
    for name in ("fit.json", "other.json"):
        cm.save_model(cm.ConstantCorrelation(cm.equicorrelation(3, 0.3)), name)
    (trio / "assets.csv").rename("kept.csv")
    (trio / "assets.csv").symlink_to(tmp_path / "kept.csv")
    Path("link.json").symlink_to("fit.json")
    Path("page.html").symlink_to("book.toml")
    Path("hard.csv").hardlink_to("closes.csv")
    Path("alias").symlink_to(trio)
    return lambda: {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}


@posix
@pytest.mark.parametrize(
    "arguments",
    [
        "price book.toml --out fit.json",
        "price book.toml --out closes.csv",
        "risk book.toml --out matrix.csv",
        "price book.toml --out trio/../closes.csv",
        "price book.toml --out link.json",
        "price book.toml --out hard.csv",
        "price book.toml --out kept.csv",
        "price book.toml --out alias/history.csv",
        "price book.toml --report page.html",
        "price book.toml --model other.json --out fit.json",
        "price --market trio --model link.json --out fit.json",
        "calibrate trio --dropped kept.csv",
        "calibrate trio --dropped trio/history.csv",
        "calibrate trio --base fit.json --out link.json",
    ],
)
def test_an_input_is_refused_before_any_pricing(run, files, monkeypatch, arguments):
    before = files()
    monkeypatch.setattr("corrmodels_desk._books.book._run", None)
    monkeypatch.setattr(cm.calibration, "particle", None)
    status, output, error = run(*arguments.split())
    assert (status, output, files()) == (1, "", before)
    assert "is an input" in error


@posix
@pytest.mark.parametrize("name", ["prices.csv", "trio/prices.csv", "trio/prices.xlsx", "trio/prices.json"])
def test_an_earlier_output_is_replaced_and_keeps_its_mode(run, files, name):
    assert run("price", "book.toml", "--out", name)[0] == 0
    Path(name).chmod(0o640)
    assert run("price", "book.toml", "--out", name, "--seed", 4)[0] == 0
    assert desk.read_results(name).attrs["seed"] == 4
    assert stat.S_IMODE(Path(name).stat().st_mode) == 0o640


def test_on_windows_a_draft_is_not_in_a_private_folder(tmp_path, monkeypatch):
    """There ``os.mkdir`` takes 0o700 for an access list, which a file keeps when it is moved out."""
    modes, mkdir = [], os.mkdir
    monkeypatch.setattr(os, "mkdir", lambda path, mode=0o777: (modes.append(mode), mkdir(path, mode)))
    process = cm.ConstantCorrelation(cm.equicorrelation(2, 0.3))
    monkeypatch.setattr(sys, "platform", "win32")
    cm.save_model(process, tmp_path / "fit.json")
    assert (modes, os.listdir(tmp_path)) == ([0o777], ["fit.json"])  # noqa: PTH208
