"""A fit belongs to its market and its day, and says so when it is used on another."""

import dataclasses
import datetime
import pickle
from pathlib import Path

import numpy as np
import pytest

import corrmodels as cm
from tests.calibration.markets import MATRIX, NAMES, mrc, with_flat_index

TODAY = datetime.date(2030, 1, 1)
SPOTS, VOLS = np.array([40.0, 90.0, 15.0, 200.0]), np.array([0.25, 0.3, 0.28, 0.22])
QUICK = {"seed": 1, "n_paths": 1000, "dt": 0.05}
PUT = cm.IndexOption("put", 100.0, 0.5)


def market(days=0, spots=SPOTS, vols=VOLS, index_vol=0.2, weights=None):
    date = TODAY + datetime.timedelta(days)
    return with_flat_index(cm.Market.flat(spots, vols, names=NAMES, weights=weights, date=date), index_vol)


@pytest.fixture(scope="module")
def particle():
    return cm.calibration.particle(market(), [1.0], mrc(MATRIX), **QUICK).process


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"days": 30}, "30 days later"),
        ({"days": -30}, "30 days earlier"),
        ({"spots": SPOTS * [1, 0.85, 1, 1]}, "spot of B has moved by -15.0%"),
        ({"vols": VOLS + np.array([0, 0, 0.04, 0])}, r"vols of C have moved by \+4.0"),
        ({"vols": VOLS - 0.02}, "members' vols have moved by -2.0"),
        ({"index_vol": 0.21}, r"index's vols have moved by up to \+1.0"),
        ({"weights": [0.4, 0.3, 0.2, 0.1]}, "other weights"),
    ],
)
def test_a_saved_fit_names_what_has_changed(particle, other, message, tmp_path):
    cm.save_model(particle, tmp_path / "fit.json")
    with pytest.warns(cm.CorrModelsWarning, match=f"fitted to another market of 2030-01-01.*{message}"):
        cm.PathGenerator(market(**other), cm.load_model(tmp_path / "fit.json"))


@pytest.mark.parametrize(
    "vol",
    [
        cm.LocalVol([0.0], [50.0, 150.0], [[0.39, 0.11]]),
        cm.LocalVol([0.0, 1.0], [100.0], [[0.275], [0.19]]),
    ],
    ids=["skew", "term structure"],
)
def test_members_vols_of_the_same_level_and_another_shape_warn(vol):
    flat = market(spots=[100.0] * 4, vols=0.25)
    process = cm.calibration.implied_constant(flat, 1.0, **QUICK).process
    tilted = flat.replace(assets=[dataclasses.replace(asset, vol=vol) for asset in flat.assets])
    with pytest.warns(cm.CorrModelsWarning, match="fitted.*skew or term structure"):
        cm.PathGenerator(tilted, process)


def test_a_quiet_day_another_order_and_bumps_do_not_warn(particle):
    next_day = market(days=1, spots=SPOTS * 1.01, vols=VOLS + 0.003)
    generator = cm.PathGenerator(next_day.replace(assets=next_day.assets[::-1]), particle, dt=0.1)
    assert generator.process.fitted_to.date == TODAY
    assert (cm.risk(PUT, generator, 500, seed=1).delta < 0).all()
    prices = cm.ladder(PUT, generator, 500, seed=1, spot=[-0.3, 0.3]).price.values.ravel()
    assert prices[0] > prices[-1]


@pytest.mark.parametrize(
    "fit",
    [
        lambda: cm.calibration.implied_constant(market(), 1.0, **QUICK),
        lambda: cm.calibration.parametric(market(), 1.0, rho_min=0.0, **QUICK),
        lambda: cm.calibration.from_swaps(market(), {1.0: 0.4}, cm.MRC(MATRIX, 2.0, MATRIX, 0.1)),
    ],
    ids=["implied_constant", "parametric", "from_swaps"],
)
def test_every_fit_to_a_market_remembers_it_inside_another_process_too(fit):
    process = pickle.loads(pickle.dumps(fit().process))
    for each in (process, cm.BlendedCorrelation(process, [1.0], [0.9, 1.1], [[0.1, 0.1]])):
        cm.PathGenerator(market(), each)
        with pytest.warns(cm.CorrModelsWarning, match="fitted.*30 days later"):
            cm.PathGenerator(market(days=30), each)


def test_a_file_of_format_version_2_opens_with_its_market():
    process = cm.load_model(Path(__file__).parent / "samples" / "fitted-2.json")
    cm.PathGenerator(market(), process)
    with pytest.warns(cm.CorrModelsWarning, match="fitted.*spot of A"):
        cm.PathGenerator(market(spots=SPOTS * [2, 1, 1, 1]), process)


@pytest.mark.parametrize(
    ("method", "maturity", "own"),
    [
        ("particle", 1.0, {}),
        ("parametric", [0.5, 1.0], {"rho_min": 0.1}),
        ("implied_constant", 1.0, {"moneyness": 0.9, "vol": 0.21}),
    ],
)
def test_a_saved_fit_keeps_what_makes_it_again(method, maturity, own, tmp_path):
    fit, options = getattr(cm.calibration, method), {"n_paths": 1000, "dt": 0.1, **own}
    first = fit(market(), maturity, **options)
    cm.save_model(first.process, tmp_path / "fit.json")
    kept = cm.load_model(tmp_path / "fit.json").fitted_to
    assert (kept.method, kept.options) == (method, {"seed": first.report.attrs["seed"], **options})
    again = fit(market(), kept.maturities if method != "implied_constant" else kept.horizon, **kept.options)
    assert again.report.identical(first.report)
