"""Multi-asset equity derivatives under stochastic and local correlation."""

from corrmodels import calibration, schemes, testing
from corrmodels._errors import CorrModelsError, CorrModelsWarning
from corrmodels._registry import register
from corrmodels._saved_models import load_model, save_model
from corrmodels._version import __version__
from corrmodels.engine.generator import PathGenerator
from corrmodels.engine.grid import Resolution
from corrmodels.greeks.ladder import ladder
from corrmodels.greeks.risk import risk
from corrmodels.market.asset import Asset, Dividend, Quanto
from corrmodels.market.correlation import equicorrelation, nearest_correlation
from corrmodels.market.curve import Curve
from corrmodels.market.heston import Heston
from corrmodels.market.local_vol import LocalVol
from corrmodels.market.market import Market
from corrmodels.market.term_structure import TermStructure
from corrmodels.models.shapes.equicorrelation import EquicorrelationProcess
from corrmodels.models.shapes.regimes import RegimeProcess
from corrmodels.payoffs import (
    AsianBasketOption,
    Autocallable,
    BarrierBasketOption,
    BasketOption,
    BermudanBasketOption,
    BestOfOption,
    CliquetOption,
    CorrelationOption,
    CorrelationSpreadOption,
    CorrelationSwap,
    CovarianceSwap,
    EverestOption,
    HimalayaOption,
    IndexOption,
    LookbackOption,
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
from corrmodels.pricing.cash_flows import cash_flows
from corrmodels.pricing.fourier import fourier_price
from corrmodels.pricing.price import price
from corrmodels.pricing.smile import index_smile
from corrmodels.pricing.solve import solve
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
    "CliquetOption",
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
    "EquicorrelationProcess",
    "EverestOption",
    "Heston",
    "HimalayaOption",
    "IndexOption",
    "JacobiCorrelation",
    "LocalCorrelation",
    "LocalVol",
    "LookbackOption",
    "Market",
    "Observation",
    "OutperformanceOption",
    "ParametricLocalCorrelation",
    "PathGenerator",
    "Payoff",
    "Quanto",
    "RainbowOption",
    "RegimeProcess",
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
    "cash_flows",
    "equicorrelation",
    "fourier_price",
    "index_smile",
    "ladder",
    "load_model",
    "nearest_correlation",
    "price",
    "register",
    "risk",
    "save_model",
    "schemes",
    "solve",
    "testing",
]
