"""Fitting surfaces to quotes, and correlation to index smiles, swap quotes and price histories."""

from corrmodels.calibration.fit import Fit
from corrmodels.calibration.history import from_history
from corrmodels.calibration.implied import implied_constant, implied_correlation
from corrmodels.calibration.leverage_fit import LeverageFit, stochastic_local_vol
from corrmodels.calibration.parametric_fit import parametric
from corrmodels.calibration.particle_fit import particle
from corrmodels.calibration.surface import SurfaceFit, fit_surface, fit_surfaces
from corrmodels.calibration.swaps import from_swaps

__all__ = [
    "Fit",
    "LeverageFit",
    "SurfaceFit",
    "fit_surface",
    "fit_surfaces",
    "from_history",
    "from_swaps",
    "implied_constant",
    "implied_correlation",
    "parametric",
    "particle",
    "stochastic_local_vol",
]
