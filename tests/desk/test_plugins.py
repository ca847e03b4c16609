import datetime
import json
import multiprocessing
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dask.distributed import Client, LocalCluster

import corrmodels as cm
import corrmodels_desk as desk
from corrmodels import _registry
from corrmodels.toolkit import plugin_file, registered

GUIDE = (Path(__file__).parents[2] / "docs" / "extending.md").read_text(encoding="utf-8")
PLUGIN = (
    re.search(r"```python\n(.*?)\nmarket = ", GUIDE, re.DOTALL)[1]
    + """
@cm.register(name="forward")
class Forward(cm.Payoff):
    def __init__(self, maturity, **terms):
        super().__init__(**terms)
        self.maturity = maturity

    def dates(self, market):
        return [self.maturity]

    def observe(self, state, now):
        return now.spots[:, 0]

print("loaded")
"""
)
BOOK = """
market = "trio"
run = { n_paths = 2000, seed = 1 }
models.regimes = { type = "RegimeSwitching", calm = 0.3, stressed = 0.9, rate_in = 1.0, rate_out = 3.0, dt = 0.05 }
trades.put = { type = "WorstOfOption", kind = "put", strike = 1.0, maturity = 0.5 }
trades.forward = { type = "forward", maturity = "6M", assets = ["B"], notional = 2 }
"""


@pytest.fixture(autouse=True)
def _empty_registry(monkeypatch):
    monkeypatch.setattr(_registry, "_classes", {})


@pytest.fixture
def plugin(write):
    return write(PLUGIN, "mine.py")


@pytest.fixture
def book(write, trio):
    return write(BOOK, "book.toml")


class Holder(cm.CorrelationProcess):
    def __init__(self, c):
        self.c = c

    def correlation(self, state, step):
        return np.eye(step.dim)


def reloaded(process, folder):
    cm.save_model(process, folder / "model.json")
    return cm.load_model(folder / "model.json")


@pytest.mark.xdist_group("workers")
def test_the_guides_process_is_priced_saved_loaded_and_run_on_workers(run, book, plugin, tmp_path):
    status, out, err = run("price", book, "--plugin", plugin, "--json")
    put, forward = json.loads(out)["results"]
    assert (status, err) == (0, "loaded\n")
    assert forward["price"] == pytest.approx(100, abs=4 * forward["stderr"])
    no_dashboard = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", scheduler_kwargs=no_dashboard) as cluster:
        on_dask = ("price", book, "--plugin", plugin, "--json", "--scheduler", cluster.scheduler_address)
        assert run(*on_dask)[1] == out
        plugin.write_text(PLUGIN.replace("return now.spots[:, 0]", "return 2 * now.spots[:, 0]"))
        assert json.loads(run(*on_dask)[1])["results"][1]["price"] == 2 * forward["price"]
        with plugin_file(plugin), Client(cluster, set_as_default=False) as client:
            plugin.unlink()  # workers need not see it
            read = desk.read_book(book)
            model = read.models["regimes"].replace(process=reloaded(read.models["regimes"].process, tmp_path))
            assert cm.price(dict(read.trades), model, 2000, 1, executor=client).price[0] == put["price"]
            lazy = model.generate([0.1], 10, 1, lazy=True).compute(scheduler=client)
            xr.testing.assert_equal(lazy, model.generate([0.1], 10, 1))


@pytest.mark.study
def test_a_plugin_reaches_a_process_pool(book, plugin):
    with plugin_file(plugin), ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        read = desk.read_book(book)
        xr.testing.assert_identical(read.price(executor=pool), read.price(workers=2))


def test_a_saved_model_needs_its_plugin(run, book, plugin, tmp_path):
    with plugin_file(plugin):
        cm.save_model(registered(cm.CorrelationProcess)["RegimeSwitching"](0.3, 0.9, 1, 3), tmp_path / "m.json")
    assert run("--plugin", plugin, "price", book, "--plugin", plugin, "--model", tmp_path / "m.json")[0] == 0
    for arguments in [(), ("--model", tmp_path / "m.json")]:
        status, _, err = run("price", book, *arguments)
        assert status == 1
        assert re.search("RegimeSwitching.*--plugin FILE.py.*register.*entry point", err)


@pytest.mark.parametrize("name", ["trap", "trap.Holder", "trap:Holder", "trap.py"])
def test_a_name_in_a_file_imports_nothing(name, book, write, tmp_path, monkeypatch):
    write("raise SystemExit", "trap.py")
    monkeypatch.syspath_prepend(tmp_path)
    model = {"format": "corrmodels model", "format_version": 2, "model": {"type": name, "parameters": {}}}
    with pytest.raises(cm.CorrModelsError, match="must be registered"):
        cm.load_model(write(json.dumps(model), "model.json"))
    with pytest.raises(cm.CorrModelsError, match="must be registered"):
        desk.read_book(write(BOOK.replace("RegimeSwitching", name), "book.toml"))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("bad.py", "\n1 / 0", "bad.py, at line 2, raised ZeroDivisionError"),
        ("bad.py", "def", "SyntaxError"),
        ("bad.py", "raise SystemExit(0)", "SystemExit"),
        ("bad.py", "import corrmodels as cm\nclass MRC(cm.MRC): pass", "bad.py: 'MRC' is a built-in name"),
        ("bad.toml", "", "a Python file"),
    ],
)
def test_a_bad_plugin_is_one_line_of_error(name, text, message, run, write):
    status, _, err = run("price", "--plugin", write(text, name))
    assert (status, err.count("\n")) == (1, 1)
    assert message in err


