"""The value of a term that gives a target price."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from corrmodels._checks import Array, array, flag, number
from corrmodels._errors import CorrModelsError, warn
from corrmodels.engine.blocks import checked_paths
from corrmodels.engine.execution import Progress, check_progress
from corrmodels.engine.generator import PathGenerator
from corrmodels.engine.seeds import resolve_seed
from corrmodels.payoffs.payoff import Payoff
from corrmodels.pricing.free_term import FreeTerm
from corrmodels.pricing.portfolio import Variants, checked_generator
from corrmodels.pricing.price import price
from corrmodels.pricing.price_curve import OutOfReachError, Point, PriceCurve, between, slope, slope_at

_FEWEST_PILOT_PATHS, _PILOT_SHARE = 1000, 1 / 64
_PILOT_TRAINING_PATHS = 4000
_PILOT_ERRORS = 4.0
"""How far from the pilot's answer the whole run's may be, in the pilot's standard errors."""
_SLOPE_ERRORS = 2.0
"""The slope is measured over this many standard errors of the value, each way."""
_SMOOTH, _ROUGH = 1.3, 4.0
"""Ratios of the slopes on either side: below one the price is nearly straight, and above the other far from it."""
_MISS = 0.05
"""How far the price at the answer may be from the target, in its standard errors."""


class _Solution(NamedTuple):
    point: Point
    slope: float

    @property
    def stderr(self) -> float:
        return self.point.error / abs(self.slope)


def solve(
    payoff: Payoff,
    term: str,
    target: float,
    generator: PathGenerator,
    n_paths: int = 100_000,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    *,
    bounds: Sequence[float] | None = None,
    shift: bool = False,
    antithetic: bool = False,
    control_variates: bool = False,
    sobol: bool = False,
    progress: Progress | None = None,
) -> xr.Dataset:
    """The ``value`` of a numeric ``term``, such as ``"coupon"``, at which the price is ``target``, and its ``stderr``.

    Every candidate is priced on the same paths, so ``price`` with this seed and that value gives the result's
    ``price``. That meets the target to rounding if it is linear in the term, and otherwise to a small part of
    ``price_stderr``. An exercise rule is trained again for each candidate. The target counts the notional.

    A term with a value for each date is scaled as a whole, or with ``shift`` moved in parallel, and the result is by
    ``period``. ``"trigger[2]"`` frees one value, counted from 0. Where several answers exist, the search finds one
    near the payoff's own value, within ``bounds``, ``(low, high)``, which apply to a list's largest value. Other
    arguments are ``price``'s.
    """
    free = FreeTerm(payoff, term, checked_generator(generator).market, flag(shift, "shift"))
    target, n_paths, seed = number(target, "target"), checked_paths(n_paths, least=2), resolve_seed(seed)
    check_progress(progress)
    low, high = _limits(bounds)
    start = free.furthest(free.start, min(max(free.start, low), high))
    if not low <= start <= high:
        raise CorrModelsError(f"bounds must hold a value that the payoff allows; the nearest is {start:.6g}")
    settings: dict[str, Any] = {}
    paths_done = 0

    def curve(n_paths: int, most_training_paths: int | None = None, **options: Any) -> PriceCurve:
        def prices(xs: Sequence[float]) -> tuple[Array, Array]:
            nonlocal paths_done
            candidates = Variants({str(k): free.payoff(x, most_training_paths) for k, x in enumerate(xs)})
            report = (lambda done, total: progress(paths_done + done, paths_done + total)) if progress else None
            result = price(candidates, generator, n_paths, seed, workers, executor, progress=report, **options)
            paths_done += result.attrs["n_paths"]
            settings.update(result.attrs)
            return result["price"].values, result["stderr"].values

        return PriceCurve(prices, lambda x, to: free.furthest(x, min(max(to, low), high)), target, free.label, n_paths)

    pilot_paths = min(n_paths, max(_FEWEST_PILOT_PATHS, int(_PILOT_SHARE * n_paths)))
    whole = curve(n_paths, antithetic=antithetic, control_variates=control_variates, sobol=sobol)
    solution = _solved(curve(pilot_paths, _PILOT_TRAINING_PATHS), whole, start, free.label)
    values, errors = free.values(solution.point.x), solution.stderr * np.abs(free.direction)
    if free.place is not None:
        values, errors = values[free.place], errors[free.place]
    dims = ("period",) * np.ndim(values)
    priced = {"price": target + solution.point.gap, "price_stderr": solution.point.error}
    variables = {"value": (dims, values), "stderr": (dims, errors), **priced}
    coords = {dim: np.arange(np.size(values)) for dim in dims}
    return xr.Dataset(variables, coords, settings | {"term": term, "target": target})


