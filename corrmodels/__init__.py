"""Multi-asset equity derivatives under stochastic and local correlation."""

from corrmodels import schemes
from corrmodels._errors import CorrModelsError, CorrModelsWarning
from corrmodels._version import __version__
from corrmodels.market.asset import Asset, Dividend, Quanto
from corrmodels.market.correlation import equicorrelation, nearest_correlation
from corrmodels.market.curve import Curve
from corrmodels.market.local_vol import LocalVol
from corrmodels.market.market import Market
from corrmodels.payoffs import *
from corrmodels.pricing.ladder import ladder
from corrmodels.pricing.price import price
from corrmodels.pricing.risk import risk
from corrmodels.pricing.smile import index_smile
from corrmodels.processes import *
from corrmodels.schemes import Scheme, Step
from corrmodels.simulation.generator import PathGenerator
from corrmodels.simulation.grid import Resolution

import importlib as _importlib
import pkgutil as _pkgutil

for _module in _pkgutil.iter_modules(__path__):
    if _module.name.startswith("_public_"):
        _exports = _importlib.import_module(f"corrmodels.{_module.name}")
        globals().update({_name: getattr(_exports, _name) for _name in _exports.__all__})
