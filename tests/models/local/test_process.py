import datetime
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import corrmodels as cm
import corrmodels_desk as desk
from tests.helpers import assert_mean, assert_within_errors
from tests.models.catalogue import BASE, MARKET, PAPER, falling

MONEYNESS = [0.8, 1.0, 1.2]


@pytest.mark.parametrize(("rho", "base"), [(-0.5, None), (0.4, None), (1.0, None), (0.0, BASE), (0.4, BASE)])
def test_returns_have_the_stated_correlation(rho, base):
    paths = cm.PathGenerator(MARKET, cm.LocalCorrelation(rho, base), dt=1.0).generate([1.0], 50_000, seed=1)
    vols = np.array([0.2, 0.3, 0.25])
    shocks = (np.log(paths.spot.values[:, 0] / MARKET.forwards(1.0)) + vols**2 / 2) / vols
    expected = (1 - rho) * (np.eye(3) if base is None else base) + rho
    assert_mean(shocks[:, :, None] * shocks[:, None], expected)
    np.testing.assert_allclose(paths.correlation[0, 0], expected)


def test_correlation_follows_the_index_over_todays_level():
    market = MARKET.replace(index_level=6000.0)
    paths = cm.PathGenerator(market, cm.LocalCorrelation(falling)).generate([0.0, 0.3], 100, seed=1)
    expected = falling(paths.time, paths.index_level / 6000).T
    np.testing.assert_allclose(paths.correlation.sel(asset="A", asset2="C"), expected.transpose("path", "time"))
    np.testing.assert_allclose(paths.rho, expected.transpose("path", "time"))


def test_tables_are_linear_inside_and_flat_outside():
    frame = pd.DataFrame([[0.8, 0.4], [0.6, 0.0]], index=[1.0, 2.0], columns=[0.5, 1.5])
    for table in (frame, xr.DataArray(frame, dims=("time", "level")).T):
        local = cm.LocalCorrelation(table)
        np.testing.assert_allclose(local.rho_at(1.5, [0.1, 1.0, 3.0]), [0.7, 0.45, 0.2])
        np.testing.assert_allclose([local.rho_at(t, 1.5) for t in (0.0, 9.0)], [0.4, 0.0])


