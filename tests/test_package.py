"""What importing and installing do, each in a fresh interpreter."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import corrmodels as cm

PRICE = """
import corrmodels as cm
generator = cm.PathGenerator(cm.Market.flat([100, 90], 0.2), {process})
price = float(cm.price(cm.IndexOption("call", 100, 1.0), generator, 1000, seed=1).price)
"""


def run(script, folder, **environment):
    environment = {**os.environ, **environment}
    return subprocess.check_output([sys.executable, "-c", script], cwd=folder, env=environment, text=True)


def price_here(script):
    exec(script, names := {})
    return names["price"]


def test_importing_compiles_nothing_and_loads_no_extra(tmp_path):
    script = """
import sys
from numba.core import event
with event.install_recorder("numba:compile") as recorder:
    import corrmodels
print(len(recorder.buffer), sorted({"QuantLib", "distributed", "matplotlib"} & set(sys.modules)))
"""
    assert run(script, tmp_path, NUMBA_CACHE_DIR=str(tmp_path)).strip() == "0 []"


def test_variants_of_a_kernel_do_not_share_a_cache_file(tmp_path):
    """Processes that compile at the same moment could otherwise load one another's."""
    (tmp_path / "own.py").write_text("""
from corrmodels.kernels.linalg import patch_kernel

@patch_kernel
def idle(normals, work):
    pass

for normals, side in ((1.0, 3), (1.0, 5), (None, 5)):
    idle(normals, (0, 0, (0,) * side))
""")
    run("import own", tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache"))
    assert len(list(tmp_path.glob("cache/**/own.idle*.nbi"))) == 3


def test_a_read_only_install_prices(tmp_path):
    """A file in the place of every cache folder stops root as well as other users."""
    copy = shutil.copytree(Path(cm.__file__).parent, tmp_path / "corrmodels", ignore=lambda *_: ["__pycache__"])
    (blocked := copy / "kernels" / "__pycache__").touch()
    script = PRICE.format(process="cm.ConstantCorrelation([[1, 0.5], [0.5, 1]])")
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    price, file = run(script + "print(price, cm.__file__)", tmp_path, **homes).split(maxsplit=1)
    assert Path(file).parent == copy
    assert float(price) == price_here(script)


@pytest.mark.study
def test_kernels_built_for_a_generic_processor_give_the_same_price(tmp_path):
    """With no AVX and no fused multiply-add, registers are 128 bits wide, as on ARM."""
    script = PRICE.format(process="cm.MRC([[1, 0.5], [0.5, 1]], 1.0, [[1, 0], [0, 1]], 0.5)")
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    assert float(run(script + "print(price)", tmp_path, **generic)) == pytest.approx(price_here(script), rel=1e-10)
