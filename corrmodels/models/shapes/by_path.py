"""Checks of what a user's process gives for each path."""

from typing import Any

import numpy as np

from corrmodels._errors import CorrModelsError
from corrmodels.engine.step import Step


def refusal(process: object, step: Step, fault: str) -> CorrModelsError:
    return CorrModelsError(f"at time {step.time:.6g}, {type(process).__name__} gave {fault}")


def by_path(process: object, values: Any, step: Step, what: str) -> np.ndarray:
    """From one number for each path, or one for all."""
    given = np.asarray(values)
    if given.dtype.kind not in "biuf":
        raise refusal(process, step, f"a {what} that is not a real number, but a {type(values).__name__}")
    if given.shape not in ((), (step.n_paths,)):
        raise refusal(process, step, f"a {what} of shape {given.shape}, in place of {(step.n_paths,)} or one number")
    return given if given.ndim else np.full(step.n_paths, given)
