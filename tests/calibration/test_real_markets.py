"""From folders of real quotes to fitted models, with default settings."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import corrmodels as cm
from corrmodels.calibration import parametric, particle
from corrmodels.calibration.smiles import Run
from corrmodels.calibration.target import Target
from corrmodels.market import black
from tests.calibration.markets import mrc, priced_smile, simulated_smile, with_index

pytestmark = pytest.mark.study

PAPER = cm.ParametricLocalCorrelation(eta=0.500714, gamma=8.672568, rho_min=0.1)


def traded_front_month(asset):
    """Every traded out-of-the-money quote from the 10-delta put to the 10-delta call, outliers too."""
    quotes = pd.concat([asset.surface.quotes, asset.surface.dropped]).query("volume > 0")
    quotes = quotes[(quotes.time == quotes.time.min()) & ((quotes.type == "call") == (quotes.moneyness >= 1))]
    deviation = quotes.vol * np.sqrt(quotes.time)
    return quotes[ndtr(np.log(quotes.moneyness) / deviation - deviation / 2).between(0.1, 0.9)]


def vol_points(misses):
    return 100 * float(np.sqrt(np.mean(np.square(misses))))


@pytest.mark.parametrize("base", ["constant", "MRC"])
def test_the_index_and_its_members_reprice_their_quotes(nse, base):
    matrix = cm.equicorrelation(nse.dim, 0.4)
    fit = particle(nse, nse.index.surface.expiries[1], mrc(matrix) if base == "MRC" else matrix, seed=1)
    worst = 100 * np.abs(fit.report.error.sel(delta=slice(0.1, 0.9))).max().item()

    generator, quotes = cm.PathGenerator(nse, fit.process), traded_front_month(nse.index)
    t = quotes.time.iloc[0]
    index = vol_points(priced_smile(generator, t, quotes.moneyness, 2**15).implied_vol - quotes.vol.values)

    spots = generator.generate([t], 50_000, seed=2, record="spot").spot.isel(time=0)
    names = []
    for asset in nse.assets:
        quotes, level = traded_front_month(asset), spots.sel(asset=asset.name).values
        gains = level[:, None] / level.mean() - quotes.moneyness.values
        prices = np.maximum(np.where(quotes.moneyness < 1, -gains, gains), 0).mean(axis=0)
        names.append(vol_points(black.implied_vol(prices, quotes.moneyness, t) - quotes.vol))
    print(f"surface {worst:.3f}, index quotes {index:.3f}, median name {np.median(names):.3f}")
    assert worst < 0.1
    assert index < 0.15
    assert np.median(names) < 0.5


def test_an_mrc_base_reprices_the_smile_of_the_paper_s_local_model(dax, shared):
    def smile(t, moneyness):
        hedged_at = Target(t[:, 0], moneyness, 0.22 * moneyness**-0.8)
        return Run.of(dax, 40_000, 3, 1 / 252, None).smiles(PAPER, hedged_at).vols

    market = with_index(dax, smile, [0.03, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1.0, 1.3, 1.6, 2.0])
    reference = json.loads((shared / "reference" / "dax_smiles.json").read_text())
    made = market.index.surface.implied_vol(1.0, reference["moneyness"])
    np.testing.assert_allclose(made, reference["local"]["implied_vol"], atol=0.0015)

    report = particle(market, [1.0, 2.0], mrc(dax.correlation), seed=1).report
    print((100 * report.error).values.round(3), report.moneyness.values.round(2), sep="\n")
    assert (report.moneyness.min("delta") < 0.8).all()
    assert (report.moneyness.max("delta") > 1.2).all()
    assert 100 * np.abs(report.error).max() < 0.15


def test_the_paper_s_parameters_come_back_from_their_smile(dax):
    fit = parametric(with_index(dax, simulated_smile(dax, PAPER, 2**17, seed=3), [1.0]), 1.0, seed=1)
    print(fit)
    assert fit.process.eta == pytest.approx(PAPER.eta, rel=0.03)
    assert fit.process.gamma == pytest.approx(PAPER.gamma, rel=0.03)


def test_the_dax_s_own_table_is_out_of_reach_on_the_downside(dax):
    with pytest.warns(cm.CorrModelsWarning, match="out of reach"):
        fit = particle(dax, [1.0], mrc(dax.correlation), seed=1)
    print(fit)
    report = fit.report.isel(maturity=0).swap_dims(delta="moneyness")
    assert report.out_of_reach.sel(moneyness=slice(0, 0.95)).all()
    assert 0.01 < report.shortfall.interp(moneyness=0.8) < 0.02
    assert np.abs(report.error + report.shortfall).max() < 0.003
    assert np.abs(report.error.sel(moneyness=slice(1.05, 1.3))).max() < 0.001
