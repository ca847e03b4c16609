import numpy as np
import pandas as pd
import pytest

import corrmodels as cm
from tests.calibration.markets import members, with_flat_index
from tests.models.catalogue import BASE, MARKET

LABELLED = pd.DataFrame(BASE, list("ABC"), list("ABC"))


class Wandering(cm.EquicorrelationProcess):
    def __init__(self, rho=None):
        self.rho = rho

    def start(self, step):
        return np.zeros(step.n_paths)

    def evolve(self, state, step):
        return state + np.sqrt(step.dt) * step.rng.standard_normal(step.n_paths)

    def rho_on_paths(self, state, step):
        return 0.35 + 0.65 * np.tanh(state) if self.rho is None else self.rho


class Cycling(cm.RegimeProcess):
    def __init__(self, matrices=(LABELLED, 1.0, -0.5), regime=None):
        self.matrices, self.regime = matrices, regime

    def start(self, step):
        return np.zeros(step.n_paths, dtype=int)

    def evolve(self, state, step):
        return (state + (step.rng.random(step.n_paths) < 4 * step.dt)) % len(self.matrices)

    def regime_matrices(self, dim):
        return self.matrices

    def regime_on_paths(self, state, step):
        return state if self.regime is None else self.regime


def paths(process, market=MARKET):
    return cm.PathGenerator(market, process, dt=0.1).generate([0.5], 500, seed=1, workers=1)


@pytest.mark.parametrize("process", [Wandering(), Cycling()], ids=["rho", "regimes"])
def test_a_shape_passes_the_checks_of_every_process(process):
    assert cm.testing.check_process(process, market=MARKET, n_paths=2000).shock_error < 5


@pytest.mark.parametrize("dim", [3, 13])
def test_regimes_give_the_paths_of_the_plain_class(dim):
    market, matrix = cm.Market.flat([100.0] * dim, 0.2), np.corrcoef(np.random.default_rng(1).normal(size=(dim, 40)))

    class Plain(Cycling):
        def correlation(self, state, step):
            return np.array([matrix, cm.equicorrelation(dim, 0.9), np.eye(dim)])[state]

    fast, plain = paths(Cycling([matrix, 0.9, 0.0]), market), paths(Plain(), market)
    assert set(fast.regime.values.ravel()) == {0, 1, 2}
    assert "regime" not in plain
    np.testing.assert_allclose(fast.spot, plain.spot, rtol=1e-7)
    np.testing.assert_allclose(fast.correlation, plain.correlation, atol=1e-15)


@pytest.mark.parametrize("rho", [-0.5, 0.4, 1.0])
def test_one_rho_is_the_correlation_of_returns(rho):
    spots = cm.PathGenerator(MARKET, Wandering(rho), dt=0.5).generate([0.5], 20_000, seed=1).spot[:, 0]
    found = np.corrcoef(np.log(spots).T)
    np.testing.assert_allclose(found, cm.equicorrelation(3, rho), atol=4 * (1 - rho**2) / 20_000**0.5 + 1e-12)


def test_labelled_regimes_follow_the_markets_names():
    found = paths(Cycling([LABELLED]), cm.Market.flat(100.0, 0.2, names=["C", "A"])).correlation
    assert (found[..., 0, 1] == -0.2).all()


@pytest.mark.parametrize(
    ("process", "message"),
    [
        (Wandering(1.01), "at time 0, Wandering gave a rho of 1.01"),
        (Wandering(-0.51), "3 assets allow -0.5 to 1"),
        (Wandering(np.nan), "rho of nan"),
        (Wandering(np.zeros(3)), r"shape \(3,\)"),
        (Wandering("high"), "not a real number"),
        (Cycling(regime=3), "counted from 0 to 2"),
        (Cycling(regime=-1), "the regime -1"),
        (Cycling(regime=0.5), "not a whole number"),
        (Cycling(regime=np.nan), "the regime nan"),
        (Cycling([]), "at least one matrix"),
        (Cycling([0.2, -0.6]), "regime 1 of Cycling.* at least -0.5"),
        (Cycling([2 * BASE]), "diagonal must be 1"),
        (Cycling([np.eye(2)]), "has 2 rows"),
        (Cycling([LABELLED.iloc[:2, :2]]), "no entry for 'C'"),
    ],
)
def test_an_invalid_correlation_is_refused(process, message):
    with pytest.raises(cm.CorrModelsError, match=message):
        cm.price(cm.IndexOption("call", 100, 0.1), cm.PathGenerator(MARKET, process), 100, seed=1)


@pytest.mark.parametrize("base", [Wandering(), Cycling([0.1, 0.7])], ids=["rho", "regimes"])
def test_a_shape_is_the_base_of_a_particle_fit(base):
    market = with_flat_index(members(), 0.2)
    report = cm.calibration.particle(market, [0.25], base, seed=1, n_paths=8000, dt=0.01, workers=1).report
    assert (abs(report.model_vol - report.market_vol) < 0.002 + 4 * report.stderr).all()
