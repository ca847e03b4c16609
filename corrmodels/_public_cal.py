from corrmodels import calibration
from corrmodels._saved_models import load_model, save_model
from corrmodels.processes.blended import BlendedCorrelation

__all__ = ["BlendedCorrelation", "calibration", "load_model", "save_model"]
