"""Small markets with known index smiles."""

import numpy as np
import pandas as pd

import corrmodels as cm

NAMES = ["A", "B", "C", "D"]
MATRIX = np.array([[1, 0.6, 0.3, 0.4], [0.6, 1, 0.5, 0.2], [0.3, 0.5, 1, 0.45], [0.4, 0.2, 0.45, 1]])


def ssvi(t, moneyness, vol=0.2, steepness=0.8):
    """An SSVI surface within Gatheral and Jacquier's conditions for no arbitrage."""
    theta = vol**2 * t
    x = np.log(moneyness) * steepness / np.sqrt(theta * (1 + theta))
    return np.sqrt(theta / (2 * t) * (1 - 0.6 * x + np.sqrt((x - 0.6) ** 2 + 0.64)))


def members():
    """Four skewed names."""
    ratios = np.geomspace(0.2, 4, 60)
    assets = [
        cm.Asset(name, spot, cm.Curve.exponential(growth), cm.LocalVol([0.0], spot * ratios, [vol * ratios**-0.8]))
        for name, spot, growth, vol in zip(
            NAMES, [40, 90, 15, 200], [0.1, 0.06, 0.09, 0.07], [0.25, 0.3, 0.28, 0.22], strict=True
        )
    ]
    return cm.Market(assets, cm.Curve.exponential(-0.08), weights=[0.4, 0.3, 0.2, 0.1])


def with_index(market, smile, expiries):
    """The market with an index surface fitted to ``smile(t, moneyness)``, by expiry and strike."""
    t = np.array(expiries)[:, None]
    moneyness = np.exp(np.linspace(-3, 2, 21) * 0.2 * np.sqrt(t))
    quotes = {
        "expiry": np.broadcast_to(t, moneyness.shape),
        "strike": moneyness * market.index_forward(t),
        "vol": smile(t, moneyness),
    }
    fit = cm.calibration.fit_surface(
        pd.DataFrame({name: values.ravel() for name, values in quotes.items()}).dropna(),
        name="INDEX",
        spot=market.index_level,
        rate=0.0,
        forwards=dict(zip(expiries, market.index_forward(expiries), strict=True)),
    )
    return market.replace(index=fit.asset)


def with_flat_index(market, vol):
    growth = cm.Curve([1.0], market.index_forward([1.0]) / market.index_level)
    return market.replace(index=cm.Asset("INDEX", market.index_level, growth, cm.LocalVol.flat(vol)))


def simulated_smile(market, process, n_paths, seed, dt=None):
    """A ``smile`` for ``with_index``, from the pricing engine."""

    def smile(t, moneyness):
        generator = cm.PathGenerator(market, process, dt=dt)
        return np.array(
            [priced_smile(generator, *row, n_paths, seed).implied_vol for row in zip(t[:, 0], moneyness, strict=True)]
        )

    return smile


def priced_smile(generator, maturity, moneyness, n_paths, seed=7):
    return cm.index_smile(generator, maturity, moneyness, n_paths, seed, sobol=True, control_variates=True)


def mrc(matrix, kappa=3.0):
    return cm.MRC(matrix, kappa, matrix, 0.9 * cm.MRC.largest_a(kappa, matrix, "fast"))
