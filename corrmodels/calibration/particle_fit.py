"""The whole index surface, by Guyon's particle method."""

import dataclasses
import threading
from typing import Any

import numpy as np

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError, warn
from corrmodels.calibration.base_change import base_change, change_notes
from corrmodels.calibration.fit import Fit
from corrmodels.calibration.naming import named
from corrmodels.calibration.report import smile_fit
from corrmodels.calibration.smiles import N_PATHS, Run
from corrmodels.calibration.steering import Steering, strike_grid
from corrmodels.calibration.target import Target, checked_maturities, quoted_index
from corrmodels.engine.blocks import Block, Blocks
from corrmodels.engine.execution import Progress, check_progress, run_blocks
from corrmodels.engine.generator import PathGenerator
from corrmodels.engine.grid import step_numbers
from corrmodels.engine.memory import check_fits
from corrmodels.engine.paths import Paths
from corrmodels.engine.plan import Plan
from corrmodels.engine.sampling import Sampling
from corrmodels.engine.seeds import derived_seed
from corrmodels.kernels.lanes import aligned_zeros
from corrmodels.market.market import Market
from corrmodels.market.summary import summary_of
from corrmodels.market.times import SAME_TIME
from corrmodels.models.blended.process import BlendedCorrelation
from corrmodels.models.blended.scheme import Blending
from corrmodels.models.constant import ConstantCorrelation
from corrmodels.models.process import CorrelationProcess

_REMEDY = "give a smaller dt, and check that the index's local vols reprice its implied vols"
_PILOT_PATHS = 128


