"""Weak orders, measured against exact moments. ``pytest -m study -s`` prints them."""

import math

import numpy as np
import pytest

import corrmodels as cm
from corrmodels import equicorrelation as equi
from corrmodels.schemes import CorrectedEuler, DirectSecondOrder, FastFirstOrder, FastSecondOrder, SecondOrder
from tests.models.mrc.cases import PAPER, UNEQUAL, final_matrices, on_boundary

CASES = {
    "paper": (PAPER, 0.5),
    "unequal a": (UNEQUAL, 0.5),
    "a = 0.5": (cm.MRC(equi(5, 0.8), 1.0, equi(5, 0.2), 0.5), 1.0),
    "weak boundary": (on_boundary("weak", equi(4, 0.7), 1.25, equi(4, 0.3)), 0.5),
    "fast boundary": (on_boundary("fast", equi(4, 0.7), 1.25, equi(4, 0.3)), 0.5),
}
BATCH = 250_000


def weak_error(case, scheme, n_steps, n_paths):
    """The norm of the errors in the first four moments, averaged over pairs, and its standard error."""
    process, t = CASES[case]
    rows, columns = np.tril_indices(process.dim, -1)
    exact = [np.mean([process.moment([pair] * k, t) for pair in zip(rows, columns, strict=True)]) for k in (1, 2, 3, 4)]
    means, covariances = [], []
    for batch in range(math.ceil(n_paths / BATCH)):
        matrices = final_matrices(process, t, min(n_paths, BATCH), scheme(), t / n_steps, 1000 * n_steps + batch)
        entries = np.ascontiguousarray(matrices[:, rows, columns].T)
        squares = entries * entries
        powers = np.array([power.mean(axis=0) for power in (entries, squares, squares * entries, squares * squares)])
        means.append(powers.mean(axis=1))
        covariances.append(np.cov(powers))
    errors = np.mean(means, axis=0) - exact
    size = np.linalg.norm(errors)
    return size, math.sqrt(errors @ np.mean(covariances, axis=0) @ errors / n_paths) / size


def weak_order(case, scheme, n_steps, n_paths):
    """From ``n_steps`` to four times as many; the coarse run has the larger error, and needs fewer paths."""
    coarse, coarse_noise = weak_error(case, scheme, n_steps, n_paths // 4)
    fine, fine_noise = weak_error(case, scheme, 4 * n_steps, n_paths)
    order = math.log(coarse / fine, 4)
    noise = math.hypot(coarse_noise / coarse, fine_noise / fine) / math.log(4)
    print(f"{scheme.__name__}, {case}: errors {coarse:.5f} and {fine:.5f}, order {order:.2f} +/- {noise:.2f}")
    return order, noise


@pytest.mark.parametrize("scheme", [FastSecondOrder, SecondOrder, DirectSecondOrder])
def test_quick_second_order(scheme):
    order, noise = weak_order("unequal a", scheme, 2, 500_000)
    assert noise < 0.12
    assert order > 1.7 - 2 * noise


@pytest.mark.parametrize(
    ("scheme", "case", "n_paths"),
    [(FastFirstOrder, "unequal a", 100_000), (CorrectedEuler, "a = 0.5", 10_000)],
)
def test_quick_first_order(scheme, case, n_paths):
    assert 0.7 < weak_order(case, scheme, 4, n_paths)[0] < 1.3


def applicable(scheme):
    boundary = "fast boundary" if scheme in (FastFirstOrder, FastSecondOrder) else "weak boundary"
    return [(scheme, case) for case in ("paper", "unequal a", "a = 0.5", boundary)]


@pytest.mark.study
@pytest.mark.parametrize(
    ("scheme", "case"), applicable(FastSecondOrder) + applicable(SecondOrder) + applicable(DirectSecondOrder)
)
def test_second_order(scheme, case):
    order, noise = weak_order(case, scheme, 2, 16_000_000 if case == "weak boundary" else 4_000_000)
    assert order >= 1.7
    assert noise < max(0.1, (order - 1.7) / 3)


@pytest.mark.study
@pytest.mark.parametrize(("scheme", "case"), applicable(FastFirstOrder))
def test_first_order(scheme, case):
    assert 0.8 < weak_order(case, scheme, 4, 1_000_000)[0] < 1.2


@pytest.mark.study
@pytest.mark.parametrize(("scheme", "case"), applicable(CorrectedEuler))
def test_euler_order(scheme, case):
    """The manual's orders. Without the strong condition, setting negative eigenvalues to 0 costs the first order."""
    order, noise = weak_order(case, scheme, 8, 50_000)
    if CASES[case][0].satisfies("strong"):
        assert 0.7 < order < 1.3
    else:
        assert order == pytest.approx({"paper": 0.7, "weak boundary": 0.3}[case], abs=0.05 + 2 * noise)
        assert order + 3 * noise < 1
