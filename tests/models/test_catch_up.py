"""A correlation that follows the index keeps its skew at long steps."""

import numpy as np
import pytest

import corrmodels as cm
from corrmodels.models.catch_up import CatchUp

MARKET = cm.Market.flat([100.0] * 6, 0.3, rate=0.0)
LEVELS, ROW = np.linspace(0.3, 2.0, 35), 0.5 - 0.4 * np.tanh(4 * (np.linspace(0.3, 2.0, 35) - 1))


@pytest.mark.parametrize(
    "process",
    [
        cm.LocalCorrelation([ROW], times=[0.0], levels=LEVELS),
        cm.BlendedCorrelation(cm.ConstantCorrelation(np.eye(6)), [1.0], LEVELS, [ROW]),
    ],
    ids=["local", "blended"],
)
def test_eight_steps_give_the_skew_of_sixty_four(process):
    """Holding the correlation of each step's start would lose an eighth of it, which is 0.2 to 0.4 vol point."""
    coarse, fine = (
        cm.index_smile(
            cm.PathGenerator(MARKET, process, dt=dt), 1.0, [0.75, 1.25], 65_536, 1, sobol=True, control_variates=True
        )
        for dt in (1 / 8, 1 / 64)
    )
    assert (abs(coarse.implied_vol - fine.implied_vol) < 5e-4 + 4 * np.hypot(coarse.stderr, fine.stderr)).all()


def test_what_a_bound_or_a_short_step_leaves_owed_is_paid_later():
    levels, steps = [0.2, 0.9, 0.9, 0.9, 0.9, 0.9, 0.9], [1.0, 0.01, 1.0, 1.0, 1.0, 1.0, 1.0]
    catch_up = CatchUp()
    used = np.array([catch_up.values(np.copy, np.array([x]), dt, 0.0)[0] for x, dt in zip(levels, steps, strict=True)])
    assert used.max() == 1
    assert used @ steps == pytest.approx((0.2 + 0.9) / 2 + 0.9 * 5.01)