def test_parameters_hold_until_the_end_of_their_period():
    market = MARKET.replace(date=datetime.date(2025, 1, 1))
    dated = cm.ParametricLocalCorrelation([0.5, 2.0], [8.0, 1.0], 0.2, times=["2025-03-15", 1.0])
    with pytest.raises(cm.CorrModelsError, match="needs a market"):
        dated.rho_at(0.1, 1.0)
    local, levels = dated.bind(market), np.linspace(0.3, 2.5, 11)
    for t, eta, gamma in ((0.0, 0.5, 8), (0.199, 0.5, 8), (0.2, 2, 1), (5.0, 2, 1)):
        np.testing.assert_allclose(local.rho_at(t, levels), np.maximum(1 / (1 + eta * levels**gamma), 0.2))
    assert cm.PathGenerator(market, dated, dt=1.0).generate([1.0], 16).n_steps == 2


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cm.LocalCorrelation(lambda t, level: -0.6), r"is -0.6 at time 0 and level 1;.*\[-0.5, 1\]"),
        (lambda: cm.LocalCorrelation(lambda t, level: -0.1, BASE), r"\[0, 1\]"),
        (lambda: cm.LocalCorrelation(lambda t, level: level), "must lie in"),
        (lambda: cm.LocalCorrelation(lambda t, level: level * np.nan), "is nan"),
        (lambda: cm.LocalCorrelation(lambda t, level: np.eye(3)), "a value for each level"),
        (lambda: cm.LocalCorrelation(lambda t, level: 1 / 0), "ZeroDivisionError"),
        (lambda: cm.LocalCorrelation(BASE), "give its times"),
        (lambda: cm.LocalCorrelation([[0.5, 0.4]], times=[0], levels=[80, 120]), "0.8 for 80%"),
        (lambda: cm.LocalCorrelation([[50, 40]], times=[0], levels=[0.8, 1.2]), r"rho\[0, 0\] is 50"),
        (lambda: cm.LocalCorrelation([[0.5, 0.4]], times=[0, 1], levels=[0.8, 1.2]), r"shape \(2, 2\)"),
        (
            lambda: cm.StochasticLocalCorrelation(cm.LocalCorrelation(0.5, cm.ConstantCorrelation(BASE)), 1.0, 0.5),
            "base of local must be a matrix",
        ),
        (lambda: cm.ParametricLocalCorrelation(-0.5, 8.0, 0.1), "eta must be at least 0"),
        (lambda: cm.ParametricLocalCorrelation([0.5, 0.6], 8.0, 0.1), "times must give"),
        (lambda: cm.ParametricLocalCorrelation([0.5, 0.6], 8.0, 0.1, times=[1, 0.5]), "must increase"),
        (lambda: cm.StochasticLocalCorrelation(PAPER, 1.0, 1.1), "epsilon must be at most 1"),
        (lambda: cm.StochasticLocalCorrelation(falling, 1.0, 0.5), "local must be a LocalCorrelation"),
        (lambda: cm.StochasticLocalCorrelation(cm.LocalCorrelation(-0.1), 1.0, 0.5), r"\[0, 1\]"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(cm.CorrModelsError, match=message):
        cm.PathGenerator(MARKET, build()).generate([0.1], 16, seed=1)


@pytest.mark.parametrize(
    ("dim", "rho", "base", "kappa", "epsilon", "dt"),
    [
        (30, 0.67968, None, 100.0, 0.9, 0.025),  # the paper's own run
        (3, 0.2, None, 100.0, 1.0, None),
        (2, 0.0, None, 3.0, 1.0, None),
        (3, 0.3, BASE, 5.0, 1.0, 0.01),
    ],
)
def test_a_constant_target_gives_the_moments_of_mrc(dim, rho, base, kappa, epsilon, dt):
    process = cm.StochasticLocalCorrelation(cm.LocalCorrelation(rho, base), kappa, epsilon)
    base = np.eye(dim) if base is None else base
    target, room = (1 - rho) * base + rho, (1 - rho) * np.linalg.eigvalsh(base)[0]
    mrc = cm.MRC(target, kappa, target, np.sqrt(2 * kappa * epsilon * room / (dim - 1)))
    matrices = process.simulate([0.1], 4000 if dim == 30 else 30_000, dt=dt, seed=1, dim=dim).correlation
    for j in {1, dim - 1}:
        entries = matrices.values[:, 0, 0, j]
        assert_mean(entries, target[0, j])
        variance = mrc.moment([(0, j), (0, j)], 0.1) - target[0, j] ** 2
        assert_mean((entries - target[0, j]) ** 2, variance, slack=0.02 * variance)


def test_the_assets_see_the_target_however_fast_it_pulls():
    process = cm.StochasticLocalCorrelation(cm.LocalCorrelation(0.5), 100.0, 0.9)
    generator = cm.PathGenerator(cm.Market.flat([1.0] * 5, 0.2, rate=0.0), process, dt=0.025)
    shocks = (np.log(generator.generate([0.1], 50_000, 1, record="spot").spot.values[:, 0]) + 0.002) / 0.2
    assert_mean(((shocks.sum(axis=1) ** 2 - (shocks**2).sum(axis=1)) / 20), 0.5 * 0.1)


def test_without_noise_the_smile_tends_to_the_local_one():
    def smile(process):
        generator = cm.PathGenerator(MARKET, process)
        return cm.index_smile(generator, 0.5, MONEYNESS, 8000, seed=1, control_variates=True).implied_vol.values

    local = smile(PAPER.replace(base=np.eye(3)))
    gaps = [np.abs(smile(cm.StochasticLocalCorrelation(PAPER, k, 0.0)) - local).max() for k in (1, 10, 1e4)]
    assert gaps[0] > 0.01
    assert gaps[0] > 2 * gaps[1]
    assert gaps[2] < 0.002


@pytest.fixture(scope="module")
def dax(shared):
    reference = json.loads((shared / "reference" / "dax_smiles.json").read_text())
    market = desk.read_market(shared / "data" / "dax-2010-10-04")

    def gaps(process, model, n_paths):
        """Vols less the reference's for this model, and their standard errors."""
        generator = cm.PathGenerator(market, process)
        smile = cm.index_smile(generator, 1.0, reference["moneyness"], n_paths, 1, control_variates=True, sobol=True)
        return smile.implied_vol.values - reference[model]["implied_vol"], smile.stderr.values

    return gaps


def test_the_papers_parameters_give_the_dax_smile(dax):
    gaps, stderr = dax(PAPER, "local", 30_000)
    print(np.abs(gaps).max(), stderr.max())
    assert stderr.max() < 5e-4
    assert np.abs(gaps).max() < 0.0015


@pytest.mark.study
def test_on_the_dax_the_stochastic_local_smile_tends_to_the_local_one(dax):
    runs = [dax(cm.StochasticLocalCorrelation(PAPER, k, 0.0), "local", 8000) for k in (1, 10, 100, 1e4)]
    largest = [np.abs(gaps).max() for gaps, _ in runs]
    print(largest)
    assert largest[0] > largest[1] > largest[2]
    assert largest[3] < 0.0015


@pytest.mark.study
def test_on_the_dax_mrc_leaves_the_skew_and_leverage_steepens_it(dax):
    c = cm.equicorrelation(30, 0.67968)
    gaps, stderr = dax(cm.MRC(c, 20.0, c, cm.MRC.largest_a(20.0, c, "fast")), "constant", 8000)
    levered, _ = dax(cm.JacobiCorrelation(0.67968, 2.0, 0.67968, 1.0, leverage=-0.8), "constant", 30_000)
    print(gaps, levered)
    assert_within_errors(gaps, stderr, 0.0, slack=0.001)
    assert levered[1] - levered[5] > 0.02
