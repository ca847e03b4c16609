"""One asset's implied vols under the engine's own steps, by quadrature, and so with no sampling noise."""

import numpy as np
from scipy.special import roots_hermitenorm

import corrmodels as cm
from corrmodels.engine.asset_tables import AssetTables
from corrmodels.kernels.assets import step_assets
from corrmodels.market import black

_SHOCKS, _WEIGHTS = roots_hermitenorm(16)
_LAST_SHOCKS = np.linspace(-6, 6, 160)


def _moved(tables, number, logs, shocks):
    after = np.repeat(logs, shocks.size)[None]
    step_assets(after, np.tile(shocks, logs.size)[None], tables.terms[number], tables.widths[number], np.zeros(1))
    return after[0]


def implied_vols(asset, times, moneyness, nodes=601):
    """The law of the log is kept as masses on a grid. Cubic weights share out each mass that lands between nodes."""
    tables = AssetTables(cm.Market([asset], cm.Curve.exponential(0.0)), times)
    scale = min(tables.widths[-1, 0] / 6, 0.15)
    even, spacing = np.linspace(-1, 1, nodes, retstep=True)
    reach = np.arcsinh(25 / scale)
    logs, masses = scale * np.sinh(reach * even), 1.0 * (np.arange(nodes) == nodes // 2)
    for number in range(len(times) - 2):
        landed = np.arcsinh(_moved(tables, number, logs, _SHOCKS) / scale) / reach
        place = np.clip((landed + 1) / spacing, 1, nodes - 2.001)
        below, s, moving = place.astype(int), place % 1, np.outer(masses, _WEIGHTS / _WEIGHTS.sum()).ravel()
        shares = -s * (s - 1) * (s - 2), 3 * (s * s - 1) * (s - 2), -3 * (s + 1) * s * (s - 2), (s * s - 1) * s
        masses = sum(np.bincount(below + k - 1, moving * share / 6, nodes) for k, share in enumerate(shares))
    weights = np.exp(-(_LAST_SHOCKS**2) / 2)
    spots, masses = np.exp(_moved(tables, -1, logs, _LAST_SHOCKS)), np.outer(masses, weights / weights.sum()).ravel()
    values = [(masses * np.maximum(strike - spots, 0)).sum() - max(strike - 1, 0) for strike in moneyness]
    return black.implied_vol(np.array(values), np.asarray(moneyness), times[-1])
