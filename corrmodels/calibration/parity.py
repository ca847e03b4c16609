"""The forwards at which calls and puts near the money agree."""

import dataclasses

import numpy as np
import pandas as pd

from corrmodels._checks import Array
from corrmodels._errors import warn
from corrmodels.calibration.american import Carry
from corrmodels.market.curve import Curve

_NEAREST = 5
_SETTLED, _MOST_ROUNDS = 1e-4, 30
"""The change of a forward that ends the search, over the root of its time, and a limit on the rounds."""
_CLEAR_GAP, _CLEAR_SHARE = 0.01, 0.002
"""A forward is clearly wrong if it parts calls from puts by this much vol, and is off by this share of itself."""
NEAR = 0.8
"""The most by which a call and a put near the money differ, as a share of their sum."""


def near_pairs(options: pd.DataFrame, count: int = _NEAREST) -> pd.DataFrame:
    """Each expiry's ``count`` strikes whose ``call`` and ``put`` are nearest in price, with their joint ``spread``.

    ``options`` has ``time``, ``strike``, ``sign``, ``price`` and ``spread``.
    """
    calls, puts = (options[options["sign"] == sign].drop_duplicates(["time", "strike"]) for sign in (1, -1))
    both = calls.merge(puts, on=["time", "strike"], suffixes=("", "_put"))
    pairs = both[["time", "strike"]].assign(
        call=both["price"], put=both["price_put"], spread=both["spread"] + both["spread_put"]
    )
    pairs = pairs.assign(depth=(pairs["call"] - pairs["put"]).abs() / (pairs["call"] + pairs["put"]))
    return pairs.sort_values(["time", "depth"]).groupby("time").head(count)


def forwards_by_strike(pairs: pd.DataFrame, carry: Carry) -> pd.DataFrame:
    """The pairs with the ``forward`` that each implies and their European prices, near the money if any are."""
    time, strike = (np.tile(pairs[column].to_numpy(float), 2) for column in ("time", "strike"))
    prices = pairs[["call", "put"]].to_numpy(float).ravel("F")
    call, put = carry.european(time, strike, np.repeat([1.0, -1.0], len(pairs)), prices).reshape(2, -1)
    pairs = pairs.assign(forward=pairs["strike"] + (call - put) / carry.discount(time[: len(pairs)]))
    pairs = pairs.assign(european_call=call, european_put=put)[(call > 0) & (put > 0) & (pairs["forward"] > 0)]
    near = pairs["depth"] < NEAR
    return pairs[near | ~near.groupby(pairs["time"]).transform("any")]


def implied_forwards(pairs: pd.DataFrame, carry: Carry) -> dict[float, float]:
    """By expiry. The premium for early exercise depends on the forwards, so they are found in rounds."""
    found, trial = pd.Series(dtype=float), carry
    for _ in range(_MOST_ROUNDS if carry.american else 1):
        latest = forwards_by_strike(pairs, trial).groupby("time")["forward"].median()
        if latest.empty:
            break
        found, times = latest, latest.index.to_numpy(float)
        if (np.abs(found / trial.forward(times) - 1) < _SETTLED * np.sqrt(times)).all():
            break
        correction = Curve(times, found / carry.forward(times))

        def forward(t: Array, correction: Curve = correction) -> Array:
            return carry.forward(t) * correction(t)

        trial = dataclasses.replace(carry, forward=forward)
    return dict(zip(found.index.tolist(), found.tolist(), strict=True))


def check_parity(pairs: pd.DataFrame, carry: Carry, name: str) -> None:
    """Warn where calls and puts agree, beyond their spreads, that the forward is wrong."""
    for time, rows in forwards_by_strike(pairs, carry).groupby("time"):
        t = np.array(time, dtype=float)
        used, implied, spread = float(carry.forward(t)), rows["forward"].median(), rows["spread"].median()
        if len(rows) < 3 and np.isnan(spread):
            continue
        vega = used * np.sqrt(t / (2 * np.pi))
        gap, gaps = abs(implied - used), np.sort(np.sign(implied - used) * (rows["forward"] - used))
        agreed = gaps[int(len(rows) == _NEAREST)]  # among five, one stale price does not hide the rest
        if agreed > np.nanmax([_CLEAR_GAP * vega, _CLEAR_SHARE * used, gap / 2, spread / 2]):
            style = "" if carry.american else ', and exercise = "american" if the options are'
            warn(
                f"at {time:.4g} years the calls of {name} are {100 * (implied - used) / vega:+.1f} vol points from its "
                f"puts, so by put-call parity the prices imply another forward, {implied:.6g} and not {used:.6g}; "
                f'check its spot, forwards, dividends and rate, or set forwards = "implied"{style}'
            )
            return
