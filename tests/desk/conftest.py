import shutil
import warnings
from pathlib import Path

import pytest

import corrmodels_desk as desk
from corrmodels import CorrModelsWarning
from corrmodels_desk.cli import main


@pytest.fixture(scope="session")
def samples():
    """A file in each of the project's formats. Later releases must still open them: never rewrite one."""
    return Path(__file__).parent / "samples"


@pytest.fixture(scope="session")
def sample_market(samples):
    return desk.read_market(samples / "market")


@pytest.fixture
def write(tmp_path):
    def write(text, name="table.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write


@pytest.fixture
def folder(samples, tmp_path):
    """A copy of the sample market, to edit."""
    return shutil.copytree(samples / "market", tmp_path / "market")


@pytest.fixture
def trio(tmp_path):
    """A folder with three lognormal assets and their index, which prices in one step."""
    folder = tmp_path / "trio"
    folder.mkdir()
    (folder / "market.toml").write_text('date = 2025-02-07\nrate = 0.03\nindex = "TRIO"\n')
    (folder / "assets.csv").write_text(
        "name,spot,weight,vol\nA,100,0.5,0.2\nB,50,0.3,0.3\nC,20,0.2,0.25\nTRIO,1000,,0.2\n"
    )
    return folder


@pytest.fixture
def run(capsys):
    """The command, in this process: its status, standard output and standard error."""

    def run(*arguments):
        with warnings.catch_warnings(action="always", category=CorrModelsWarning):
            status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run
