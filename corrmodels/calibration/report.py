"""The report of a fit to index vols, from paths that the fit has not seen."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from corrmodels._checks import Array
from corrmodels._errors import warn
from corrmodels.calibration.fit import Fit, Process
from corrmodels.calibration.smiles import Run
from corrmodels.calibration.target import DELTAS, Target
from corrmodels.engine.seeds import derived_seed
from corrmodels.market.market import basis_notes
from corrmodels.market.summary import MarketSummary

NEGLIGIBLE = 5e-4
"""A shortfall below this, in vol, is within the accuracy of the time steps."""
_POOR_FIT = 0.002
"""A miss, in vol, that neither noise nor the bounds on correlation explain, beyond which a fit warns."""


def smile_fit(
    method: str,
    process: Process,
    run: Run,
    target: Target,
    shortfall: Array,
    variables: Mapping[Any, Any] | None = None,
    deltas: Array = DELTAS,
    remedy: str = "give more n_paths",
    **given: float | None,
) -> Fit[Process]:
    """Measure the process against the target, and warn where that is out of reach or is missed.

    ``given`` are the method's own options, which the process keeps with those of ``run``.
    """
    market, maturities, dims = run.market, target.maturities, ("maturity", "delta")
    options = {"seed": run.seed, "n_paths": run.n_paths, "dt": None if run.dt is None else float(run.dt)}
    options |= {name: float(value) for name, value in given.items() if value is not None}
    process.fitted_to = MarketSummary.of(market, method, maturities, options)
    smiles = dataclasses.replace(run, seed=derived_seed(run.seed, "report")).smiles(process, target)
    forwards, basis = market.index_forward(maturities), market.index_basis(maturities)
    beyond = np.abs(shortfall) > NEGLIGIBLE
    report = xr.Dataset(
        {
            **(variables or {}),
            "market_vol": (dims, target.vols),
            "model_vol": (dims, smiles.vols),
            "stderr": (dims, smiles.stderr),
            "error": (dims, smiles.vols - target.vols),
            "out_of_reach": (dims, beyond),
            "shortfall": (dims, np.where(beyond, shortfall, 0.0)),
            "forward_gap": ("maturity", 1 / basis - 1),
            "index_basis": ("maturity", basis),
        },
        coords={
            "maturity": maturities,
            "delta": deltas,
            "moneyness": (dims, target.moneyness),
            "strike": (dims, target.moneyness * forwards[:, None]),
        },
        attrs={**smiles.settings, "method": method, "seed": run.seed},
    )
    del report.attrs["parameters"]  # the fit's process holds them, and a table of blends is large
    notes = reach_notes(run, target, report.shortfall.values) + _miss_notes(run, report, remedy)
    notes += basis_notes(market, maturities)
    if notes:
        warn("; ".join(notes))
    return Fit(process, report, tuple(notes))


def _miss_notes(run: Run, report: xr.Dataset, remedy: str) -> list[str]:
    misses = np.abs(report.error + report.shortfall)
    poor = misses.where(misses > _POOR_FIT + 4 * report.stderr + 0.2 * np.abs(report.shortfall))
    if poor.isnull().all():
        return []
    worst = poor[poor.argmax(...)]
    when = run.market.describe_time(worst.maturity.item())
    return [
        f"at {when} and {worst.moneyness.item():.1%} of the forward the model misses by "
        f"{100 * worst.item():.2f} vol points that the bounds on correlation do not explain; {remedy}"
    ]


def reach_notes(run: Run, target: Target, shortfall: Array) -> list[str]:
    """Where, and by how much, the market is beyond what correlation can give."""
    notes = []
    for t, moneyness, row in zip(target.maturities, target.moneyness, shortfall, strict=True):
        for bound, side, misses in (("upper", "below", row), ("lower", "above", -row)):
            if (misses > 0).any():
                where = ", ".join(f"{m:.1%}" for m in moneyness[misses > 0])
                worst = int(np.nanargmax(misses))
                notes.append(
                    f"at {run.market.describe_time(t)} the index's vol is out of reach at {where} "
                    f"of the forward: with correlation at its {bound} bound the model stays {side} it, "
                    f"by {100 * misses[worst]:.2f} vol points at {moneyness[worst]:.1%}"
                )
    return notes
