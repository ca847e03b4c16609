"""Mean-reverting correlation."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import xarray as xr

from corrmodels._checks import Array, array
from corrmodels._errors import CorrModelsError
from corrmodels._labels import Names, pair_positions, position
from corrmodels._version import __version__
from corrmodels.engine.blocks import checked_paths
from corrmodels.engine.grid import Resolution
from corrmodels.engine.memory import check_fits
from corrmodels.engine.scheme import Scheme
from corrmodels.engine.seeds import resolve_seed
from corrmodels.market.correlation import ROUNDING
from corrmodels.models.inputs import Inputs, checked_period, in_order
from corrmodels.models.mrc.coefficients import Condition
from corrmodels.models.mrc.inputs import first_value, read_coefficient, schedule_of, select_assets
from corrmodels.models.mrc.laws import averages, ergodic, moments
from corrmodels.models.mrc.laws.wright_fisher import WrightFisher
from corrmodels.models.mrc.schedule import Schedule
from corrmodels.models.mrc.schemes.likelihood import LikelihoodWeighted
from corrmodels.models.mrc.schemes.moment_matched import MomentMatched
from corrmodels.models.mrc.schemes.second_order import SecondOrder
from corrmodels.models.process import CorrelationProcess


class MRC(CorrelationProcess[None]):
    """The mean-reverting correlation process of Ahdida and Alfonsi.

    ``dX = (kappa (c - X) + (c - X) kappa) dt + sum_n a_n (sqrt(X - X e_n X) dW e_n + transpose)``, where
    ``e_n`` projects on asset ``n``. ``kappa`` and ``a`` are a number, or one for each asset. Entry ``(i, j)``
    reverts to ``c[i, j]`` at speed ``kappa_i + kappa_j``, with variance rate
    ``(a_i^2 + a_j^2) (1 - X_ij^2)``. ``names`` labels plain arrays.

    Each of ``kappa``, ``c`` and ``a`` may also be a ``TermStructure``, which keeps the closed forms, or a
    function: ``f(t)``, or ``f(t, x)`` of the matrices by path, which gives one value for all or one for each.

    ``x`` has its assets in the order of ``names``, whatever the market's order. Values by path have the path first:
    ``(paths,)`` or ``(paths, assets)`` for ``kappa`` and ``a``, and ``(paths, assets, assets)`` for ``c``.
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
        self.coefficient_schedule = schedule_of(read, self.x0, self.names)
        varies = self.coefficient_schedule.jumps or not self.coefficient_schedule.is_piecewise
        for piece, start in zip(
            self.coefficient_schedule.pieces, [0.0, *self.coefficient_schedule.jumps], strict=False
        ):
            piece.check_existence(f"from time {start:g}, " if varies else "")

    def satisfies(self, condition: Condition) -> bool:
        """Whether ``kappa c + c kappa - n a^2`` is positive semidefinite at all times.

        ``"weak"`` (n = d - 2, or two assets): the process exists. ``"fast"`` (n = d - 1): the fast schemes
        apply. ``"strong"`` (n = d): from a nonsingular start it never becomes singular.
        """
        return all(piece.satisfies(condition) for piece in self.coefficient_schedule.piecewise("satisfies").pieces)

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
        return self.joint_moment({moments.checked_time(t, "t"): pairs})

    def joint_moment(self, pairs_by_time: Mapping[float, Iterable[tuple[Any, Any]]]) -> float:
        """The exact mean of a product of entries at several times: ``{0.5: [(0, 1)], 1.0: [(1, 2)]}``."""
        if not isinstance(pairs_by_time, Mapping):
            raise CorrModelsError("pairs_by_time must map times to lists of pairs, such as {0.5: [(0, 1)]}")
        factors = {}
        for t, pairs in pairs_by_time.items():
            time = moments.checked_time(t, "a time in pairs_by_time")
            factors[time] = moments.monomial(pair_positions(pair, self.names, self.dim, "pairs") for pair in pairs)
        return moments.moment(factors, self.coefficient_schedule.piecewise("an exact moment"), self.x0)

    def _averaging(self, t: float, start: float) -> tuple[Schedule, Array, float, float]:
        period = checked_period(t, start)
        return self.coefficient_schedule.piecewise("an exact time average"), self.x0, *period

    def mean_time_average(self, t: float, start: float = 0.0) -> Array:
        """The exact mean of the matrix averaged from ``start`` to ``t``."""
        return averages.mean_average(*self._averaging(t, start))

    def variance_time_average(self, t: float, start: float = 0.0, *, weights: Any = None) -> Any:
        """The exact variance of each entry's average from ``start`` to ``t``.

        With a matrix of ``weights``, the one variance of the average of ``sum(weights * X)``.
        """
        if weights is None:
            return averages.variance_average(*self._averaging(t, start))
        matrix = in_order(weights, "weights", self.names, self.dim)
        return averages.variance_weighted_average(*self._averaging(t, start), matrix)

    def submatrix(self, assets: Iterable[Any]) -> Self:
        """The process of these assets alone, given by name or position, which is MRC again."""
        chosen = [] if isinstance(assets, str) or not isinstance(assets, Iterable) else list(assets)
        order = [position(asset, self.names, self.dim, "assets") for asset in chosen]
        if not order or len(set(order)) < len(order):
            raise CorrModelsError(f"assets must be a list of one or more different assets, not {assets!r}")
        return self._selected(order)

    def _selected(self, order: list[int]) -> Self:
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
        if self.coefficient_schedule.jumps or not self.coefficient_schedule.is_piecewise:
            raise CorrModelsError("entry needs constant kappa, c and a; use submatrix([first, second])")
        own = self.coefficient_schedule.pieces[0]
        speed, volatility = float(own.kappa[i] + own.kappa[j]), math.hypot(own.a[i], own.a[j])
        return WrightFisher(float(self.x0[i, j]), speed, float(own.c[i, j]), volatility)

    def _ergodic_alpha(self) -> float:
        return ergodic.ergodic_alpha(self.coefficient_schedule.piecewise("the ergodic law").pieces[-1])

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
        density = ergodic.log_density(matrices, alpha)
        return (density if log else np.exp(density))[()]

    def sample_ergodic(self, n_paths: int, seed: int | None = None) -> xr.Dataset:
        """Exact ergodic draws of ``correlation``, where ``c = I`` and ``kappa = alpha a^2 / 2``."""
        alpha, n_paths, seed = self._ergodic_alpha(), checked_paths(n_paths), resolve_seed(seed)
        check_fits(2 * n_paths * self.x0.size, f"{n_paths:,} matrices", "draw fewer at a time")
        matrices = ergodic.sample(alpha, self.dim, n_paths, np.random.default_rng(seed))
        labels = np.array(self.names, dtype=object) if self.names else np.arange(self.dim)
        return xr.Dataset(
            {"correlation": (("path", "asset", "asset2"), matrices)},
            coords={"asset": labels, "asset2": labels},
            attrs={"seed": seed, "n_paths": n_paths, "alpha": alpha, "version": __version__},
        )

    def change_of_measure(self, *, kappa: Any = None, c: Any = None) -> "MeasureChange":
        """Girsanov's change to the measure under which the process has this ``kappa`` and ``c``.

        Either may be left as it is. Both processes need the strong condition, and a nonsingular ``x0``.
        """
        changes = {name: value for name, value in {"kappa": kappa, "c": c}.items() if value is not None}
        return MeasureChange(self, self.replace(**changes))

    def default_scheme(self) -> Scheme[Self, Any]:
        is_fast = self.coefficient_schedule.is_piecewise and self.satisfies("fast")
        scheme = MomentMatched() if is_fast else SecondOrder()
        scheme.mean_error /= 2  # the library's own choice keeps well clear of the bias at which it would warn
        return scheme

    def resolution(self) -> Resolution:
        # The assets should see correlation move within its own memory, down to a thousandth of a year.
        fastest = max(piece.kappa.max() for piece in self.coefficient_schedule.pieces)
        memory = 0.25 / fastest if fastest else math.inf
        own = Resolution(min(1 / 52, max(memory, 1e-3)), 16)
        return own if self.coefficient_schedule.is_piecewise else own.finest(Resolution())

    def breakpoints(self) -> Sequence[float]:
        return self.coefficient_schedule.jumps

    def for_assets(self, places: list[int]) -> Self | None:
        return None if self.coefficient_schedule.reads_matrix else self._selected(places)

    def _aligned(self, names: Names) -> Self:
        return self._selected(self._inputs.order(names, "the MRC process"))


class MeasureChange:
    """What ``MRC.change_of_measure`` returns.

    ``process`` is the process under the new measure. ``scheme`` simulates the ``original`` one and records
    each path's ``weight``, the density of the new measure so far; a ``PathGenerator`` takes it to add assets.
    """

    def __init__(self, original: MRC, process: MRC) -> None:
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