def particle(
    market: Market,
    maturity: Any,
    base: Any = None,
    seed: int | None = None,
    *,
    n_paths: int = N_PATHS,
    dt: float | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Fit[BlendedCorrelation]:
    """Blend ``base`` so that the model reprices the index's whole surface until ``maturity``.

    ``base`` is a process or a matrix: by default the market's matrix, or else the identity, on which the
    blend is the correlation itself. The report covers ``maturity`` and the index's earlier expiries, or just
    the maturities in a list. ``n_paths`` particles make the fit, and as many fresh paths its report.
    ``progress`` is called with the paths done, counting both, and the paths in all.

    The report adds, from today to each maturity, ``average_correlation`` over pairs with its ``*_stderr``, and
    ``pair_spread``, the standard deviation across pairs; and each as ``base_*``, for the base alone. A material
    change is noted, and is a warning if the base came from ``from_swaps``.

    A change is material if the average moves by over 0.02, or if the spread loses that and a quarter of itself.
    """
    maturities = checked_maturities(market, maturity)
    index = quoted_index(market, maturities[-1])
    if np.ndim(maturity) == 0:
        earlier = np.asarray(getattr(index.surface, "expiries", maturities * [0.25, 0.5]), dtype=float)
        maturities = np.append(earlier[earlier < maturities[0] - SAME_TIME], maturities)
    check_progress(progress)
    run = Run.of(market, n_paths, seed, dt, workers)
    target = Target.at_deltas(market, maturities)
    grid = strike_grid(target)
    blank = BlendedCorrelation(_base(market, base), maturities[-1:], grid.strikes, [0 * grid.strikes])
    lives = np.outer(maturities, [0, 1])
    plan = PathGenerator(market, blank, dt=dt).discretisation.plan(maturities, maturities, lives)

    def report_progress(done: int) -> None:
        if progress:
            progress(done, 2 * run.n_paths)

    particles, steering = _Particles(plan, run), Steering(market, index, grid, plan.times)
    ends, shortfall = step_numbers(plan.times, maturities), np.empty(target.vols.shape)
    for number, planned in enumerate(plan.coefficients):
        planned.own.blends[:] = steering.advance(number, *particles.at(number))
        if number + 1 in ends:
            k = ends.index(number + 1)
            shortfall[k] = steering.shortfall(maturities[k], target.moneyness[k])
        report_progress(run.n_paths * (number + 1) // plan.n_steps)
    del particles
    process = blank.replace(times=plan.times[1:], blend=[planned.own.blends for planned in plan.coefficients])
    run = dataclasses.replace(run, progress=lambda done, total: report_progress(total + done))
    change = base_change(process, run, maturities, plan)
    fit = smile_fit("particle", process, run, target, shortfall, change, remedy=_REMEDY)
    if base is None and market.correlation is None:  # the identity stands for no view of correlation
        return fit
    notes, summary = change_notes(market, change), summary_of(process.base)
    if notes and summary and summary.method == "from_swaps":  # their quotes are lost
        warn("; ".join(notes))
    return dataclasses.replace(fit, notes=(*fit.notes, *notes))


def _base(market: Market, base: Any) -> CorrelationProcess:
    if isinstance(base, CorrelationProcess):
        return named(base, market)
    if base is None:
        base = np.eye(market.dim) if market.correlation is None else market.correlation
    if isinstance(base, str) or not (np.iterable(base) or hasattr(base, "rows")):  # QuantLib's Matrix has rows
        hint = "; pass fit.process" if isinstance(base, Fit) else ""
        raise CorrModelsError(
            f"base must be a CorrelationProcess or a correlation matrix, not a {type(base).__name__}{hint}"
        )
    return named(ConstantCorrelation(base), market)


def _base_variance(paths: Paths, exposures: Array) -> Array:
    scheme, process, step = paths.plan.scheme, paths.plan.process, paths.step
    assert isinstance(scheme, Blending)
    assert isinstance(process, BlendedCorrelation)
    return scheme.on_base(scheme.base.basket_variance, process, step, paths.state.base, step, exposures)


def _midstep_drifts(plan: Plan, run: Run) -> Array:
    """By step, how far the base's average correlation moves between the particles' reading and the shocks.

    A few paths are enough: over the steps, their errors add up to half of that in the last average alone.
    """
    weights = run.market.weights * [asset.early_vol for asset in run.market.assets]
    of_pairs = weights.sum() ** 2 - weights @ weights
    if not plan.scheme.mixes_at_midstep() or of_pairs <= 1e-9 * (weights @ weights):
        return np.zeros(plan.n_steps)
    block = Block(0, _PILOT_PATHS)
    paths, exposures = Paths(plan, Sampling(derived_seed(run.seed, "pilot")), block), np.tile(weights, (block.width, 1))
    variances = np.empty(plan.times.size)
    for number in range(variances.size):
        paths.advance_to(number)
        variances[number] = _base_variance(paths, exposures).mean()
    return np.diff(variances) / (2 * of_pairs)


class _Particles:
    """Every block of paths, kept at the same step."""

    def __init__(self, plan: Plan, run: Run) -> None:
        check_fits(
            run.n_paths * (plan.floats_per_path + plan.dim),
            f"{run.n_paths:,} particles",
            "give fewer n_paths",
        )
        self._plan, self._workers, self._scratch = plan, run.workers, threading.local()
        self._forwards = run.market.index_forward(plan.times + SAME_TIME)
        self._blocks = Blocks.of(run.n_paths, plan.floats_per_path)
        sampling = Sampling(derived_seed(run.seed, "particles"))
        self._paths = {block: Paths(plan, sampling, block) for block in self._blocks}
        self._measured = np.empty((4, run.n_paths))
        self._drifts = _midstep_drifts(plan, run)

    def at(self, number: int) -> tuple[Array, Array]:
        """Advance to a step. Gives the index's moneyness, and its variances as ``Steering`` takes them."""
        run_blocks(lambda block: self._measure(block, number), lambda *_: None, self._blocks, workers=self._workers)
        level, perfect, independent, base = self._measured
        if not np.isfinite(self._measured.sum()):
            raise CorrModelsError(f"by time {self._plan.times[number]:.6g}, the base gave a NaN or an infinity")
        base += self._drifts[number] * (perfect - independent)
        return level / self._forwards[number], self._measured[1:] / level**2

    def _work_arrays(self, width: int) -> tuple[Array, ...]:
        """This thread's normals and shocks. Blocks that keep no state share them, so that they stay in cache."""
        own, key = vars(self._scratch), str(width)
        if key not in own:
            own[key] = tuple(aligned_zeros((rows, width)).T for rows in (self._plan.n_normals, self._plan.dim))
        return own[key]

    def _measure(self, block: Block, number: int) -> None:
        paths = self._paths[block]
        step = paths.step
        if paths.state.base is None:
            step.normals, step.shocks = self._work_arrays(block.width)
        paths.advance_to(number)
        if step.variances is not None:
            raise CorrModelsError(
                "base sets the assets' variances, so it cannot reprice the members; "
                "give a process that supplies correlation alone, such as Wishart"
            )
        exposures, extremes = paths.assets.index_exposures()
        base = _base_variance(paths, exposures)
        for row, values in zip(self._measured, (paths.index_level, *extremes, base), strict=True):
            row[block.first : block.first + block.n_paths] = values[: block.n_paths]
