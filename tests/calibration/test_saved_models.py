import datetime
import inspect
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import corrmodels as cm
from tests.calibration.markets import MATRIX, NAMES, members, mrc, with_flat_index

SAMPLES = Path(__file__).parent / "samples"
LABELLED = pd.DataFrame(MATRIX, NAMES, NAMES).iloc[::-1, ::-1]
TODAY, LATER = datetime.date(2030, 1, 1), datetime.date(2030, 2, 15)
PARAMETRIC = cm.ParametricLocalCorrelation([0.5, 0.9], 8.0, [0.1, 0.2], times=[LATER, 1.0])
WISHART = (0.04 * MATRIX, 4.5, np.triu(MATRIX) - 2 * np.eye(4), [0.1, 0.2, 0.1, 0.15], [-0.3, 0.0, 0.2, -0.4])
MODELS = {
    "constant": cm.ConstantCorrelation(LABELLED),
    "mrc": cm.MRC(np.eye(4), [2.0, 2.1, 2.2, 2.3], MATRIX, [0.3, 0.2, 0.1, 0.0]),
    "mrc-terms": cm.MRC(
        LABELLED,
        2.0,
        cm.TermStructure([0.1, 1], [np.eye(4), LABELLED]),
        cm.TermStructure([0.2, 1], [0.3, 0.1]),
    ),
    "blended": cm.BlendedCorrelation(
        cm.MRC(LABELLED, 3.0, LABELLED, 0.5), [0.1, 1.0], [0.9, 1.1], [[0.7, -1 / 3], [0.2, 0.1]]
    ),
    "local": cm.LocalCorrelation(pd.DataFrame([[0.8, 0.1], [0.6, 0.3]], [TODAY, LATER], [0.9, 1.1]), LABELLED),
    "parametric": PARAMETRIC,
    "stochastic-local": cm.StochasticLocalCorrelation(cm.ParametricLocalCorrelation(0.5, 8.0, 0.1), 4.0, 0.5),
    "jacobi": cm.JacobiCorrelation(0.3, 2.0, cm.LocalCorrelation(0.6), 0.8, LABELLED, -0.5),
    "wishart": cm.Wishart(*WISHART, names=NAMES[::-1]),
    "wishart-covariance": cm.WishartCovariance(*WISHART),
}


def price(process):
    generator = cm.PathGenerator(members().replace(date=TODAY), process, dt=0.05)
    return cm.price(cm.WorstOfOption("put", 1.0, 0.25), generator, 64, seed=1).price.item()


def test_every_built_in_process_has_a_sample():
    public = {kind for kind in vars(cm).values() if isinstance(kind, type)} - {cm.CorrelationProcess}
    concrete = {kind for kind in public if issubclass(kind, cm.CorrelationProcess) and not inspect.isabstract(kind)}
    assert concrete == set(map(type, MODELS.values()))


def reloaded(process, folder):
    cm.save_model(process, folder / "model.json")
    return cm.load_model(folder / "model.json")


@pytest.mark.parametrize("name", MODELS)
def test_a_reloaded_model_gives_identical_prices(name, tmp_path):
    copy = reloaded(MODELS[name], tmp_path)
    assert type(copy) is type(MODELS[name])
    assert price(copy) == price(MODELS[name])


def test_a_reloaded_particle_fit_gives_identical_prices(tmp_path):
    market = with_flat_index(members(), 0.2)
    process = cm.calibration.particle(market, [0.25], mrc(LABELLED), seed=1, n_paths=1000, dt=0.01).process
    assert price(reloaded(process, tmp_path)) == price(process)


@pytest.mark.parametrize("name", MODELS)
def test_files_of_format_version_1_still_open(name):
    assert price(cm.load_model(SAMPLES / f"{name}-1.json")) == pytest.approx(price(MODELS[name]), rel=1e-9)


@given(st.lists(st.text(min_size=1), min_size=2, max_size=2, unique=True), st.floats(-1, 1))
def test_names_and_numbers_come_back_exactly(tmp_path_factory, names, rho):
    process = cm.ConstantCorrelation(cm.equicorrelation(2, rho), names=names)
    copy = reloaded(process, tmp_path_factory.getbasetemp())
    assert (copy.names, copy.matrix[0, 1]) == (tuple(names), rho)


class ConstantCorrelation(cm.ConstantCorrelation):
    """A user's class under a built-in name."""


@pytest.mark.parametrize(
    ("process", "message"),
    [
        (MODELS["blended"].replace(base=ConstantCorrelation(MATRIX)), r"process\.base: .* not one of"),
        (cm.LocalCorrelation(lambda t, level: 0.5), r"process\.rho: it is a Python function"),
        (MODELS["mrc"].replace(a=lambda t: 0.1), r"process\.a: it is a Python function"),
        (cm.calibration.Fit(MODELS["mrc"], None), "pass fit.process"),
    ],
)
def test_what_cannot_be_saved_is_refused_and_the_old_file_is_kept(process, message, tmp_path):
    path = tmp_path / "model.json"
    path.write_text("old")
    with pytest.raises(cm.CorrModelsError, match=message):
        cm.save_model(process, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:100], "damaged"),
        (lambda text: "[" * 100_000, "damaged"),
        (lambda text: "[1, 2]", "not a model written by save_model"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 3'), "upgrade corrmodels"),
        (lambda text: text.replace('"MRC"', '"load_model"'), "does not have"),
        (lambda text: text.replace('"kappa"', '"speed"'), "speed"),
        (lambda text: text.replace('"parameters"', '"terms"'), "'parameters' is missing"),
        (lambda text: text.replace('"parameters"', '"names": ["B", "A"], "parameters"'), "'names' outside"),
        (lambda text: text.replace("0.6", "NaN"), "nan"),
        (lambda text: text.replace("0.6", "1.6"), "between -1 and 1"),
        (lambda text: json.dumps(json.loads(text) | {"model": 3}), "not a correlation process"),
    ],
)
def test_a_bad_file_is_refused_by_name(change, message, tmp_path):
    path = tmp_path / "model.json"
    path.write_text(change((SAMPLES / "mrc-1.json").read_text()))
    with pytest.raises(cm.CorrModelsError, match=f"model.json.*{message}"):
        cm.load_model(path)


def test_a_missing_file_or_folder_is_refused(tmp_path):
    with pytest.raises(cm.CorrModelsError, match="cannot read"):
        cm.load_model(tmp_path / "none.json")
    with pytest.raises(cm.CorrModelsError, match="path must be the name of a file"):
        cm.save_model(MODELS["mrc"], None)
    with pytest.raises(cm.CorrModelsError, match="cannot write"):
        cm.save_model(MODELS["mrc"], tmp_path / "none" / "model.json")


def test_a_saved_factor_over_a_process_opens():
    process = cm.JacobiCorrelation(0.3, 2.0, 0.2, 0.8, MODELS["mrc-terms"], -0.5)
    assert price(cm.load_model(SAMPLES / "jacobi-over-mrc-2.json")) == pytest.approx(price(process), rel=1e-9)
