"""An instrument that behaves as QuantLib's do."""

import inspect
from typing import Any

import numpy as np
import QuantLib as ql
import xarray as xr

from corrmodels import (
    ConstantCorrelation,
    CorrelationProcess,
    CorrModelsError,
    Market,
    PathGenerator,
    Payoff,
    Scheme,
    equicorrelation,
    price,
)
from corrmodels.toolkit import DAYS_PER_YEAR, SAME_TIME, increasing_times, number, one_of, resolve_seed
from corrmodels_quantlib._live import LiveMarket
from corrmodels_quantlib._market import naming

_PRICE_OPTIONS = list(inspect.signature(price).parameters)[4:]


class Instrument:
    """A payoff that reprices, when asked, if a quote, a curve or the evaluation date has moved.

    ``market`` is a ``LiveMarket``, or QuantLib processes by name, which are then read up to the payoff's last
    date. ``correlation`` is a ``CorrelationProcess``; a matrix; a number or a QuantLib quote, for every pair;
    or a function from the current ``Market`` to one of these, such as a calibration. ``options`` go to
    ``corrmodels.price``. Every valuation uses the one ``seed``, so differences in value carry little noise.
    """

    def __init__(
        self,
        payoff: Payoff,
        market: Any,
        correlation: Any,
        n_paths: int = 100_000,
        seed: int | None = 1,
        *,
        scheme: Scheme | None = None,
        dt: float | None = None,
        **options: Any,
    ) -> None:
        self.payoff = payoff
        if isinstance(market, Market):
            raise CorrModelsError("a Market is a copy, and follows no quotes; give a LiveMarket, or the processes")
        for name in options:
            one_of(name, "an option of Instrument (those of the market go to LiveMarket)", _PRICE_OPTIONS)
        self._correlation, self._stepping = correlation, (scheme, dt)
        self._owns_market = not isinstance(market, LiveMarket)
        self._live: LiveMarket = LiveMarket(market) if self._owns_market else market
        self._options = {"n_paths": n_paths, "seed": resolve_seed(seed), **options}
        self._given: tuple[Market, Any] | None = None
        self._built: tuple[PathGenerator, float | None] | None = None
        self._result: xr.Dataset | None = None

    @property
    def payoff(self) -> Payoff:
        """Assign another to amend the trade, as when it gains a fixing."""
        return self._payoff

    @payoff.setter
    def payoff(self, payoff: Payoff) -> None:
        if not isinstance(payoff, Payoff):
            raise CorrModelsError(
                f"payoff must be a corrmodels payoff, not {type(payoff).__name__}; "
                "convert QuantLib's with corrmodels_quantlib.payoff"
            )
        self._payoff, self._result = payoff, None

    def NPV(self) -> float:
        """The price; as in QuantLib, 0 once the trade has expired."""
        return 0.0 if self.isExpired() else float(self.result().price)

    def errorEstimate(self) -> float:
        """The standard error of ``NPV``."""
        return 0.0 if self.isExpired() else float(self.result().stderr)

    def isExpired(self) -> bool:
        """Whether its last payment falls on or before the evaluation date."""
        return self._last_times()[1] <= SAME_TIME

    def recalculate(self) -> None:
        """Read the market and price again, after a change of which QuantLib gives no notice."""
        self._live.refresh()
        self.NPV()

    def result(self) -> xr.Dataset:
        """The Dataset from ``corrmodels.price``, whose attributes record the run."""
        generator = self.generator()
        if self._result is None:
            self._result = price(self._payoff, generator, **self._options)
        return self._result.copy(deep=True)

    def generator(self) -> PathGenerator:
        """The current market and process, for ``corrmodels.risk`` and the like."""
        if self._owns_market:
            market = self._live.read_to(max(self._last_times()[0], 1 / DAYS_PER_YEAR))
        else:
            market = self._live.current()
        if self._given is None or self._given[0] is not market:
            given = self._correlation
            self._given, self._built = (market, given(market) if callable(given) else given), None
        correlation = self._given[1]
        quote = _quoted(correlation)
        if self._built is None or self._built[1] != quote:
            if quote is not None:
                correlation = equicorrelation(market.dim, quote)
            if not isinstance(correlation, CorrelationProcess):
                correlation = ConstantCorrelation(correlation)
            self._built, self._result = (PathGenerator(market, correlation, *self._stepping), quote), None
        return self._built[0]

    def _last_times(self) -> tuple[float, float]:
        """The last observation and payment. They need the names and the date, and no market data."""
        today, payoff = ql.Settings.instance().evaluationDate, self._payoff
        market = Market.flat(1.0, 0.0, names=self._live.names, date=today)
        try:
            times = increasing_times(payoff.dates(market), market.date, "the payoff's dates")
        except CorrModelsError:  # a trade that starts today has no dates once its maturity has passed
            times = np.array([market.time(getattr(payoff, "maturity", 1.0), "maturity")])
            if times[0] > 0 or payoff.payment_times(market, times)[0] > 0:
                raise
        return float(times[-1]), float(payoff.payment_times(market, times)[-1])


def _quoted(correlation: Any) -> float | None:
    """The correlation of every pair, if that is what was given."""
    if isinstance(correlation, ql.Quote | ql.QuoteHandle):
        with naming("the quote for correlation"):
            return correlation.value()
    return number(correlation, "correlation") if np.isscalar(correlation) else None
