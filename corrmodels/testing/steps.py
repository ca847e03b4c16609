"""Checks of each step: its matrices, and the shocks that it gives the assets."""

import math

import numpy as np
from scipy.special import eval_hermitenorm

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError
from corrmodels.engine.paths import Paths
from corrmodels.engine.scheme import factorise
from corrmodels.testing.subject import ERRORS, Subject

_MOMENTS = ("mean", "variance", "skewness", "kurtosis")
_FEWEST_STEPS = 64
_STEP_BIAS = 0.02
"""How far the matrix that mixes a step may be, on average, from the one at its start."""


def _check_matrices(paths: Paths, matrices: Array) -> None:
    plan, step = paths.plan, paths.step
    factorise(plan.process, matrices, step)
    rng = np.random.default_rng(0)
    weights, exposures = rng.normal(size=(plan.dim, plan.dim)), rng.normal(size=(step.n_paths, plan.dim))
    shortcuts = {
        "pair_sum": (paths.pair_sum(weights), np.einsum("pij,ij->p", matrices, weights)),
        "basket_variance": (
            plan.scheme.basket_variance(plan.process, paths.state, step, exposures),
            np.einsum("pij,pi,pj->p", matrices, exposures, exposures),
        ),
    }
    for name, (given, expected) in shortcuts.items():
        if not np.allclose(given, expected, rtol=0, atol=1e-8 * plan.dim):
            raise CorrModelsError(f"at time {step.time:.6g}, the scheme's {name} disagrees with its correlation")


def _hermite_sums(normals: Array) -> Array:
    """By moment and asset, sums of terms that have mean 0 and variance 1 for standard Gaussians."""
    return np.array([eval_hermitenorm(k, normals).sum(axis=0) / math.sqrt(math.factorial(k)) for k in range(1, 5)])


def _check_gaussian(scores: Array, what: str, names: tuple[str, ...]) -> float:
    for moment, asset in np.argwhere(~(np.abs(scores) <= ERRORS)):
        raise CorrModelsError(
            f"single-asset laws are not preserved: the {_MOMENTS[moment]} of {what} of {names[asset]} is "
            f"{scores[moment, asset]:.1f} standard errors from a standard Gaussian's. The matrix that mixes "
            "step.normals must have a unit diagonal, and must not depend on them"
        )
    return float(np.abs(scores).max())


def check_steps(subject: Subject) -> float:
    """Returns the largest departure of the shocks from Gaussians, in standard errors."""
    generator, maturity = subject.generator, subject.maturity
    dt = min(generator.process.resolution().dt, maturity / _FEWEST_STEPS)
    plan = subject.plan(maturity, generator.scheme.accurate_step(generator.process, dt))
    of_steps, of_totals, gaps = (
        np.zeros((4, plan.dim)),
        np.zeros((4, plan.dim)),
        np.zeros((plan.dim, plan.dim)),
    )
    n_paths, stride = 0, max(plan.n_steps // 16, 1)
    for paths in subject.blocks(plan, max(subject.n_paths // 8, 1000)):
        step, totals = paths.step, np.zeros((paths.step.n_paths, plan.dim))
        for number in range(plan.n_steps):
            matrices, share = paths.correlation, step.dt / maturity
            if number % stride == 0 or number in (1, plan.n_steps - 1):
                _check_matrices(paths, matrices)
            gaps -= matrices.sum(axis=0)
            paths.advance()
            gaps += step.shocks.T @ step.shocks
            of_steps += _hermite_sums(step.shocks)
            totals += math.sqrt(share) * step.shocks
        paths.check()
        of_totals += _hermite_sums(totals)
        n_paths += step.n_paths

    names, count = generator.market.names, n_paths * plan.n_steps
    worst = max(
        _check_gaussian(of_steps / math.sqrt(count), "the shocks", names),
        _check_gaussian(of_totals / math.sqrt(n_paths), "the shocks summed over time", names),
    )
    for i, j in np.argwhere(np.abs(gaps / count) > ERRORS * math.sqrt(2 / count) + _STEP_BIAS):
        raise CorrModelsError(
            f"the shocks of {names[i]} and {names[j]} have a correlation {gaps[i, j] / count:+.3f} from "
            "the one that the scheme reports; advance must mix step.normals by a square root of correlation"
        )
    return worst
