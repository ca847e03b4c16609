"""Local vols that reprice sampled smiles.

Dupire's formula at single points does not survive QuantLib's surfaces: bilinear interpolation puts all of
the smile's curvature into kinks, which the formula misses. So each period's local vols are fitted, with a
light penalty on roughness, until the forward equation reproduces the smile at its end. Each period also makes
up for what the earlier ones missed. Unlike quotes, a surface has no noise to estimate and smooth away, which
is why this is not ``corrmodels.calibration.fit_surface``.
"""

from collections.abc import Sequence

import numpy as np

from corrmodels._checks import Array
from corrmodels.analytics import black
from corrmodels.analytics.dupire import StrikeGrid
from corrmodels.kernels.dupire import dupire_steps
from corrmodels.market.local_vol import LocalVol
from corrmodels.market.times import DAYS_PER_YEAR
from corrmodels_quantlib._smiles import Smile, spread

FLOOR = 0.01
"""The lowest fitted or repaired local vol, unless the surface's own vols are of that order."""

_CEILING = 5.0
_NODE_STEP = 0.2
_CURVATURE_PENALTY = 0.1
_SLOPE_PENALTY = 0.01
_NEGLIGIBLE = 1e-4
_SLIGHT_MISS, _LARGEST_KINK_MISS = 1e-3, 0.02
"""As shares of the vol. A larger miss is arbitrage, which no weight would mend."""
_KINK_WEIGHT = 3.0

_SPREAD = spread(_NODE_STEP)


def _edges(start: float, end: float) -> Array:
    """Steps even in the square root of time, which keeps Crank-Nicolson calm at the payoff's kink."""
    return np.linspace(np.sqrt(start), np.sqrt(end), 6 + int(24 * (1 - start / end) ** 2)) ** 2


def _advanced(grid: StrikeGrid, values: Array, variances: Array, steps: Array) -> Array:
    values = values.copy()
    grid.advance(values, variances, steps)
    return values


class _Period:
    """The least-squares problem of one period, in the logs of its local vols at some nodes."""

    def __init__(self, grid: StrikeGrid, start: Array, begins: float, smile: Smile) -> None:
        self.grid, self.start, self.steps = grid, start, np.diff(_edges(begins, smile.time))
        self.points = smile.points[smile.followed]
        moneyness, vols = smile.moneyness[smile.followed], smile.vols[smile.followed]
        # Logs keep the problem nearly linear in the wings; the offset mutes prices too small to matter.
        self.offsets = _NEGLIGIBLE * smile.deviation * np.sqrt(moneyness)
        targets = black.time_value(moneyness, vols, smile.time) + self.offsets
        self.log_targets = np.log(targets)
        # Residuals are relative errors of implied vol; the wings and extrapolated strikes count for less.
        emphasis = np.exp(-(smile.distances**2) / 6) * np.where(smile.quoted, 1.0, 0.5)
        sensitivities = black.vega(moneyness, vols, smile.time) * vols + 10 * self.offsets
        self.weights = emphasis[smile.followed] * targets / sensitivities

        nodes = smile.deviation * _SPREAD
        low, high = np.log(moneyness[[0, -1]]) + smile.deviation * np.array([-1.5, 1.5])
        self.nodes = np.exp(nodes[(nodes >= low) & (nodes <= high)])
        place = np.interp(grid.strikes, self.nodes, np.arange(self.nodes.size))
        self.hats = np.maximum(1 - np.abs(place[:, None] - np.arange(self.nodes.size)), 0)
        slopes = np.diff(np.eye(self.nodes.size), axis=0)
        self.penalty = max(1 - begins / smile.time, 0.1) * np.vstack(
            [_CURVATURE_PENALTY * np.diff(slopes, axis=0), _SLOPE_PENALTY * slopes]
        )
        self.bounds = np.log([min(FLOOR, vols.min() / 10), _CEILING])

    def _variances(self, log_vols: Array) -> Array:
        return np.repeat([(self.hats @ np.exp(log_vols)) ** 2], self.steps.size, axis=0)

    def evaluate(self, log_vols: Array) -> tuple[float, Array, Array]:
        """The cost, its residuals, and the time values at the end of the period."""
        values = _advanced(self.grid, self.start, self._variances(log_vols), self.steps)
        errors = np.log(np.maximum(values[self.points], 0) + self.offsets) - self.log_targets
        residuals = np.concatenate([self.weights * errors, self.penalty @ log_vols])
        return float(residuals @ residuals), residuals, values

    def jacobian(self, log_vols: Array) -> Array:
        values, variances, tangents = self.start.copy(), self._variances(log_vols), np.zeros(self.hats.shape)
        loadings = self.hats * np.exp(log_vols) / np.sqrt(variances[0])[:, None]
        dupire_steps(self.grid.strikes, values, variances, self.steps, loadings, tangents)
        scale = self.weights / (np.maximum(values[self.points], 0) + self.offsets)
        return np.vstack([scale[:, None] * tangents[self.points], self.penalty])

    def solve(self, guesses: Sequence[Array]) -> tuple[Array, Array]:
        """The vols, and the time values.

        No diffusion has a kink in its smile, so least squares passes above each one by far more than it misses
        elsewhere. A second fit gives those points more weight, which evens the misses out.
        """
        vols, values = self._minimise(guesses)
        misses = self.evaluate(np.log(vols))[1][: self.points.size]
        if not _SLIGHT_MISS < misses.max() < _LARGEST_KINK_MISS:
            return vols, values
        self.weights = self.weights * np.clip(misses / _SLIGHT_MISS, 1, _KINK_WEIGHT)
        return self._minimise([vols])

    def _minimise(self, guesses: Sequence[Array]) -> tuple[Array, Array]:
        """Levenberg-Marquardt within the bounds, from the best guess."""
        starts = [np.clip(np.log(guess), *self.bounds) for guess in guesses]
        log_vols, (cost, residuals, values) = min(
            ((start, self.evaluate(start)) for start in starts), key=lambda tried: tried[1][0]
        )
        damping = 1e-6
        for _ in range(30):
            jacobian = self.jacobian(log_vols)
            downhill = -jacobian.T @ residuals
            free = np.where(downhill < 0, log_vols > self.bounds[0], log_vols < self.bounds[1])
            normal = jacobian[:, free].T @ jacobian[:, free]
            step = np.zeros(log_vols.size)
            while damping < 1:
                step[free] = np.linalg.solve(normal + damping * np.eye(len(normal)), downhill[free])
                trial = np.clip(log_vols + np.clip(step, -1, 1), *self.bounds)
                outcome = self.evaluate(trial)
                if outcome[0] < cost:
                    break
                damping *= 20
            else:
                break
            damping /= 5
            settled = outcome[0] > 0.9 * cost or np.abs(step).max() < 0.1
            log_vols, (cost, residuals, values) = trial, outcome
            if settled:
                break
        return np.exp(log_vols), values


