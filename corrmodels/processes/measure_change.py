"""Girsanov's change of measure from one MRC process to another."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from corrmodels._errors import CorrModelsError
from corrmodels.schemes._likelihood import LikelihoodWeighted, simultaneous
from corrmodels.schemes.scheme import Scheme

if TYPE_CHECKING:
    from corrmodels.processes.mrc import MRC

_SINGULAR = 1e-10


class MeasureChange:
    """What ``MRC.change_of_measure`` returns.

    ``process`` is the process under the new measure. ``scheme`` simulates the ``original`` one and records
    each path's ``weight``, the density of the new measure so far; a ``PathGenerator`` takes it to add assets.
    """

    def __init__(self, original: "MRC", process: "MRC") -> None:
        _check_equivalent(original, process)
        self.original, self.process = original, process
        self.scheme: Scheme = LikelihoodWeighted(original, process)

    def simulate(
        self,
        times: Any,
        n_paths: int,
        dt: float | None = None,
        seed: int | None = None,
        workers: int | None = None,
    ) -> xr.Dataset:
        """``correlation`` under the original measure, and ``weight``, by path and time."""
        return self.original.simulate(times, n_paths, self.scheme, dt, seed, workers)


def _check_equivalent(original: "MRC", process: "MRC") -> None:
    schedules = [each._piecewise("a change of measure") for each in (original, process)]
    if np.linalg.eigvalsh(original.x0)[0] < _SINGULAR:
        raise CorrModelsError("a change of measure needs a nonsingular x0; blend it a little toward the identity")
    for which, each in (("original", original), ("new", process)):
        if not each.satisfies("strong"):
            raise CorrModelsError(
                "a change of measure needs kappa c + c kappa - d a^2 to be positive semidefinite, and for "
                f'the {which} process it is not; MRC.largest_a(kappa, c, "strong") says how large a may be'
            )
    for old, new in simultaneous(*schedules):
        still = np.flatnonzero(old.a == 0)
        for i, j in np.argwhere(np.abs(new.pull() - old.pull())[np.ix_(still, still)] > 1e-12):
            first, second = (original.names[k] if original.names else int(k) for k in still[[i, j]])
            changed = f"kappa of asset {first!r}" if i == j else f"c of the pair {(first, second)!r}"
            raise CorrModelsError(
                f"a change of measure cannot move the {changed}, where a is 0; keep it, or make a positive"
            )
