"""Fitting surfaces to quotes, and correlation to index smiles, swap quotes and price histories."""

from corrmodels.calibration._history import from_history
from corrmodels.calibration._implied import implied_constant, implied_correlation
from corrmodels.calibration._parametric import parametric
from corrmodels.calibration._particle import particle
from corrmodels.calibration._swaps import from_swaps
from corrmodels.calibration.fit import Fit
from corrmodels.calibration.surface import SurfaceFit, fit_surface, fit_surfaces

__all__ = [
    "Fit",
    "SurfaceFit",
    "fit_surface",
    "fit_surfaces",
    "from_history",
    "from_swaps",
    "implied_constant",
    "implied_correlation",
    "parametric",
    "particle",
]