def fit_local_vol(grid: StrikeGrid, smiles: Sequence[Smile], forwards: Array) -> tuple[LocalVol, list[Array]]:
    """Vols on the surface's own clock, constant over each period at a fixed share of the forward.

    Also the implied vols that they give at the points of each smile.
    """
    values, day, time = np.zeros(grid.logs.size), 0, 0.0
    nodes, fitted = smiles[0].moneyness, smiles[0].vols
    times, levels, vols, history = [], [], [], []
    for smile in smiles:
        period = _Period(grid, values, time, smile)
        implied = np.interp(period.nodes, smile.moneyness[smile.followed], smile.vols[smile.followed])
        fitted, values = period.solve([np.interp(period.nodes, nodes, fitted), implied])
        nodes = period.nodes
        for end in (day, smile.day):
            times.append(end / DAYS_PER_YEAR)
            levels.append(forwards[end] * nodes)
            vols.append(fitted)
        history.append(values)
        day, time = smile.day, smile.time
    return LocalVol(times, levels, vols), _implied_vols(smiles, history)


def repriced_vols(
    vol: LocalVol, grid: StrikeGrid, smiles: Sequence[Smile], forwards: Array, clock: Array
) -> list[Array]:
    """The implied vols that a table accruing on ``clock`` gives at the points of each smile."""
    history, start, every_day = [np.zeros(grid.logs.size)], 0, np.arange(forwards.size)
    for smile in smiles:
        edges = _edges(start, smile.day)
        middles = (edges[:-1] + edges[1:]) / 2
        rows = [vol(day / DAYS_PER_YEAR, np.interp(day, every_day, forwards) * grid.strikes) for day in middles]
        history.append(_advanced(grid, history[-1], np.square(rows), np.diff(np.interp(edges, every_day, clock))))
        start = smile.day
    return _implied_vols(smiles, history[1:])


def _implied_vols(smiles: Sequence[Smile], history: Sequence[Array]) -> list[Array]:
    sizes = [smile.points.size for smile in smiles]
    prices = np.concatenate([values[smile.points] for smile, values in zip(smiles, history, strict=True)])
    moneyness = np.concatenate([smile.moneyness for smile in smiles])
    vols = black.implied_vol(prices, moneyness, np.repeat([smile.time for smile in smiles], sizes))
    return np.split(np.nan_to_num(vols), np.cumsum(sizes)[:-1])
