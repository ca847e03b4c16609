import shutil
from pathlib import Path

import pytest

import corrmodels_desk as desk


@pytest.fixture(scope="session")
def samples():
    """Files in each format that the project defines. Later releases must still open them: never rewrite one."""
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
