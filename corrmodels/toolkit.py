"""What an adapter needs beside the main names: checks with the library's messages, dates, vols and safe writing.

``Array``, ``Names``, ``Progress`` and ``Time`` are types. ``DAYS_PER_YEAR``, ``SAME_TIME``, ``MAX_ASSETS``,
``MAX_VOL`` and ``MAX_YEARS`` are conventions and limits, and ``AS_OF`` holds the headings of a quote's date.
``HOW_TO_REGISTER`` ends the error for an unknown class.
"""

from corrmodels._checks import Array, flag, listing, number, one_of, whole_number
from corrmodels._errors import import_extra, warn
from corrmodels._files import atomic_path
from corrmodels._labels import Names, pair_positions, per_asset, unique_names
from corrmodels._limits import MAX_ASSETS
from corrmodels._registry import HOW_TO_REGISTER, plugin_file, registered
from corrmodels.calibration.days import AS_OF, check_one_day
from corrmodels.calibration.horizon import MAX_YEARS
from corrmodels.engine.execution import Progress
from corrmodels.engine.grid import increasing_times
from corrmodels.engine.seeds import resolve_seed
from corrmodels.market.asset import has_vols, timed_dividends
from corrmodels.market.correlation import checked_correlation
from corrmodels.market.days import DayGrid
from corrmodels.market.dividends import with_dividend_notes, with_forwards
from corrmodels.market.dupire import implied_vols
from corrmodels.market.explicit_vols import VolFunction
from corrmodels.market.jumps import jump_notes
from corrmodels.market.local_vol import MAX_VOL
from corrmodels.market.market import NominalLevel, basis_notes
from corrmodels.market.stamps import trading_days
from corrmodels.market.times import DAYS_PER_YEAR, SAME_TIME, Time, as_date, year_fraction
from corrmodels.market.vol_reading import Remarks, with_vols
from corrmodels.payoffs.terms import assets_of, weighted_sum
from corrmodels.pricing.today import reads_index

__all__ = [
    "AS_OF",
    "DAYS_PER_YEAR",
    "HOW_TO_REGISTER",
    "MAX_ASSETS",
    "MAX_VOL",
    "MAX_YEARS",
    "SAME_TIME",
    "Array",
    "DayGrid",
    "Names",
    "NominalLevel",
    "Progress",
    "Remarks",
    "Time",
    "VolFunction",
    "as_date",
    "assets_of",
    "atomic_path",
    "basis_notes",
    "check_one_day",
    "checked_correlation",
    "flag",
    "has_vols",
    "implied_vols",
    "import_extra",
    "increasing_times",
    "jump_notes",
    "listing",
    "number",
    "one_of",
    "pair_positions",
    "per_asset",
    "plugin_file",
    "reads_index",
    "registered",
    "resolve_seed",
    "timed_dividends",
    "trading_days",
    "unique_names",
    "warn",
    "weighted_sum",
    "whole_number",
    "with_dividend_notes",
    "with_forwards",
    "with_vols",
    "year_fraction",
]
