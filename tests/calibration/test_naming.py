import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import corrmodels as cm
from corrmodels.calibration import from_swaps, parametric, particle
from tests.calibration.markets import MATRIX, NAMES, with_flat_index

MARKET = with_flat_index(cm.Market.flat([100] * 4, 0.3, names=NAMES), 0.22)
QUICK = {"seed": 1, "n_paths": 500, "dt": 0.025}
UNLABELLED = cm.MRC(MATRIX, 3.0, MATRIX, 0.3)
LOCAL = cm.ParametricLocalCorrelation(9.0, 1.0, 0.0, base=MATRIX)


def today(market, process):
    return cm.PathGenerator(market, process).generate([0.0], 1, seed=1).correlation[0, 0]


@pytest.mark.parametrize(
    "fit",
    [
        lambda: particle(MARKET, [0.1], UNLABELLED, **QUICK),
        lambda: particle(MARKET, [0.1], ql.Matrix(MATRIX.tolist()), **QUICK),
        lambda: particle(MARKET, [0.1], cm.StochasticLocalCorrelation(LOCAL, 3.0, 0.3), **QUICK),
        lambda: particle(MARKET, [0.1], cm.BlendedCorrelation(UNLABELLED, [1], [1, 2], [[0, 0]]), **QUICK),
        lambda: parametric(MARKET, 0.1, rho_min=0.0, **QUICK),
        lambda: from_swaps(MARKET, {1.0: 0.45}, UNLABELLED),
    ],
)
def test_a_saved_fit_follows_its_names_and_refuses_others(fit, tmp_path):
    cm.save_model(fit().process, tmp_path / "model.json")
    process = cm.load_model(tmp_path / "model.json")
    reordered = today(MARKET.replace(assets=MARKET.assets[::-1]), process)
    np.testing.assert_allclose(reordered.sel(asset=NAMES, asset2=NAMES), today(MARKET, process), atol=1e-6)
    with pytest.raises(cm.CorrModelsError, match="'W'"):
        today(cm.Market.flat([100] * 4, 0.3, names=list("WXYZ")), process)


def test_a_base_with_more_names_keeps_only_those_that_were_fitted():
    wide = pd.DataFrame(cm.equicorrelation(5, 0.4), [*NAMES, "E"], [*NAMES, "E"])
    assert particle(MARKET, [0.1], cm.MRC(wide, 3.0, wide, 0.3), **QUICK).process.names == tuple(NAMES)
