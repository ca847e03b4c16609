"""Fitting surfaces to quotes, and correlation to index smiles, swap quotes and price histories."""

from corrmodels.calibration.surface import SurfaceFit, fit_surface, fit_surfaces

__all__ = ["SurfaceFit", "fit_surface", "fit_surfaces"]