def _limits(bounds: Sequence[float] | None) -> tuple[float, float]:
    limits = array((-math.inf, math.inf) if bounds is None else bounds, "bounds", finite=False)
    if limits.shape != (2,) or not limits[0] < limits[1]:
        raise CorrModelsError(f"bounds must be a low value and a higher one, not {bounds!r}")
    return float(limits[0]), float(limits[1])


def _solved(pilot: PriceCurve, whole: PriceCurve, start: float, label: str) -> _Solution:
    """A pilot of few paths finds where to look, so that the whole run needs few candidates."""
    guess, radius, is_straight = start, 0.1 * (abs(start) or 0.1), False
    try:
        bracket = pilot.search(start, radius)
    except OutOfReachError:
        closest = pilot.closest
        if len(pilot.points) == 1 or (abs(closest.gap) > 2 * _PILOT_ERRORS * closest.error > 0 and not pilot.is_flat):
            raise
    else:
        is_straight = pilot.is_straight
        found = between(*bracket) if is_straight else pilot.root(start, 1.0)
        nearest = pilot.neighbours(found)
        reach = _PILOT_ERRORS * found.error / abs(slope(found, nearest[0]) if nearest else slope(*bracket))
        whole.plain_error = found.error * math.sqrt(pilot.n_paths / whole.n_paths)
        guess, radius = found.x, max(min(reach, bracket[1].x - bracket[0].x), 1e-6 * radius)
    points = whole.around(guess, [-radius, radius])
    bracket = whole.search(guess, radius)
    rough = _Solution(between(*bracket), slope(*bracket))
    if is_straight and (len(whole.points) == len(points) or whole.is_straight):
        return rough
    point = whole.root(rough.point.x, _MISS)
    if not point.error:
        _check_determined(whole, point, label)
        return _Solution(point, rough.slope)
    return _smooth(whole, point, *bracket) or _with_local_slope(whole, _Solution(point, rough.slope), label)


def _check_determined(curve: PriceCurve, point: Point, label: str) -> None:
    step = 1e-3 * (abs(point.x) or 1.0)
    if any(other.x != point.x and other.gap == point.gap for other in curve.around(point.x, [-step, step])):
        raise CorrModelsError(
            f"the target does not determine {label}: on these paths it is the price over a range about {point.x:.6g}"
        )


def _width(curve: PriceCurve, solution: _Solution) -> float:
    """The least span each way for a slope, which then counts many paths' jumps."""
    return _SLOPE_ERRORS * max(solution.point.error, curve.plain_error) / abs(solution.slope)


def _is_even(sizes: Sequence[float], ratio: float) -> bool:
    return bool(sizes) and max(sizes) <= ratio * min(sizes)


def _smooth(curve: PriceCurve, point: Point, below: Point, above: Point) -> _Solution | None:
    """With the slope of the parabola through these, if they are far enough apart and nearly in line."""
    spans, slopes = (point.x - below.x, above.x - point.x), (slope(below, point), slope(point, above))
    if slopes[0] * slopes[1] <= 0 or not _is_even(np.abs(slopes).tolist(), _SMOOTH):
        return None
    solution = _Solution(point, slope_at(point, below, above))
    return solution if min(spans) >= _width(curve, solution) and _is_even([below.error, above.error], _ROUGH) else None


def _with_local_slope(curve: PriceCurve, solution: _Solution, label: str) -> _Solution:
    """The slope is taken over the answer's own uncertainty."""
    point = solution.point
    for _ in range(4):
        width = _width(curve, solution)
        below, above = curve.around(point.x, [-width, width])
        solution = _Solution(point, slope(below, above) or solution.slope / 10)
        if _is_even([width, _width(curve, solution)], 2):
            break
    sides = [abs(slope(end, point)) for end in (below, above) if abs(end.x - point.x) > width / 2]
    turns = len(sides) == 2 and below.gap * above.gap > 0
    if turns or not (_is_even(sides, _ROUGH) and _is_even([below.error, above.error], _ROUGH)):
        warn(
            f"the price is far from linear in {label} within the noise of {point.x:.6g}, so that value's standard "
            "error is rough; use more paths"
        )
    return solution