def test_every_command_takes_a_plugin_and_none_overwrites_it(run, plugin, trio):
    for command in ("price", "risk", "calibrate", "init"):
        assert "cannot read the plugin" in run(command, trio, "--plugin", "missing.py")[2]
    (link := plugin.with_suffix(".json")).hardlink_to(plugin)
    assert "is an input" in run("calibrate", trio, "--plugin", plugin, "--out", link)[2]


def test_names_are_not_shadowed():
    assert cm.register(Holder) is cm.register(Holder) is Holder
    for kind, name, message in [
        (Holder, "Autocallable", "built-in name"),
        (Holder, "FastSecondOrder", "built-in name"),
        (Holder, "<dict>", "letters"),
        (type("Other", (Holder,), {}), "Holder", "already names Holder"),
        (type("Half", (cm.Payoff,), {"__module__": "mine"}), None, "overrides dates, observe"),
        (cm.MRC, "Mine", "own classes"),
        (Holder(1), None, "takes a subclass"),
    ]:
        with pytest.raises(cm.CorrModelsError, match=message):
            cm.register(kind, name)
    assert registered(object) == {"Holder": Holder}


def test_entry_points_register_and_a_broken_one_warns(tmp_path, write, book, plugin, monkeypatch):
    (tmp_path / "mine-1.dist-info").mkdir()
    write("Name: mine\nVersion: 1\n", "mine-1.dist-info/METADATA")
    entries = "[corrmodels.plugins]\nall = mine\nAlias = mine:RegimeSwitching\nbroken = mine:Missing\n"
    write(entries, "mine-1.dist-info/entry_points.txt")
    monkeypatch.syspath_prepend(tmp_path)
    _registry._load_entry_points.cache_clear()
    with pytest.warns(cm.CorrModelsWarning, match="broken = mine:Missing is left out"):
        assert list(desk.read_book(book).trades) == ["put", "forward"]
    assert set(registered(object)) == {"RegimeSwitching", "Alias", "forward"}
    del sys.modules["mine"]


def test_a_users_argument_is_not_taken_for_a_built_in_one(write, trio):
    cm.register(Holder)
    write(",A,B,C\nA,1,0.5,0\nB,0.5,1,0\nC,0,0,1\n")
    text = re.sub("models.regimes.*", 'models.a = { type = "Holder", c = 0.5 }', BOOK).split("trades.forward")[0]
    models = desk.read_book(write(text + 'models.b = { type = "Holder", c = { file = "table.csv" } }', "b.toml")).models
    assert models["a"].process.c == 0.5
    assert models["b"].process.c.loc["A", "B"] == 0.5


@pytest.mark.parametrize(
    "value",
    [
        np.array([[1, 2], [3, 4]]),
        np.array([0.5, np.inf]),
        (1, [2.0, ("x", None)]),
        {"type": "MRC", ("A", "B"): datetime.date(2030, 1, 2)},
        pd.DataFrame([[1.0, 0.1], [0.1, 1.0]], ["A", "B"], ["A", "B"]),
        pd.Series({"A": 0.1}),
        xr.DataArray([0.1], {"asset": np.array(["A"], dtype=object)}),
        cm.TermStructure([1.0], [np.eye(2)]),
        [cm.ConstantCorrelation(np.eye(2))],
    ],
    ids=lambda value: type(value).__name__,
)
def test_arguments_come_back_as_they_were(value, tmp_path):
    found = reloaded(cm.register(Holder)(value), tmp_path).c
    assert type(found) is type(value)
    assert repr(found).replace("<U1 4B", "object 8B") == repr(value)


def test_a_process_that_would_load_as_another_is_not_saved(tmp_path):
    class Percent(Holder):
        def __init__(self, c):
            self.c = c / 100

    class Open(Holder):
        def __init__(self, **terms):
            super().__init__(**terms)

    class Forgetful(Holder):
        def __init__(self, c):
            self.other = c

    for kind, message in [(Percent, "changes its argument 'c'"), (Open, "would be lost"), (Forgetful, "self.c")]:
        with pytest.raises(cm.CorrModelsError, match=message):
            cm.save_model(cm.register(kind)(c=50), tmp_path / "model.json")


def test_the_sample_of_a_registered_process_still_opens():
    cm.register(Holder)
    found = cm.load_model(Path(__file__).parents[1] / "calibration" / "samples" / "registered-2.json").c
    assert (found["array"].tolist(), found["tuple"]) == ([0.5, np.inf], (1, datetime.date(2030, 1, 2)))
    assert (found["frame"].loc["A", "A"], found["series"]["A"], found["labelled"].sel(asset="A")) == (1, 0.1, 0.2)


@pytest.mark.parametrize("value", [datetime.datetime(2030, 1, 1, 12), pd.Series([0.1], pd.to_datetime(["2030-01-01"]))])
def test_a_time_stamp_is_not_saved_as_text(value, tmp_path):
    with pytest.raises(cm.CorrModelsError, match="would load as text"):
        cm.save_model(cm.register(Holder)(value), tmp_path / "model.json")
