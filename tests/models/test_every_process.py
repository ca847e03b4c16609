import pickle

import numpy as np
import pandas as pd
import pytest

import corrmodels as cm
from tests.helpers import assert_within_errors
from tests.models.catalogue import BASE, MARKET, PAPER, PROCESSES

OPTIONS = {"index": cm.IndexOption("put", 97.0, 0.1), "worst": cm.WorstOfOption("call", 0.95, 0.1)}


def prices(process, n_paths=512, **options):
    return cm.price(OPTIONS, cm.PathGenerator(MARKET, process, dt=0.01), n_paths, **{"seed": 1, **options})


@pytest.mark.parametrize("name", PROCESSES)
def test_copies_give_the_same_prices(name, tmp_path):
    process = PROCESSES[name]
    copies = [process.replace(), pickle.loads(pickle.dumps(process.bind(MARKET)))]
    if name != "local function":
        cm.save_model(process, tmp_path / "model.json")
        copies.append(cm.load_model(tmp_path / "model.json"))
    for copy in copies:
        assert prices(copy).equals(prices(process))


@pytest.mark.parametrize("name", PROCESSES)
def test_variance_reduction_keeps_the_price(name):
    plain = prices(PROCESSES[name], 40_000, seed=2)
    for method in ("antithetic", "control_variates", "sobol"):
        reduced = prices(PROCESSES[name], 10_000, **{method: True})
        assert_within_errors(reduced.price, np.hypot(plain.stderr, reduced.stderr), plain.price)
        assert (reduced.stderr < 2 * plain.stderr).all()


@pytest.mark.parametrize("name", PROCESSES)
def test_risk_bumps_every_parameter(name):
    generator = cm.PathGenerator(MARKET, PROCESSES[name], dt=0.02)
    if name == "local function":
        result = cm.risk(OPTIONS["index"], generator, 256, seed=1)
    else:
        result = cm.risk(OPTIONS["index"], generator, 256, seed=1, parameters="all")
        assert np.isfinite(result.parameter_risk).all()
    assert (result.delta < 0).all()


@pytest.mark.parametrize(
    "build",
    [
        lambda base: PAPER.replace(base=base),
        lambda base: cm.StochasticLocalCorrelation(PAPER.replace(base=base), 2.0, 0.5),
        lambda base: cm.JacobiCorrelation(0.3, 2.0, 0.5, 1.0, base, -0.5),
    ],
)
def test_a_labelled_base_is_aligned_by_name(build):
    names, order = [*MARKET.names, "D"], ["C", "D", "A", "B"]
    larger = pd.DataFrame(np.eye(4), names, names)
    larger.iloc[:3, :3] = BASE
    assert prices(build(larger.loc[order, order])).equals(prices(build(BASE)))
    with pytest.raises(cm.CorrModelsError, match="has 4 assets, but the market has 3"):
        prices(build(np.eye(4)))


@pytest.mark.parametrize("name", ["parametric", "stochastic local", "Jacobi"])
def test_one_asset_keeps_its_law(name):
    generator = cm.PathGenerator(cm.Market.flat([100.0], 0.2), PROCESSES[name])
    smile = cm.index_smile(generator, 0.1, [0.95, 1.05], 4000, seed=1, control_variates=True)
    assert_within_errors(smile.implied_vol, smile.stderr, 0.2)
