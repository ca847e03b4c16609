"""No fault in Numba's cache stops a kernel."""

import runpy
import threading

import numba
import pytest

from corrmodels.kernels import cache

SOURCE = """
from corrmodels.kernels.jit import kernel

@kernel
def double(x):
    return 2 * x
"""


@pytest.fixture
def start(tmp_path, monkeypatch, caplog):
    """Runs the kernel as a new process would, and gives the number of cache hits and of notes."""
    (tmp_path / "own.py").write_text(SOURCE)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def run(after_import=lambda: None):
        caplog.clear()
        monkeypatch.setattr(cache, "_noted", threading.Lock())
        double = runpy.run_path(str(tmp_path / "own.py"), run_name="builtins")["double"]
        after_import()
        assert (double(2), double(0.25)) == (4, 0.5)
        return sum(double.stats.cache_hits.values()), sum("Numba's cache" in text for text in caplog.messages)

    return run


DAMAGE = {
    "empty": lambda data: b"",
    "truncated": lambda data: data[: len(data) // 2],
    "garbage": lambda data: b"garbage" * 100,
    "zeros inside": lambda data: data[:200] + bytes(100) + data[300:],
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_compiled_again_with_one_note(start, tmp_path, suffix, damage):
    assert start() == (0, 0)
    for file in tmp_path.rglob(f"*.{suffix}"):
        file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert start() == (0, 1)
    assert start() == (2, 0)


def test_a_folder_that_stops_taking_files_gives_one_note(start, tmp_path):
    def block():
        (tmp_path / "cache").rename(tmp_path / "moved")
        (tmp_path / "cache").touch()

    assert start(block) == (0, 1)


def test_a_full_disk_gives_one_note(start, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.replace", full)
    assert start() == (0, 1)
