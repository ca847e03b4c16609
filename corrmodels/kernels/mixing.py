"""Correlated shocks from independent normals, both of shape ``(dim, n_paths)``."""

import math

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels.jit import kernel
from corrmodels.kernels.lanes import LANES, load, splat, store


@kernel
def mix_lower(factor: Array, normals: Array, shocks: Array) -> None:
    """``shocks = factor @ normals`` for a lower factor, whose rows are padded with zeros to a multiple of 3."""
    dim = len(shocks)
    for path in range(0, shocks.shape[1], 2 * LANES):
        other = path + LANES
        for i in range(0, dim, 3):
            a0 = a1 = a2 = b0 = b1 = b2 = splat(0.0)
            for k in range(min(i + 3, dim)):
                a, b = load(normals, (k, path)), load(normals, (k, other))
                f0, f1, f2 = factor[i, k], factor[i + 1, k], factor[i + 2, k]
                a0, a1, a2 = a0 + f0 * a, a1 + f1 * a, a2 + f2 * a
                b0, b1, b2 = b0 + f0 * b, b1 + f1 * b, b2 + f2 * b
            store(shocks, (i, path), a0)
            store(shocks, (i, other), b0)
            if i + 1 < dim:
                store(shocks, (i + 1, path), a1)
                store(shocks, (i + 1, other), b1)
            if i + 2 < dim:
                store(shocks, (i + 2, path), a2)
                store(shocks, (i + 2, other), b2)


@kernel
def bridge_step(normals: Array, remaining: Array, dt: float, time_left: float) -> None:
    """Condition one step's ``normals`` on Brownian motions that have ``remaining`` to go in ``time_left``."""
    root_dt, spread = math.sqrt(dt), math.sqrt(1 - dt / time_left)
    for i in range(len(normals)):
        for path in range(0, normals.shape[1], LANES):
            to_go = load(remaining, (i, path))
            normal = spread * load(normals, (i, path)) + (root_dt / time_left) * to_go
            store(normals, (i, path), normal)
            store(remaining, (i, path), to_go - root_dt * normal)


@kernel
def shared_quadratic_form(matrix: Array, vectors: Array) -> Array:
    """``v' matrix v`` on each path, for one symmetric matrix."""
    out = np.empty(vectors.shape[1])
    for path in range(0, out.size, 2 * LANES):
        other = path + LANES
        total_a = total_b = splat(0.0)
        for i in range(len(vectors)):
            own_a, own_b = load(vectors, (i, path)), load(vectors, (i, other))
            a, b = 0.5 * matrix[i, i] * own_a, 0.5 * matrix[i, i] * own_b
            for k in range(i):
                a, b = (
                    a + matrix[i, k] * load(vectors, (k, path)),
                    b + matrix[i, k] * load(vectors, (k, other)),
                )
            total_a, total_b = total_a + own_a * a, total_b + own_b * b
        store(out, path, 2.0 * total_a)
        store(out, other, 2.0 * total_b)
    return out


def lower_factor(matrix: Array) -> Array:
    """A lower-triangular root of a semidefinite matrix, with the rows of padding that ``mix_lower`` takes."""
    try:
        factor = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        eigenvalues, vectors = np.linalg.eigh(matrix)
        root = vectors * np.sqrt(np.where(eigenvalues > 1e-13, eigenvalues, 0))
        factor = np.linalg.qr(root.T[::-1]).R.T
    return np.ascontiguousarray(np.pad(factor, ((0, -len(matrix) % 3), (0, 0))))
