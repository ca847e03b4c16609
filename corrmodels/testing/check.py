"""The checks that every process and scheme must pass."""

import numpy as np
import xarray as xr

from corrmodels._checks import number, whole_number
from corrmodels._errors import CorrModelsError
from corrmodels.engine.blocks import checked_paths
from corrmodels.engine.generator import PathGenerator
from corrmodels.engine.scheme import Scheme
from corrmodels.market.market import Market
from corrmodels.models.process import CorrelationProcess
from corrmodels.testing.order import check_order
from corrmodels.testing.steps import check_steps
from corrmodels.testing.subject import ProcessCheckError, Subject


def check_process(
    process: CorrelationProcess,
    scheme: Scheme | None = None,
    *,
    market: Market | None = None,
    maturity: float = 0.5,
    n_paths: int = 20_000,
    seed: int = 0,
) -> xr.Dataset:
    """Simulate ``process`` under ``scheme``, or its own, and raise ``ProcessCheckError`` at the first fault.

    - Matrices are valid, and are the ones that the assets' shocks have.
    - Those shocks are standard Gaussians, so that each asset keeps its own law.
    - A seed fixes the paths, whatever ran before and whatever the number of threads.
    - Errors fall with the step as ``weak_order`` says, toward the law of the process's own scheme.

    ``market`` defaults to lognormal assets, three unless the process has a size. The result holds
    ``shock_error``, the shocks' largest departure from Gaussians in standard errors, and ``measured_order``,
    which is NaN when the bias is too small to show one. More paths detect smaller faults.

    The shocks' first four moments are tested, for each asset and for their sum. ``pair_sum`` and
    ``basket_variance`` must agree with the matrices. The order may fall short by half an order.
    """
    if market is None:
        dim = getattr(process, "dim", None) or 3
        market = Market.flat(100.0, np.linspace(0.2, 0.35, dim), names=getattr(process, "names", None))
    generator = PathGenerator(market, process, scheme)
    if market.dim < 2:
        raise CorrModelsError("check_process needs at least two assets")
    maturity = number(maturity, "maturity", positive=True)
    market.check_horizon(maturity, "maturity")
    subject = Subject(generator, maturity, checked_paths(n_paths, least=1000), whole_number(seed, "seed"))
    try:
        shock_error = check_steps(subject)
        _check_repeatable(subject)
        order = check_order(subject)
    except CorrModelsError as error:
        raise ProcessCheckError(
            f"{type(process).__name__} under {type(generator.scheme).__name__} fails: {error}"
        ) from error.__cause__
    attrs = {"declared_order": generator.scheme.weak_order, "n_paths": subject.n_paths, "seed": subject.seed}
    return xr.Dataset({"shock_error": shock_error, "measured_order": order}, attrs=attrs)


def _check_repeatable(subject: Subject) -> None:
    generator = subject.generator
    dt = generator.scheme.accurate_step_with_assets(generator.process, subject.maturity / 16)
    generator = generator.replace(dt=dt)

    def run(workers: int, seed: int) -> xr.Dataset:
        return generator.generate([16 * dt], 9000, seed, workers, record=["spot", "average_correlation"])

    first = run(1, subject.seed)
    run(1, subject.seed + 1)
    for workers, how in ((1, "when it is run again"), (2, "on two threads")):
        if not first.equals(run(workers, subject.seed)):
            raise CorrModelsError(
                f"it is not reproducible: one seed gives other paths {how}. Draw all noise from step.rng, "
                "and keep whatever changes in the state, never on the process or the scheme"
            )
