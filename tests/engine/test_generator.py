import json

import numpy as np
import pytest
import xarray as xr

import corrmodels as cm
from tests.helpers import assert_mean

MARKET = cm.Market.flat([100, 50, 80], [0.2, 0.3, 0.4], 0.05, 0.01, ["A", "B", "C"], [0.5, 0.3, 0.2])
C = cm.equicorrelation(3, 0.5)
GENERATOR = cm.PathGenerator(MARKET, cm.MRC(x0=C, kappa=2.0, c=C, a=0.8))


def test_paths_are_labelled_and_have_the_markets_law():
    paths = GENERATOR.generate([0.0, 0.5, 1.0], 50_000, seed=1)
    assert paths.spot.dims == ("path", "time", "asset")
    assert paths.correlation.dims == ("path", "time", "asset", "asset2")
    assert list(paths.asset) == ["A", "B", "C"]
    np.testing.assert_allclose(paths.index_level, 100 * (paths.spot / MARKET.spots).values @ MARKET.weights)
    assert_mean(paths.spot[:, -1], MARKET.spots * np.exp(0.04))
    vols = np.array([0.2, 0.3, 0.4])
    scaled = (np.log(paths.spot[:, -1].values / MARKET.spots) - 0.04 + vols**2 / 2) / vols
    assert_mean(np.einsum("pi,pj->pij", scaled, scaled), C)
    assert_mean(scaled**4, 3)


def test_attributes_repeat_the_run():
    first = GENERATOR.generate([0.3], 100)
    process = getattr(cm, first.attrs["process"])(**json.loads(first.attrs["parameters"]))
    again = cm.PathGenerator(MARKET, process).generate([0.3], first.attrs["n_paths"], first.attrs["seed"])
    xr.testing.assert_equal(first, again)
    assert GENERATOR.generate([0.3], 100).attrs["seed"] != first.attrs["seed"]


def test_record_chooses_what_is_kept():
    everything = GENERATOR.generate([0.5], 100, seed=1)
    some = GENERATOR.generate([0.5], 100, seed=1, record=["index_level", "average_correlation"])
    assert set(some) == {"index_level", "average_correlation"}
    np.testing.assert_allclose(some.average_correlation, (everything.correlation.sum(["asset", "asset2"]) - 3) / 6)


def test_a_seed_gives_the_same_paths_on_one_thread_and_on_two():
    xr.testing.assert_identical(*(GENERATOR.generate([0.2], 20_001, 1, workers) for workers in (1, 2)))


def test_a_named_scheme_takes_the_steps_asked_for():
    generator = GENERATOR.replace(scheme=cm.schemes.FastSecondOrder(), dt=0.05)
    assert generator.generate([1.0], 1, seed=1).attrs["n_steps"] == 20
    with pytest.warns(cm.CorrModelsWarning, match="too coarse") as caught:
        assert generator.replace(dt=1.0).generate([1.0], 1, seed=1).attrs["n_steps"] == 1
    assert caught[0].filename == __file__


@pytest.mark.parametrize("suffix", ["zarr", "nc"])
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_lazy_paths_equal_eager_ones_and_write_to_disk(tmp_path, suffix):
    times = np.linspace(0.01, 0.2, 20)
    lazy, path = GENERATOR.generate(times, 40_000, seed=1, lazy=True), tmp_path / f"paths.{suffix}"
    assert lazy.spot.data.npartitions > 1
    lazy.to_zarr(path) if suffix == "zarr" else lazy.to_netcdf(path)
    with xr.open_dataset(path, engine="zarr" if suffix == "zarr" else None) as stored:
        xr.testing.assert_identical(stored, GENERATOR.generate(times, 40_000, seed=1))


def test_lazy_chunks_stay_modest_however_much_a_path_holds():
    generator = cm.PathGenerator(cm.Market.flat([1] * 30, 0.2), cm.ConstantCorrelation(cm.equicorrelation(30, 0.5)))
    lazy = generator.generate(np.arange(1, 253) / 252, 100_000, seed=1, lazy=True)
    assert 3e7 < lazy.nbytes / 100_000 * max(lazy.chunksizes["path"]) < 7e7


@pytest.mark.parametrize("scheme", [None, cm.schemes.CorrectedEuler()], ids=["streams", "the block's generator"])
def test_lazy_chunks_smaller_than_a_block_give_the_same_paths(monkeypatch, scheme):
    c = cm.equicorrelation(3, 0.5)
    generator = cm.PathGenerator(cm.Market.flat([1, 2, 3], 0.2), cm.MRC(c, 1.0, c, 0.3), scheme, dt=0.004)
    monkeypatch.setattr("corrmodels.engine.recording._CHUNK_FLOATS", 26 * 1501)
    lazy = generator.generate([0.01, 0.03], 9_001, seed=1, lazy=True)
    assert max(lazy.chunksizes["path"]) == 1501
    xr.testing.assert_identical(lazy.compute(), generator.generate([0.01, 0.03], 9_001, seed=1))


def test_paths_larger_than_memory_are_refused_with_the_size_or_come_lazily():
    times = np.arange(1, 101) / 100
    with pytest.raises(cm.CorrModelsError, match=r"1,040\.0 GB.*lazy=True"):
        GENERATOR.generate(times, 10**8)
    lazy = GENERATOR.generate(times, 5 * 10**6, seed=1, lazy=True)
    assert lazy.nbytes > 5e10
    assert lazy.spot[-1, -1].min() > 0


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        (lambda: GENERATOR.generate([1.0, 0.5], 10), "must increase"),
        (lambda: GENERATOR.generate([-1.0], 10), "in the past"),
        (lambda: GENERATOR.generate([1.0], 0), "n_paths must be at least 1"),
        (lambda: GENERATOR.generate([1.0], 10**11), "above the limit of 10,000,000,000"),
        (lambda: GENERATOR.generate([1.0], 10, seed=-1), "seed"),
        (lambda: GENERATOR.generate([1.0], 10, record="spots"), "did you mean 'spot'"),
        (lambda: cm.price(cm.IndexOption("put", 100, 1), GENERATOR, progress=True), "progress must be a function"),
        (lambda: cm.Market.flat([100], 0.2, names=5), "list of names"),
        (lambda: GENERATOR.replace(dt=1e-9).generate([1.0], 10), "above the limit of 100,000"),
        (
            lambda: GENERATOR.replace(process=cm.ConstantCorrelation(np.eye(2))),
            "2 assets, but the market has 3",
        ),
        (lambda: GENERATOR.replace(process=C), "must be a CorrelationProcess"),
        (
            lambda: GENERATOR.replace(process=cm.ConstantCorrelation(C), scheme=cm.schemes.FastSecondOrder()),
            "scheme for MRC processes",
        ),
    ],
)
def test_bad_requests_are_refused_with_the_cause(request_, cause):
    with pytest.raises(cm.CorrModelsError, match=cause):
        request_()
