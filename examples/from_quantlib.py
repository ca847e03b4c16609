"""Move a QuantLib basket script over, then let its correlation move."""

import sys

import QuantLib as ql

import corrmodels as cm
import corrmodels_quantlib as cmql

n_paths = 5_000 if "--quick" in sys.argv else 200_000

# The script as it was.
today, day_counter = ql.Date(15, 1, 2025), ql.Actual365Fixed()
ql.Settings.instance().evaluationDate = today
rates = ql.YieldTermStructureHandle(ql.FlatForward(0, ql.TARGET(), 0.03, day_counter))
spots = {"BASF": ql.SimpleQuote(45.0), "SAP": ql.SimpleQuote(240.0), "Siemens": ql.SimpleQuote(190.0)}
vols = {"BASF": 0.28, "SAP": 0.24, "Siemens": 0.26}
processes = {
    name: ql.BlackScholesProcess(
        ql.QuoteHandle(spot),
        rates,
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(0, ql.TARGET(), vols[name], day_counter)),
    )
    for name, spot in spots.items()
}
correlation = ql.Matrix([[1.0, 0.4, 0.6], [0.4, 1.0, 0.5], [0.6, 0.5, 1.0]])
weights = [0.8, 0.15, 0.15]
payoff = ql.AverageBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Put, 95.0), weights)
exercise = ql.EuropeanExercise(today + ql.Period("1Y"))
original = ql.BasketOption(payoff, exercise)
array = ql.StochasticProcessArray(list(processes.values()), correlation)
original.setPricingEngine(ql.MCEuropeanBasketEngine(array, "pr", timeSteps=1, requiredSamples=n_paths, seed=1))

# The same option here. QuantLib does not reveal a basket's weights, so they are given again.
converted = cmql.payoff(payoff, exercise, weights)
constant = cmql.Instrument(converted, processes, correlation, n_paths, control_variates=True)

# Correlation starts at that matrix, and reverts to a higher one.
mrc = cm.MRC(x0=correlation, kappa=2.0, c=cm.equicorrelation(3, 0.75), a=0.5)
moving = cmql.Instrument(converted, processes, mrc, n_paths, control_variates=True)


def show(title):
    print(title)
    for name, option in (("QuantLib", original), ("constant", constant), ("MRC", moving)):
        print(f"  {name:10}{option.NPV():8.3f} +/- {option.errorEstimate():.3f}")


show("Today")
spots["SAP"].setValue(216.0)
show("SAP falls by 10%")
ql.Settings.instance().evaluationDate = today + 30
show("Thirty days later")

deltas = cm.risk(converted, moving.generator(), n_paths, seed=1)[["delta", "delta_stderr"]]
print(deltas.to_pandas().round(4))
