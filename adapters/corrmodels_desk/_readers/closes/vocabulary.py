"""What data libraries, terminals and exchanges call things. Headings are spelt as in ``header.Columns``."""

import functools
import re

from corrmodels_desk._tables.header import NAME as _NAME
from corrmodels_desk._tables.header import plain
from corrmodels_desk._tables.numbers import is_missing

DATE = (
    "date > dates tradedate datetime timestamp > day time "
    "> datadate dlycaldt traddt date1 pricedate pricingdate tradingdate businessdate refdate asofdate datum "
    "> marketdate pdate dtyyyymmdd windowstart tsevent beginsat"
)
ALSO_TICKERS = ("day", "time")
NAME = f"{_NAME} > tic tckrsymb sym tscode scname securityid > isin permno gvkey "
NAME += "> id variable > secid fsymid infocode"

FOR_SPLITS = "forsplits"
"""Stands for a heading that says it is adjusted for splits alone. Such closes are in today's shares."""
ADJUSTED = (
    "adjclose adjustedclose > adjusted closeadj closeadjusted adjcloseprice adjustedcloseprice adjustedclosingprice "
    "adjprice adjustedprice priceadjusted adjcp adjc > otheradjusted > " + FOR_SPLITS
)
CLOSE = (
    "close > closeprice closingprice priceclose trpriceclose trcloseprice officialclose pxofficialclose closelast "
    "clspric schlusskurs > pxlast > price > last lastprice trdprc1 > prc dlyprc prccd > dlyclose pprice"
)
UNADJUSTED = "unadjustedclose unadjclose closeunadj rawclose unadjustedprice > otherunadjusted"
OTHER_FIELDS = (
    "open high low volume vol bid ask mid vwap turnover openint openinterest change return returns marketcap "
    "dividends dividend stocksplits splits capitalgains repaired adjopen adjhigh adjlow adjvolume "
    "openprice highprice lowprice priceopen pricehigh pricelow pxopen pxhigh pxlow pxvolume pxbid pxask pxmid "
    "curmktcap openprc high1 low1 acvoluns count"
)
DATATYPES = {"P": "price", "P#S": "price", "P#T": "price", "UP": "unadjusted price", "VO": "volume"}
"""Datastream's, as in ``ACME(P)``. Any other beside them is left unread."""
LETTERS = {"o": "open", "h": "high", "l": "low", "c": "close", "v": "volume", "vw": "vwap"}
"""A bar's fields, as Polygon, Alpaca and Finnhub abbreviate them. Most are tickers too."""

# Columns of a long table.
FIELD = "field fields datatype attribute attributes variable"
VALUE = "value"
SPLIT_FACTOR = "cfacpr dlycumfacpr ajexdi"
"""CRSP's and Compustat's, which divide the price."""
SIGNED_CLOSE = "prc dlyprc"
"""CRSP marks the middle of bid and ask with a minus, and no price with 0."""
SERIES, ORDINARY_SERIES = "series sctysrs", "EQ"

# Rows of a header, by the label on their left.
NAME_ROWS = "ticker tickers symbol symbols > name names security instrument ric > code mnemonic"
OTHER_ROWS = (
    "currency curr ccy crncy unit units exchange market country sector industry type source isin sedol cusip "
    "start end startdate enddate frequency period"
)
CURRENCIES = (
    "USD EUR GBP GBX JPY CHF CAD AUD NZD HKD SGD CNY CNH INR KRW TWD SEK NOK DKK PLN CZK HUF TRY ILS ZAR ZAC BRL MXN "
    "U$ E £ $ € ¥"
)
TERMINAL_NAME = re.compile(r".+ (Equity|Index|Curncy|Comdty)", re.IGNORECASE)

_NO_PRICE = re.compile(
    r"#n/?a\b.*|\$\$er\b.*|#error|@na|<na>|n\.a|n/?d|\.+|-+|no data.*|not available|(retrieving|requesting).*"
    r"|unable to (collect|resolve).*|the record could not be found.*|access denied.*|\(?invalid identifier\)?",
    re.IGNORECASE,
)
_CAUSES, _PRICE = "(?:splits?|div|dividends?|and|for|fully)*", "(?:close|closing|price|last|px){1,2}"
_ADJUSTMENT = f"(un|non|not)?{_CAUSES}adj(?:usted|ustment)?{_CAUSES}"
_ADJUSTED_PRICE = re.compile(f"{_ADJUSTMENT}{_PRICE}|{_PRICE}{_ADJUSTMENT}")


@functools.lru_cache(maxsize=4096)
def _plain(heading: str) -> str:
    """Without a number such as Alpha Vantage's in ``4. close``. Brackets count if they say that it is adjusted."""
    heading = re.sub(r"^\d\. ", "", heading)
    whole = re.sub(r"[\W_]", "", heading.casefold())
    if said := _ADJUSTED_PRICE.fullmatch(whole):
        if whole in f"{ADJUSTED} {UNADJUSTED}".split():
            return whole
        if any(said.groups()):
            return "otherunadjusted"
        return FOR_SPLITS if "split" in whole and "div" not in whole else "otheradjusted"
    return plain(heading)


def is_gap(text: str) -> bool:
    """Empty, or a terminal's words for no price."""
    return not text[:1].isdigit() and (is_missing(text) or bool(_NO_PRICE.fullmatch(text)))


def rank(heading: str, spellings: str) -> int | None:
    """The place of the heading's tier, best first."""
    return _ranks(spellings).get(_plain(heading))


def among(heading: str, spellings: str) -> bool:
    return rank(heading, spellings) is not None


def is_field(heading: str) -> bool:
    return any(among(heading, spellings) for spellings in (ADJUSTED, CLOSE, UNADJUSTED, OTHER_FIELDS))


@functools.cache
def _ranks(spellings: str) -> dict[str, int]:
    return {word: place for place, tier in enumerate(spellings.split(">")) for word in tier.split()}
