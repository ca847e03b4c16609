"""A price as a function of one term, on one set of paths, and where it meets a target."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError

_GROWTH, _REACH = 3.1, 1e6
_MOST_ZOOMS, _NEWTON_PASSES, _MOST_PASSES = 3, 4, 40
_ROUNDING = 1e-11


class Point(NamedTuple):
    """The price at ``x`` less the target, and its standard error."""

    x: float
    gap: float
    error: float


class OutOfReachError(CorrModelsError):
    """No value that was tried lies on the other side of the target."""


def between(low: Point, high: Point) -> Point:
    """Where the line through two points meets the target."""
    share = low.gap / (low.gap - high.gap) if low.gap else 0.0
    return Point(low.x + share * (high.x - low.x), 0.0, low.error + share * (high.error - low.error))


def slope(low: Point, high: Point) -> float:
    return (high.gap - low.gap) / (high.x - low.x) if high.x != low.x else 0.0


def slope_at(point: Point, below: Point, above: Point) -> float:
    """That of the parabola through all three."""
    return slope(below, point) + slope(point, above) - slope(below, above)


class PriceCurve:
    """``prices`` gives prices and their errors in one pass. ``furthest`` holds a step within the term's limits."""

    def __init__(
        self,
        prices: Callable[[Sequence[float]], tuple[Array, Array]],
        furthest: Callable[[float, float], float],
        target: float,
        label: str,
        n_paths: int,
    ) -> None:
        self.n_paths = n_paths
        self.plain_error = 0.0
        """The price's error with no variance reduction, if it is known. One path's jump is small beside it."""
        self._prices, self._furthest, self._target, self._label = prices, furthest, target, label
        self._points: dict[float, Point] = {}

    @property
    def points(self) -> list[Point]:
        return sorted(self._points.values())

    def at(self, xs: Sequence[float]) -> list[Point]:
        if new := sorted(set(xs) - self._points.keys()):
            for x, price, error in zip(new, *self._prices(new), strict=True):
                self._points[x] = Point(x, float(price) - self._target, float(error))
        return [self._points[x] for x in xs]

    def around(self, centre: float, steps: Sequence[float]) -> list[Point]:
        return self.at([self._furthest(centre, centre + step) if step else centre for step in steps])

    def bracket(self, near: float) -> tuple[Point, Point] | None:
        """The neighbours on either side of the target that are nearest."""
        pairs = [(a, b) for a, b in itertools.pairwise(self.points) if a.gap * b.gap <= 0 and a.gap != b.gap]
        return min(pairs, key=lambda pair: abs(between(*pair).x - near), default=None)

    def search(self, centre: float, radius: float) -> tuple[Point, Point]:
        """A bracket, looked for ever further from ``centre``, and then about the closest price."""
        while not self.bracket(centre) and radius < _REACH * max(abs(centre), 1.0):
            self.around(centre, [-_GROWTH * radius, -radius, 0.0, radius, _GROWTH * radius])
            radius *= _GROWTH**2
        for _ in range(_MOST_ZOOMS):
            points = self.points
            k = min(range(len(points)), key=lambda k: abs(points[k].gap))
            if self.bracket(centre) or k in (0, len(points) - 1) or points[k].gap == points[k + 1].gap:
                break
            self.at(np.linspace(points[k - 1].x, points[k + 1].x, 7).tolist())
        if found := self.bracket(centre):
            return found
        raise self._out_of_reach()

    @property
    def closest(self) -> Point:
        return min(self.points, key=lambda point: abs(point.gap))

    @property
    def is_flat(self) -> bool:
        return len({point.gap for point in self.points}) == 1

    def _out_of_reach(self) -> OutOfReachError:
        points, closest = self.points, self.closest
        tried, price = f"{self._label} from {points[0].x:.6g} to {points[-1].x:.6g}", closest.gap + self._target
        if len(points) == 1:
            return OutOfReachError(f"{self._label} cannot be solved for: the payoff takes no value near {closest.x:g}")
        if self.is_flat:
            return OutOfReachError(f"the price does not depend on this term: it is {price:.6g} with any {tried}")
        return OutOfReachError(
            f"a price of {self._target:.6g} is out of reach: with {tried}, the closest is {price:.6g} "
            f"± {closest.error:.2g}, at {closest.x:.6g}. The target is a price, so it counts the notional"
        )

    @property
    def is_straight(self) -> bool:
        """Whether several points all lie on one line, to rounding."""
        xs, gaps, _ = np.array(self.points).T
        off_line = np.abs(gaps - np.interp(xs, xs[[0, -1]], gaps[[0, -1]])).max()
        return bool(xs.size > 2 and off_line <= _ROUNDING * np.abs(gaps + self._target).max())

    def neighbours(self, point: Point) -> list[Point]:
        """Nearest first, the points whose prices differ from its own by more than noise."""
        apart = [other for other in self.points if abs(other.gap - point.gap) > point.error and other.x != point.x]
        return sorted(apart, key=lambda other: abs(other.x - point.x))

    def _newton_step(self, point: Point) -> float:
        nearest = self.neighbours(point)[:2]
        return point.x - point.gap / (slope_at(point, *nearest) or math.inf) if len(nearest) == 2 else point.x

    def root(self, near: float, share_of_error: float) -> Point:
        """A point whose price is within this share of its error from the target; the bracket must be known."""
        first = self.bracket(near)
        for attempt in range(_MOST_PASSES):
            bracket = self.bracket(near)
            assert first
            assert bracket
            low, high = bracket
            best = min(bracket, key=lambda point: abs(point.gap))
            if abs(best.gap) <= share_of_error * best.error + _ROUNDING * abs(self._target):
                return best
            near, is_slow = between(low, high).x, attempt >= _NEWTON_PASSES
            if is_slow and abs(high.gap - low.gap) <= max(best.error, self.plain_error / 10):
                return best  # what is left is one path's jump, or an exercise rule's
            if high.x - low.x <= 1e-9 * max(first[1].x - first[0].x, abs(near)):
                break
            if attempt and not is_slow and low.x < (newton := self._newton_step(best)) < high.x:
                near = newton
            self.at([near, *(np.linspace(low.x, high.x, 5)[1:-1].tolist() if is_slow else [])])
        if abs(best.gap) <= max(best.error, self.plain_error):
            return best
        raise CorrModelsError(
            f"a price of {self._target:.6g} is out of reach: as {self._label} passes {near:.6g}, the price jumps "
            f"from {low.gap + self._target:.6g} to {high.gap + self._target:.6g}"
        )
