"""Multi-asset equity derivatives under stochastic and local correlation."""

from corrmodels import calibration, schemes, testing
from corrmodels._errors import CorrModelsError, CorrModelsWarning
from corrmodels._saved_models import load_model, save_model
from corrmodels._version import __version__
from corrmodels.market.asset import Asset, Dividend, Quanto
from corrmodels.market.correlation import equicorrelation, nearest_correlation
from corrmodels.market.curve import Curve
from corrmodels.market.local_vol import LocalVol
from corrmodels.market.market import Market
from corrmodels.market.term_structure import TermStructure
from corrmodels.payoffs import (
    AsianBasketOption,
    Autocallable,
    BarrierBasketOption,
    BasketOption,
    BestOfOption,
    CorrelationOption,
    CorrelationSpreadOption,
    CorrelationSwap,
    CovarianceSwap,
    EverestOption,
    HimalayaOption,
    IndexOption,
    Observation,
    OutperformanceOption,
    Payoff,
    RainbowOption,
    StraddleDispersion,
    VarianceDispersion,
    VarianceSwap,
    VolatilitySwap,
    WorstOfOption,
)
from corrmodels.pricing.early_exercise import BermudanBasketOption
from corrmodels.pricing.fourier import fourier_price
from corrmodels.pricing.ladder import ladder
from corrmodels.pricing.price import price
from corrmodels.pricing.risk import risk
from corrmodels.pricing.smile import index_smile
from corrmodels.processes import (
    MRC,
    BlendedCorrelation,
    ConstantCorrelation,
    CorrelationProcess,
    JacobiCorrelation,
    LocalCorrelation,
    ParametricLocalCorrelation,
    StochasticLocalCorrelation,
    Wishart,
    WishartCovariance,
)
from corrmodels.schemes import Scheme, Step
from corrmodels.simulation.generator import PathGenerator
from corrmodels.simulation.grid import Resolution

__all__ = [
    "MRC",
    "AsianBasketOption",
    "Asset",
    "Autocallable",
    "BarrierBasketOption",
    "BasketOption",
    "BermudanBasketOption",
    "BestOfOption",
    "BlendedCorrelation",
    "ConstantCorrelation",
    "CorrModelsError",
    "CorrModelsWarning",
    "CorrelationOption",
    "CorrelationProcess",
    "CorrelationSpreadOption",
    "CorrelationSwap",
    "CovarianceSwap",
    "Curve",
    "Dividend",
    "EverestOption",
    "HimalayaOption",
    "IndexOption",
    "JacobiCorrelation",
    "LocalCorrelation",
    "LocalVol",
    "Market",
    "Observation",
    "OutperformanceOption",
    "ParametricLocalCorrelation",
    "PathGenerator",
    "Payoff",
    "Quanto",
    "RainbowOption",
    "Resolution",
    "Scheme",
    "Step",
    "StochasticLocalCorrelation",
    "StraddleDispersion",
    "TermStructure",
    "VarianceDispersion",
    "VarianceSwap",
    "VolatilitySwap",
    "Wishart",
    "WishartCovariance",
    "WorstOfOption",
    "__version__",
    "calibration",
    "equicorrelation",
    "fourier_price",
    "index_smile",
    "ladder",
    "load_model",
    "nearest_correlation",
    "price",
    "risk",
    "save_model",
    "schemes",
    "testing",
]
