"""Every figure of a put on one asset or on the index, from Black's formula at the implied vol that is held."""

import numpy as np
from scipy.special import ndtr

from corrmodels.market.dupire import LocalVolSurface


def black_put(forward, strike, vol, t):
    d = np.log(forward / strike) / (vol * t**0.5) + vol * t**0.5 / 2
    return strike * ndtr(vol * t**0.5 - d) - forward * ndtr(-d)


def figures_of(value, spots, step=2e-3, shift=1e-4):
    """By differences of ``value``, which takes ``spots``, and shifts of ``vols``, ``yields``, ``rate`` and the date."""
    units = np.eye(len(spots))
    steps = step * spots * units

    def slope(name, unit, size=shift):
        return (value(spots, **{name: size * unit}) - value(spots, **{name: -size * unit})) / (2 * size)

    def bend(u, v):
        corners = sum(a * b * value(spots + a * u + b * v) for a in (1, -1) for b in (1, -1))
        return corners / (4 * u.max() * v.max())

    crosses = np.array([[bend(u, v) for u in steps] for v in steps])
    return {
        "delta": np.array([(value(spots + u) - value(spots - u)) / (2 * u.max()) for u in steps]),
        "gamma": np.diag(crosses),
        "cross_gamma": crosses,
        "vega": np.array([slope("vols", unit) for unit in units]),
        "dividend_risk": np.array([slope("yields", unit) for unit in units]),
        "rho": slope("rate", 1.0),
        "theta": slope("elapsed", 1.0),
    }


def put_figures(market, name, strike, t, hold):
    """On the member of this ``name``, or with None on the index. Forwards grow at constant rates, less cash."""
    asset = market.index if name is None else market.asset(name)
    units = market.index_units if name is None else 1.0 * (np.array(market.names) == name)
    growths, today = np.log([each.growth(t) for each in market.assets]) / t, units @ market.forwards(t)
    smile = LocalVolSurface(asset).implied_vol(t, strike / today * np.exp([-0.02, 0, 0.02]))
    skew = np.polynomial.Polynomial.fit([-0.02, 0, 0.02], smile, 2)

    def value(spots, vols=0.0, yields=0.0, rate=0.0, elapsed=0.0):
        left = t - elapsed
        rates = growths + rate - yields
        cash = [
            sum(paid.cash * np.exp(own * (elapsed - paid.time)) for paid in each.declared_dividends if paid.time <= t)
            for each, own in zip(market.assets, rates, strict=True)
        ]
        forward = units @ ((spots - cash) * np.exp(rates * left))
        vol = skew(np.log(today / forward) if hold == "moneyness" else 0.0) + np.sum(vols * (units > 0))
        return (
            market.discount(t)
            / market.discount(1.0) ** elapsed
            * np.exp(-rate * left)
            * black_put(forward, strike, vol, left)
        )

    found = figures_of(value, np.array(market.spots))
    vega = found["vega"].max()
    return found | {
        "vega": found["vega"] * (name is not None),
        "index_vega": vega * (name is None),
        "correlation_risk": 0.0,
    }


def assert_figures(risk, expected, share=0.01, scales=None):
    """Each is within four standard errors and a ``share`` of its size, or of its entry in ``scales``."""
    misses = []
    for name in [name for name in expected if name in risk]:
        found, error = risk[name].values, risk[f"{name}_stderr"].values
        slack = share * (scales or {}).get(name, np.abs(expected[name]))
        if not np.all(np.abs(found - expected[name]) <= 4 * error + slack + 1e-9):
            misses.append(f"{name}: {found} +/- {error} against {expected[name]}")
    assert not misses, "\n".join(misses)
