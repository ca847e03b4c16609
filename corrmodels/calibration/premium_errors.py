"""Warnings of errors in the premium for early exercise, which implied forwards take up and so hide from parity."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from corrmodels._checks import Array
from corrmodels._errors import warn
from corrmodels.calibration.american import Carry
from corrmodels.calibration.parity import NEAR, forwards_by_strike, near_pairs
from corrmodels.market import black

_FEWEST, _MOST = 3, 9
"""Strikes of an expiry."""
_SKEW_MISS, _SKEW_TILT = 0.5, 0.6
"""Measured on prices from local vols: the miss and the tilt, each over the premium in vol times the skew."""
_TOLERATED = 0.002
"""In vol."""
_TILT_FROM_STALE = 0.005
"""What last trades of different hours do to a chain that is said to be European."""
_TILT_FROM_RATE = 0.004
"""For each year: what a rate that is a little off does to a real chain."""
_LEAST_DROP, _DROP_PER_POINT = 0.005, 0.008
"""Falls of the forward between expiries: one beyond noise, and over the root of time, one that can hide a vol point."""


class _Errors(NamedTuple):
    """In vol. A premium that is left in calls grows with the chance of exercise, which tilts the strikes' forwards."""

    from_skew: float
    clear_tilt: float
    disagreement: float


def check_premiums(options: pd.DataFrame, carry: Carry, given: Callable[[Array], Array], name: str) -> None:
    """``carry`` has the implied forwards, and ``given`` those of the rates and dividends alone."""
    pairs, skewed, suspect, earlier = near_pairs(options, len(options)), [], [], 1.0
    for _, rows in pairs[pairs["depth"] < NEAR].sort_values("strike").groupby("time"):
        time = np.array(rows["time"].iloc[0])
        ratio = float(carry.forward(time) / given(time))
        drop, earlier = 1 - ratio / earlier, ratio
        spanning = np.linspace(0, len(rows) - 1, min(len(rows), _MOST)).round().astype(int)
        errors = _errors(forwards_by_strike(rows.iloc[spanning], carry), carry)
        is_large = drop > max(_LEAST_DROP, _DROP_PER_POINT * np.sqrt(time))
        tilt = errors.clear_tilt if carry.american else abs(errors.clear_tilt) - _TILT_FROM_STALE
        may_hide_dividend = carry.american and is_large and errors.disagreement > _TOLERATED
        if tilt > _TOLERATED + _TILT_FROM_RATE * time or may_hide_dividend:
            suspect.append(float(time))
        if errors.from_skew > _TOLERATED:
            skewed.append((errors.from_skew, float(time)))
    if suspect and not carry.american:
        warn(
            f"at {suspect[0]:.4g} years the strikes of {name} imply different forwards, so its vols may be off by a "
            'point or more; set exercise = "american" if the options are, or check its rate and for stale prices'
        )
    elif suspect:
        warn(
            f"the prices of {name} at {suspect[0]:.4g} years suggest a dividend that is not given; calls are exercised "
            "before one, which implied forwards do not allow for, so its vols may be too high, even by a point; "
            "give its dividends, and check its spot and rate"
        )
    elif skewed:
        miss, when = max(skewed)
        warn(
            f"the vols of {name} at {when:.4g} years may be off by {100 * miss:.1f} vol points: early exercise is "
            "taken off at flat vols, and on a skew implied forwards take up the error; give its forwards if you can"
        )


def _errors(pairs: pd.DataFrame, carry: Carry) -> _Errors:
    """At one expiry. Too few strikes cannot show that they agree."""
    time, moneyness = pairs["time"].to_numpy(float), pairs["strike"].to_numpy(float)
    forward = carry.forward(time)
    moneyness, unit = moneyness / forward, forward * carry.discount(time)
    values = np.where(moneyness < 1, pairs["european_put"], pairs["european_call"]) / unit
    vols = black.implied_vol(values, moneyness, time)
    if len(pairs) < _FEWEST or not (vols > 0).all():
        return _Errors(0.0, 0.0, np.inf)
    root = np.sqrt(time[0])
    vega, skew = root / np.sqrt(2 * np.pi), root * np.polyfit(np.log(moneyness), vols, 1)[0]
    premiums = (pairs["put"] - pairs["european_put"] - pairs["call"] + pairs["european_call"]) / unit
    exposure = skew * np.interp(1.0, moneyness, premiums) / vega
    # Half of a premium is held at the money, and the forward takes up half of that.
    chances = ndtr(-np.log(moneyness) / (vols.mean() * root))
    gaps = (pairs["forward"] / forward - 1) / (4 * vega) - _SKEW_TILT * exposure * chances
    spread = pairs["spread"].fillna(0.0).median() / (2 * forward[0]) / (4 * vega)
    (tilt, _), covariance = np.polyfit(chances, gaps, 1, cov=True)
    noise = max(3 * np.sqrt(covariance[0, 0]), spread / np.ptp(chances)) if len(pairs) > _FEWEST + 1 else np.inf
    return _Errors(
        _SKEW_MISS * abs(exposure),
        np.sign(tilt) * max(abs(tilt) - noise, 0.0),
        (np.ptp(gaps) + spread) / np.ptp(chances),
    )
