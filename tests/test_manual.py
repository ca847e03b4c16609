"""The manual's code and the examples run, and the manual's links and reference are current."""

import re
import runpy
import sys
import types
from pathlib import Path

import pytest
import QuantLib as ql

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def python_of(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.fixture
def _as_a_user(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    with ql.SavedSettings():
        yield


@pytest.mark.usefixtures("_as_a_user")
@pytest.mark.parametrize("page", list(filter(python_of, PAGES)), ids=lambda page: page.name)
def test_a_page_runs(page, monkeypatch, capsys):
    module = types.ModuleType("page")
    monkeypatch.setitem(sys.modules, "page", module)
    for block in python_of(page):
        exec(compile(block, page.name, "exec"), vars(module))
    assert capsys.readouterr().out


@pytest.mark.usefixtures("_as_a_user")
@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda script: script.name)
def test_an_example_runs(script, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [script.name, "--quick"])
    runpy.run_path(str(script), run_name="__main__")
    printed = capsys.readouterr().out
    assert re.search(r"\d", printed)
    assert not re.search(r"\bnan\b", printed, re.IGNORECASE)


@pytest.mark.study
@pytest.mark.usefixtures("_as_a_user")
def test_the_hedges_explain_a_days_change_in_value(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["explain_pnl.py"])
    found = runpy.run_path(str(ROOT / "examples" / "explain_pnl.py"), run_name="__main__")
    assert found["explained"] == pytest.approx(found["actual"], rel=0.05)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_api_reference_is_current():
    maker = runpy.run_path(str(ROOT / "docs" / "make_api.py"))
    assert maker["PAGE"].read_text(encoding="utf-8") == maker["page"](), "run python docs/make_api.py"


def test_ci_runs_the_readmes_test_command():
    command = next(line for line in PAGES[0].read_text(encoding="utf-8").splitlines() if "pytest" in line)
    assert command in (ROOT / ".ci" / "run").read_text().replace("\n.venv", " && .venv")
