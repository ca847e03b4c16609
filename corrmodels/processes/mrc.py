"""Mean-reverting correlation."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from corrmodels._checks import Array, array, number
from corrmodels._errors import CorrModelsError
from corrmodels._labels import Names, pair_positions, position
from corrmodels._version import __version__
from corrmodels.analytics import mrc_averages, mrc_ergodic, mrc_moments
from corrmodels.analytics.mrc_coefficients import Condition
from corrmodels.analytics.mrc_schedule import Schedule
from corrmodels.analytics.wright_fisher import WrightFisher
from corrmodels.market.correlation import ROUNDING
from corrmodels.processes._inputs import Inputs
from corrmodels.processes._mrc_inputs import first_value, read_coefficient, schedule_of, select_assets
from corrmodels.processes.measure_change import MeasureChange
from corrmodels.processes.process import CorrelationProcess
from corrmodels.schemes.moment_matched import MomentMatched
from corrmodels.schemes.scheme import Scheme
from corrmodels.schemes.second_order import SecondOrder
from corrmodels.simulation.blocks import checked_paths
from corrmodels.simulation.grid import Resolution
from corrmodels.simulation.memory import check_fits
from corrmodels.simulation.seeds import resolve_seed


class MRC(CorrelationProcess):
    """The mean-reverting correlation process of Ahdida and Alfonsi.

    ``dX = (kappa (c - X) + (c - X) kappa) dt + sum_n a_n (sqrt(X - X e_n X) dW e_n + transpose)``, where
    ``e_n`` projects on asset ``n``. ``kappa`` and ``a`` are a number, or one for each asset. Entry ``(i, j)``
    reverts to ``c[i, j]`` at speed ``kappa_i + kappa_j``, with variance rate
    ``(a_i^2 + a_j^2) (1 - X_ij^2)``. ``names`` labels plain arrays.

    Each of ``kappa``, ``c`` and ``a`` may also be a ``TermStructure``, which keeps the closed forms, or a
    function: ``f(t)``, or ``f(t, x)`` of the matrices by path, which gives one value for all or one for each.
    """

    family = "MRC"
    dim: int

    def __init__(self, x0: Any, kappa: Any, c: Any, a: Any, *, names: Sequence[str] | None = None) -> None:
        given = {"c": c, "kappa": kappa, "a": a}
        inputs = Inputs(names, x0=x0, **{name: first_value(value, name) for name, value in given.items()})
        self.x0 = inputs.matrix(x0, "x0")
        self.dim, self.names, self._inputs = len(self.x0), inputs.names, inputs
        read = {name: read_coefficient(inputs, value, name) for name, value in given.items()}
        self.kappa, self.c, self.a = read["kappa"], read["c"], read["a"]
        self._schedule = schedule_of(read, self.x0, self.names)
        varies = self._schedule.jumps or not self._schedule.is_piecewise
        for piece, start in zip(self._schedule.pieces, [0.0, *self._schedule.jumps], strict=False):
            piece.check_existence(f"from time {start:g}, " if varies else "")

    def _piecewise(self, purpose: str) -> Schedule:
        if not self._schedule.is_piecewise:
            raise CorrModelsError(
                f"{purpose} needs kappa, c and a to be constants or TermStructures, not functions; "
                "give a TermStructure, or simulate"
            )
        return self._schedule

    def satisfies(self, condition: Condition) -> bool:
        """Whether ``kappa c + c kappa - n a^2`` is positive semidefinite at all times.

        ``"weak"`` (n = d - 2, or two assets): the process exists. ``"fast"`` (n = d - 1): the fast schemes
        apply. ``"strong"`` (n = d): from a nonsingular start it never becomes singular.
        """
        return all(piece.satisfies(condition) for piece in self._piecewise("satisfies").pieces)

    @staticmethod
    def largest_a(kappa: Any, c: Any, condition: Condition = "weak") -> float:
        """The largest ``a``, common to all assets and times, that satisfies the condition."""
        if callable(kappa) or callable(c):
            raise CorrModelsError("largest_a needs kappa and c to be constants or TermStructures, not functions")
        inputs = Inputs(None, c=first_value(c, "c"), kappa=first_value(kappa, "kappa"))
        given = {"c": c, "kappa": kappa, "a": 1.0}
        read = {name: read_coefficient(inputs, value, name) for name, value in given.items()}
        pieces = schedule_of(read, np.eye(len(read["a"])), inputs.names).pieces
        largest = float(np.min([piece.largest_scale(condition) for piece in pieces]))
        if math.isnan(largest):
            raise CorrModelsError("kappa c + c kappa is not positive semidefinite; make the kappas more nearly equal")
        return largest

    def moment(self, pairs: Iterable[tuple[Any, Any]], t: float) -> float:
        """The exact mean at ``t`` of the product of these entries; ``t=inf`` for the ergodic law."""
        return self.joint_moment({mrc_moments.checked_time(t, "t"): pairs})

    def joint_moment(self, pairs_by_time: Mapping[float, Iterable[tuple[Any, Any]]]) -> float:
        """The exact mean of a product of entries at several times: ``{0.5: [(0, 1)], 1.0: [(1, 2)]}``."""
        if not isinstance(pairs_by_time, Mapping):
            raise CorrModelsError("pairs_by_time must map times to lists of pairs, such as {0.5: [(0, 1)]}")
        factors = {}
        for t, pairs in pairs_by_time.items():
            time = mrc_moments.checked_time(t, "a time in pairs_by_time")
            factors[time] = mrc_moments.monomial(pair_positions(pair, self.names, self.dim, "pairs") for pair in pairs)
        return mrc_moments.moment(factors, self._piecewise("an exact moment"), self.x0)

    def _averaging(self, t: float, start: float) -> tuple[Schedule, Array, float, float]:
        start, end = number(start, "start", low=0), number(t, "t")
        number(end - start, "t - start", positive=True)
        return self._piecewise("an exact time average"), self.x0, start, end

    def mean_time_average(self, t: float, start: float = 0.0) -> Array:
        """The exact mean of the matrix averaged from ``start`` to ``t``."""
        return mrc_averages.mean_average(*self._averaging(t, start))

    def variance_time_average(self, t: float, start: float = 0.0, *, weights: Any = None) -> Any:
        """The exact variance of each entry's average from ``start`` to ``t``.

        With a matrix of ``weights``, the one variance of the average of ``sum(weights * X)``.
        """
        if weights is None:
            return mrc_averages.variance_average(*self._averaging(t, start))
        matrix = self._in_own_order(weights, "weights")
        return mrc_averages.variance_weighted_average(*self._averaging(t, start), matrix)

    def _in_own_order(self, matrix: Any, what: str) -> Array:
        inputs = Inputs(self.names)
        inputs.dim = self.dim
        return inputs.matrix(matrix, what, correlation=False)

    def submatrix(self, assets: Iterable[Any]) -> "MRC":
        """The process of these assets alone, given by name or position, which is MRC again."""
        chosen = [] if isinstance(assets, str) or not isinstance(assets, Iterable) else list(assets)
        order = [position(asset, self.names, self.dim, "assets") for asset in chosen]
        if not order or len(set(order)) < len(order):
            raise CorrModelsError(f"assets must be a list of one or more different assets, not {assets!r}")
        return self._selected(order)

    def _selected(self, order: list[int]) -> "MRC":
        coefficients = {
            name: select_assets(getattr(self, name), name, order, self.names, self.dim) for name in ("kappa", "c", "a")
        }
        names = self.names and tuple(self.names[k] for k in order)
        return self.replace(x0=self.x0[np.ix_(order, order)], names=names, **coefficients)

    def entry(self, first: Any, second: Any) -> WrightFisher:
        """The correlation of two assets, given by name or position, as a diffusion of its own."""
        i, j = pair_positions((first, second), self.names, self.dim, "entry")
        if i == j:
            raise CorrModelsError(f"entry needs two different assets, not {first!r} and {second!r}")
        if self._schedule.jumps or not self._schedule.is_piecewise:
            raise CorrModelsError("entry needs constant kappa, c and a; use submatrix([first, second])")
        own = self._schedule.pieces[0]
        speed, volatility = float(own.kappa[i] + own.kappa[j]), math.hypot(own.a[i], own.a[j])
        return WrightFisher(float(self.x0[i, j]), speed, float(own.c[i, j]), volatility)

    def _ergodic_alpha(self) -> float:
        return mrc_ergodic.ergodic_alpha(self._piecewise("the ergodic law").pieces[-1])

    def ergodic_density(self, x: Any, *, log: bool = False) -> Any:
        """The ergodic law's density at one matrix or many, where ``c = I`` and ``kappa = alpha a^2 / 2``.

        It is with respect to the entries below the diagonal, and 0 where ``x`` is not positive semidefinite.
        """
        alpha, matrices = (
            self._ergodic_alpha(),
            array(x, "x"),
        )  # the law is the same in any order of the assets
        if matrices.shape[-2:] != self.x0.shape:
            raise CorrModelsError(f"x must hold matrices of shape {self.x0.shape}, but its shape is {matrices.shape}")
        diagonal_error = np.abs(np.einsum("...ii->...i", matrices) - 1).max(initial=0)
        if max(diagonal_error, np.abs(matrices - matrices.swapaxes(-1, -2)).max(initial=0)) > ROUNDING:
            raise CorrModelsError("x must be symmetric, with a diagonal of ones")
        density = mrc_ergodic.log_density(matrices, alpha)
        return (density if log else np.exp(density))[()]

    def sample_ergodic(self, n_paths: int, seed: int | None = None) -> xr.Dataset:
        """Exact ergodic draws of ``correlation``, where ``c = I`` and ``kappa = alpha a^2 / 2``."""
        alpha, n_paths, seed = self._ergodic_alpha(), checked_paths(n_paths), resolve_seed(seed)
        check_fits(2 * n_paths * self.x0.size, f"{n_paths:,} matrices", "draw fewer at a time")
        matrices = mrc_ergodic.sample(alpha, self.dim, n_paths, np.random.default_rng(seed))
        labels = np.array(self.names, dtype=object) if self.names else np.arange(self.dim)
        return xr.Dataset(
            {"correlation": (("path", "asset", "asset2"), matrices)},
            coords={"asset": labels, "asset2": labels},
            attrs={"seed": seed, "n_paths": n_paths, "alpha": alpha, "version": __version__},
        )

    def change_of_measure(self, *, kappa: Any = None, c: Any = None) -> MeasureChange:
        """Girsanov's change to the measure under which the process has this ``kappa`` and ``c``.

        Either may be left as it is. Both processes need the strong condition, and a nonsingular ``x0``.
        """
        changes = {name: value for name, value in {"kappa": kappa, "c": c}.items() if value is not None}
        return MeasureChange(self, self.replace(**changes))

    def default_scheme(self) -> Scheme:
        is_fast = self._schedule.is_piecewise and self.satisfies("fast")
        return (MomentMatched() if is_fast else SecondOrder())._as_default()

    def resolution(self) -> Resolution:
        # The assets should see correlation move within its own memory, down to a thousandth of a year.
        fastest = max(piece.kappa.max() for piece in self._schedule.pieces)
        memory = 0.25 / fastest if fastest else math.inf
        own = Resolution(min(1 / 52, max(memory, 1e-3)), 16)
        return own if self._schedule.is_piecewise else own.finest(Resolution())

    def breakpoints(self) -> Sequence[float]:
        return self._schedule.jumps

    def _aligned(self, names: Names) -> "MRC":
        return self._selected(self._inputs.order(names, "the MRC process"))
