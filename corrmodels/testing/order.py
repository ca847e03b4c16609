"""The weak order, from how estimates change as the step is halved."""

import dataclasses
import math

import numpy as np

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError
from corrmodels.testing.subject import ERRORS, Subject

_STEP_COUNTS = (2, 4, 8, 16, 32, 64)
_FIGURES = ("average correlation", "squared average correlation", "average squared correlation")
_ROUNDING = 1e-9
_ORDER_SLACK = 0.5


def _estimates(subject: Subject, horizon: float, counts: tuple[int, ...]) -> tuple[Array, Array]:
    """The means of ``_FIGURES`` at ``horizon``, and their standard errors, by count of steps."""
    means, errors = [], []
    for count in counts:
        plan, samples = subject.plan(horizon, horizon / count), []
        for paths in subject.blocks(plan, subject.n_paths, run=count):
            paths.advance_to(plan.n_steps)
            entries = paths.correlation[:, np.tri(plan.dim, k=-1, dtype=bool)]
            samples.append([entries.mean(axis=1), entries.mean(axis=1) ** 2, (entries**2).mean(axis=1)])
        figures = np.concatenate(samples, axis=1)
        means.append(figures.mean(axis=1))
        errors.append(figures.std(axis=1) / math.sqrt(figures.shape[1]) + _ROUNDING)
    return np.array(means), np.array(errors)


def _check_exact(changes: Array, noise: Array) -> None:
    for k, figure in np.argwhere(np.abs(changes) > ERRORS * noise):
        raise CorrModelsError(
            f"it declares an infinite weak_order, but the mean {_FIGURES[figure]} moves by "
            f"{changes[k, figure]:.3g} from {_STEP_COUNTS[k]} steps to {_STEP_COUNTS[k + 1]}"
        )


def _measured_order(changes: Array, noise: Array, declared: float) -> float:
    """Over two halvings, from the finest steps at which the bias stands well clear of the noise."""
    allowed = 4.0 ** (_ORDER_SLACK - declared)
    sizes, floors = np.abs(changes).max(axis=1), noise.max(axis=1)
    for k in reversed(range(len(sizes) - 2)):
        if sizes[k] * allowed < ERRORS * floors[k + 2]:
            continue
        order = math.log(sizes[k] / max(sizes[k + 2], floors[k + 2]), 4)
        if sizes[k + 2] > allowed * (sizes[k] + floors[k]) + 3 * floors[k + 2]:
            raise CorrModelsError(
                f"it declares weak_order {declared:g}, but converges at about {order:.1f}: halving the step "
                f"changes mean correlations by {sizes[k]:.3g} from {_STEP_COUNTS[k]} steps, and still by "
                f"{sizes[k + 2]:.3g} from {_STEP_COUNTS[k + 2]}. Lower weak_order or, if these steps are too "
                "coarse to show it, override accurate_step"
            )
        return order
    return math.nan


def _check_limit(subject: Subject, horizon: float, means: Array, errors: Array) -> None:
    """A scheme can converge at its order to the wrong process, which only another scheme reveals."""
    default = subject.generator.replace(scheme=None)
    if type(default.scheme) is type(subject.generator.scheme):
        return
    accurate = default.scheme.accurate_step(default.process, horizon / _STEP_COUNTS[-2])
    count = math.ceil(horizon / accurate - 1e-9)
    peer = dataclasses.replace(subject, generator=default, seed=subject.seed + 1000)
    own, own_errors = _estimates(peer, horizon, (count, 2 * count))
    bias = 2 * (np.abs(means[-1] - means[-2]) + np.abs(own[1] - own[0]))
    gaps = np.abs(means[-1] - own[1]) - bias
    for figure in np.flatnonzero(gaps > ERRORS * np.hypot(errors[-1], own_errors[1])):
        raise CorrModelsError(
            f"it converges to another process: the mean {_FIGURES[figure]} at {horizon:.4g} years is "
            f"{means[-1, figure]:.4f}, against {own[1, figure]:.4f} under the process's own scheme"
        )


def check_order(subject: Subject) -> float:
    """Returns the order measured, or NaN where the bias is too small to show one."""
    scheme, process = subject.generator.scheme, subject.generator.process
    horizon = _STEP_COUNTS[0] * scheme.accurate_step(process, subject.maturity / _STEP_COUNTS[0])
    means, errors = _estimates(subject, horizon, _STEP_COUNTS)
    changes, noise = np.diff(means, axis=0), np.hypot(errors[1:], errors[:-1])
    order = math.nan
    if scheme.weak_order == math.inf:
        _check_exact(changes, noise)
    else:
        order = _measured_order(changes, noise, scheme.weak_order)
    _check_limit(subject, horizon, means, errors)
    return order
