"""Local vols that reprice implied ones.

As in Andreasen and Huge (2011), the unknowns are the local vols themselves, constant between expiries at a fixed
share of the forward, so the result has no arbitrage whatever the input. They are fitted until Dupire's forward
equation gives back the input. Dupire's formula would need its derivatives, which noisy quotes and the kinks of a
bilinear surface do not have. A few expiries are fitted at a time, so the cost is linear in their number.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from corrmodels._checks import Array
from corrmodels.kernels.dupire import dupire_steps
from corrmodels.market import black
from corrmodels.market.asset import Asset
from corrmodels.market.dupire import StrikeGrid, step_edges
from corrmodels.market.fit_criteria import Criterion, Slice
from corrmodels.market.local_vol import LocalVol

_TINY = 1e-200


class Period(NamedTuple):
    """The local vols up to one expiry, by share of the forward, and which of its vols are outliers."""

    nodes: Array
    vols: Array
    deviation: float
    outliers: np.ndarray


class _Leg:
    """The forward equation over one period, and its errors at the end."""

    def __init__(self, grid: StrikeGrid, begins: float, target: Slice, nodes: Array, criterion: Criterion) -> None:
        self.strikes, self.steps = grid.strikes, np.diff(step_edges(begins, target.time))
        self.shape = criterion.shape(nodes)
        place = np.interp(grid.strikes, nodes, np.arange(nodes.size))
        self.below = np.minimum(place.astype(int), nodes.size - 2)
        self.share = place - self.below
        self.points, self.weights, intrinsic = grid.stencil(target.moneyness)
        # Logs keep the problem nearly linear in the wings; the offset mutes prices too small to matter.
        offsets = criterion.negligible * target.deviation * np.sqrt(target.moneyness)
        prices = black.time_value(target.moneyness, target.vols, target.time) + offsets
        self.offsets, self.log_prices = intrinsic + offsets[:, None], np.log(prices)
        self.scale = prices / (black.vega(target.moneyness, target.vols, target.time) + 10 * offsets / target.vols)

    def advance(self, coefficients: Array, values: Array, tangents: Array) -> tuple[Array, Array]:
        """Move ``values`` and any ``tangents`` in place. Returns the errors in vol, and their Jacobian."""
        at_nodes = np.exp(self.shape @ coefficients)
        lower, upper = (1 - self.share) * at_nodes[self.below], self.share * at_nodes[self.below + 1]
        vols, loadings = lower + upper, tangents
        if tangents.size:
            loadings = (lower / vols)[:, None] * self.shape[self.below]
            loadings += (upper / vols)[:, None] * self.shape[self.below + 1]
        variances = np.repeat(vols[None] ** 2, self.steps.size, axis=0)
        dupire_steps(self.strikes, values, variances, self.steps, loadings, tangents)
        prices = np.maximum(values[self.points], _TINY) + self.offsets
        errors = self.scale * ((self.weights * np.log(prices)).sum(axis=1) - self.log_prices)
        if not tangents.size:
            return errors, tangents
        slopes = np.where(prices > _TINY, self.scale[:, None] * self.weights / prices, 0)
        return errors, np.einsum("qn,qnp->qp", slopes, tangents[self.points])


class _Window:
    """The least-squares problem of consecutive periods, in the coefficients of their log local vols."""

    def __init__(self, grid: StrikeGrid, start: Array, begins: float, criterion: Criterion) -> None:
        self.start, self.criterion = start, criterion
        times = [begins, *(target.time for target in criterion.slices[:-1])]
        self.legs = [
            _Leg(grid, *each, criterion) for each in zip(times, criterion.slices, criterion.nodes, strict=True)
        ]
        self.ends = np.cumsum([leg.shape.shape[1] for leg in self.legs])

    def split(self, coefficients: Array) -> list[Array]:
        return [coefficients[end - leg.shape.shape[1] : end] for leg, end in zip(self.legs, self.ends, strict=True)]

    def errors(self, coefficients: Array) -> tuple[Array, list[Array]]:
        """Also the time values at the end of each period."""
        errors, history, nothing = [], [self.start], np.zeros((self.start.size, 0))
        for leg, own in zip(self.legs, self.split(coefficients), strict=True):
            history.append(history[-1].copy())
            errors.append(leg.advance(own, history[-1], nothing)[0])
        return np.concatenate(errors), history[1:]

    def jacobian(self, coefficients: Array) -> Array:
        values, tangents, blocks = self.start.copy(), np.zeros((self.start.size, 0)), []
        for leg, own in zip(self.legs, self.split(coefficients), strict=True):
            tangents = np.hstack([tangents, np.zeros((values.size, own.size))])
            block = leg.advance(own, values, tangents)[1]
            blocks.append(np.hstack([block, np.zeros((len(block), coefficients.size - block.shape[1]))]))
        return np.vstack(blocks)

    def solve(self) -> tuple[Array, Array, list[Array]]:
        """Levenberg-Marquardt within the bounds, from the best guess. Returns the coefficients and their ``errors``."""
        criterion, damping = self.criterion, 1e-6
        low, high = criterion.bounds
        guesses = [np.clip(guess, low, high) for guess in criterion.guesses]
        tried = [(guess, *self.errors(guess)) for guess in guesses]
        point, errors, history = min(tried, key=lambda each: criterion.cost(each[0], each[1]))
        for _ in range(60):
            jacobian, cost = self.jacobian(point), criterion.cost(point, errors)
            weighted = criterion.weights[:, None] * jacobian
            normal = jacobian.T @ weighted + criterion.prior
            downhill = criterion.pull - criterion.prior @ point - errors @ weighted
            free = np.where(downhill < 0, point > low, point < high)
            system, before, step = normal[free][:, free], errors, np.zeros(point.size)
            for _ in range(10):
                step[free] = np.linalg.solve(system + damping * np.eye(len(system)), downhill[free])
                trial = np.clip(point + np.clip(step, -1, 1), low, high)
                outcome = self.errors(trial)
                if criterion.cost(trial, outcome[0]) <= cost:
                    point, (errors, history) = trial, outcome
                    break
                damping *= 20
            damping /= 5
            # Vols that start far too low, as on the day of a jump, gain little in their first steps.
            slow = criterion.cost(point, errors) > 0.9 * cost and np.median(step) < 1
            stalled = bool(slow or np.abs(step).max() < 0.1)
            if criterion.settled(errors, errors - before, jacobian, normal, stalled):
                break
        return point, errors, history


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def fit_periods(grid: StrikeGrid, slices: Sequence[Slice], kind: type[Criterion]) -> tuple[list[Period], list[Array]]:
    """A period for each slice, and the time values on ``grid`` at its end."""
    periods, history = list[Period](), [np.zeros(grid.strikes.size)]
    earlier: tuple[Array, Array] | None = None
    # The matrices are small, so BLAS's threads only wait for each other.
    with _thread_pools().limit(limits=1, user_api="blas"):
        while (first := len(periods)) < len(slices):
            last_window = len(slices) - first <= kind.most_at_once
            begins = slices[first - 1].time if first else 0.0
            criterion = kind(slices[first:] if last_window else slices[first : first + kind.at_once], begins, earlier)
            window = _Window(grid, history[-1], begins, criterion)
            point, errors, values = window.solve()
            outliers = np.split(criterion.outliers(errors), np.cumsum([each.vols.size for each in criterion.slices]))
            for k, own in enumerate(window.split(point)[: None if last_window else kind.kept]):
                earlier, vols = (criterion.nodes[k], own), np.exp(window.legs[k].shape @ own)
                periods.append(Period(criterion.nodes[k], vols, criterion.slices[k].deviation, outliers[k]))
                history.append(values[k])
    return periods, history[1:]


def by_level(periods: Sequence[Period], ends: Array, asset: Asset) -> LocalVol:
    """The table of vols that follow the forward of ``asset``, and drop with it on each ex-date."""
    times, levels, vols = [], [], []
    paid = np.array([dividend.time for dividend in asset.dividends])
    for period, begins, end in zip(periods, [0.0, *ends[:-1]], ends, strict=True):
        edges = np.union1d([begins, end], paid[(paid > begins) & (paid < end)])
        for start, stop, forward in zip(edges[:-1], edges[1:], asset.forward(edges[:-1]), strict=True):
            # Rows follow the forward closely enough that blending two of them does not blur the smile.
            drift = np.abs(np.diff(np.log(asset.growth(np.linspace(start, stop, 9))))).sum()
            rows = np.linspace(start, stop, 2 + min(int(drift / (0.04 * period.deviation)), 50))
            growth = asset.growth(rows)
            times += list(rows)
            levels += list(np.outer(forward * growth / growth[0], period.nodes))
            vols += [period.vols] * rows.size
    return LocalVol(times, levels, vols)
