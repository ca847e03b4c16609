"""Multi-asset equity derivatives under stochastic and local correlation."""

from corrmodels._errors import CorrModelsError, CorrModelsWarning
from corrmodels._version import __version__
from corrmodels.market.asset import Asset, Dividend, Quanto
from corrmodels.market.correlation import equicorrelation, nearest_correlation
from corrmodels.market.curve import Curve
from corrmodels.market.local_vol import LocalVol
from corrmodels.market.market import Market
