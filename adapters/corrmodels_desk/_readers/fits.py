"""How a market's surfaces fit its quotes."""

import pandas as pd

from corrmodels import Market
from corrmodels.calibration import SurfaceFit


def _fits(market: Market) -> dict[str, SurfaceFit]:
    assets = [*market.assets, *([market.index] if market.index else [])]
    return {asset.name: asset.surface for asset in assets if isinstance(asset.surface, SurfaceFit)}


def surface_errors(market: Market) -> pd.DataFrame:
    """For each name fitted to quotes: how many were ``used`` and ``dropped``, and the fit's ``error``.

    The error is the root mean square of fitted less quoted vol. ``last_expiry`` is the last time, in years,
    with a quote in use; the surface is extrapolated beyond it.
    """
    rows = [
        (name, len(fit.quotes), len(fit.dropped), fit.error, fit.expiries[-1]) for name, fit in _fits(market).items()
    ]
    return pd.DataFrame(rows, columns=["name", "used", "dropped", "error", "last_expiry"]).set_index("name")


def dropped_quotes(market: Market) -> pd.DataFrame:
    """Every quote that was left out of a fit, with its ``reason``, indexed by its row in the file."""
    frames = [fit.dropped.assign(name=name) for name, fit in _fits(market).items()]
    return pd.concat(frames) if frames else pd.DataFrame(columns=["name", "expiry", "strike", "reason"])
