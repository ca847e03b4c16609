"""The duals of shocks: ``y = C^-1 w``, or anything else whose covariance with ``w`` is the identity."""

from corrmodels._checks import Array
from corrmodels.kernels.jit import kernel
from corrmodels.kernels.lanes import LANES, absolute, load, splat, sqrt, store, where
from corrmodels.kernels.linalg import copy_normals
from corrmodels.kernels.packed import packed_row


@kernel
def shared_duals(factor: Array, normals: Array, duals: Array) -> None:
    """Solve ``factor' duals = normals``, with one lower factor for all paths."""
    for path in range(0, duals.shape[1], 2 * LANES):
        for i in range(len(duals) - 1, -1, -1):
            first, second = load(normals, (i, path)), load(normals, (i, path + LANES))
            for k in range(len(duals) - 1, i, -1):
                first -= factor[k, i] * load(duals, (k, path))
                second -= factor[k, i] * load(duals, (k, path + LANES))
            store(duals, (i, path), first * (1 / factor[i, i]))
            store(duals, (i, path + LANES), second * (1 / factor[i, i]))


@kernel
def packed_duals(factors: Array, normals: Array, duals: Array, work: Array) -> None:
    """Solve ``factor' duals = normals``, with a packed lower factor for each path."""
    for index in range(len(factors)):
        copy_normals(normals, index * LANES, work)
        for i in range(len(duals) - 1, -1, -1):
            dual = load(work, i) / load(factors, (index, packed_row(i) + i))
            store(duals, (i, index * LANES), dual)
            for k in range(i):
                store(work, k, load(work, k) - dual * load(factors, (index, packed_row(i) + k)))


@kernel
def blend_duals(blends: Array, common: Array, own: Array, breadth: float, duals: Array) -> None:
    """From a base's duals to those after a blend: with the ``common`` normal if positive, else with their ``own``."""
    for path in range(0, blends.size, LANES):
        blend = load(blends, path)
        kept, added = sqrt(1.0 - absolute(blend)), sqrt(absolute(blend))
        total = splat(0.0)
        for asset in range(len(duals)):
            total += load(duals, (asset, path))
        # The sum of the duals is best taken from both noises.
        best = (breadth * added * load(common, path) + kept * total) / (breadth * added * added + kept * kept)
        scale = 1.0 / kept
        shift = (best - scale * total) * (1 / len(duals))
        for asset in range(len(duals)):
            dual = load(duals, (asset, path))
            apart = kept * dual + added * load(own, (asset, path))
            store(duals, (asset, path), where(blend < 0.0, apart, scale * dual + shift))


@kernel
def blend_slopes(blends: Array, two_sided: bool, shocks: Array, duals: Array, out: Array) -> None:
    """A change in ``shocks`` that has the effect in law of a unit of the blend: ``dC y / 2``."""
    for path in range(0, blends.size, LANES):
        blend = load(blends, path)
        inward = blend < (0.0 if two_sided else -2.0)
        scale = where(inward, -0.5 / (1.0 + blend), 0.5 / (1.0 - blend))
        total = splat(0.0)
        for asset in range(len(duals)):
            total += load(duals, (asset, path))
        for asset in range(len(duals)):
            target = where(inward, load(duals, (asset, path)), total)
            store(out, (asset, path), scale * (target - load(shocks, (asset, path))))
