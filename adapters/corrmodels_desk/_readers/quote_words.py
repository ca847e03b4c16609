"""What exchanges, terminals, brokers and research databases call the parts of a quote."""

import re
from typing import NamedTuple

from corrmodels.toolkit import AS_OF
from corrmodels_desk._tables.header import EXPIRY, NAME


def _ranked(headings: str) -> str:
    """Each wins over the next."""
    return " > ".join(headings.split())


# "Vol" does not win over "IV", beside which it is usually the volume.
VOL_HEADINGS = "vol impliedvol impliedvolatility iv ivol implvol impvol volatility sigma blackvol > midvol midiv"
STRIKE = (
    "strike > strikeprice strikes exerciseprice level k > strikepr strkpric strikepx optstrikepx implstrike "
    "strikeprc detailsstrikeprice "
    "> moneyness relativestrike forwardmoneyness fwdmoneyness kf strikeforward spotmoneyness ks strikespot"
)
SETTLEMENTS = (
    "settle settlement settleprice settlementprice settlepr sttlmpric dailysettlemprice dailysettlementprice pxsettle "
    "settl"
)
_EXPIRY_DATES = "exdate expirdate expiredate expirydt expdt xprydt optexpiredt expirdat expirydates expirationday "
_EXPIRY_DATES += "lasttradedateorcontractmonth detailsexpirationdate"
_UNDERLYINGS = "underlyingsymbol underlyingticker tckrsymb actsymbol undlticker optundlticker underlyingassetticker"

AXES = {
    "name": f"{NAME} > {_ranked(_UNDERLYINGS)}",
    "expiry": EXPIRY.replace("> tenor", f"> {_ranked(_EXPIRY_DATES)} > tenor"),
    "strike": STRIKE,
    "as_of": f"{' > '.join(AS_OF)} > datadate",
}
SHARED = AXES | {
    "forward": _ranked("forward fwd forwardprice fwdprice impliedforward impfwd implfwd atmforward future futures"),
    "root": _ranked("root optionroot rootsymbol tradingclass amsettlement"),
    "exercise": _ranked("exercise exercisestyle exercisetype optionstyle optexertyp style detailsexercisestyle"),
}
"""The columns that a call and the put beside it may have in common."""
OWN = {
    "contract": "contractcode",  # given to a column for what it holds
    "type": "type > optiontype opttype callput putcall cp pc cpflag right kind > "
    + _ranked("optiontyp optntp optputcall contracttype putcallindicator putcallind optionright side instrumenttype")
    + " > detailscontracttype",
    "price": "price > optionprice premium > mid midprice mark > midpoint > pxmid",
    "bid": "bid bidprice > "
    + _ranked("bestbid bidpx pxbid bid1545 bideod closebid cfbid bidpx00")
    + " > lastquotebid latestquotebp latestquotebidprice",
    "ask": "ask offer askprice > "
    + _ranked("bestoffer bestask offerprice askpx pxask ask1545 askeod closeask cfask askpx00")
    + " > lastquoteask latestquoteap latestquoteaskprice",
    "close": _ranked(
        f"{SETTLEMENTS} close closeprice closingprice clspric last lastprice ltp lastsale lasttradedprice "
        "lasttradeprice lastpric pxlast latest cfclose cflast dayclose"
    ),
    "volume": "volume > tradedvolume totalvolume contracts > "
    + _ranked("tradevolume volm volu pxvolume ttltradgvol totaltradedvolume tradedcontracts noofcontracts")
    + " > dayvolume",
}
OF_THE_LAST_TRADE = {"price": "bidpx00", "tradedate": "biddate"}
"""Headings that are not of the quote when they stand beside these, as Databento and Tradier have them."""
VOLS = {
    "vol": f"{VOL_HEADINGS} > "
    + _ranked(
        "implvolatility ivm ivmid ivolmid markiv impliedvolatility1545 midimpliedvolatility impliedvolatilitymid "
        "impvolt greeksmidiv"
    ),
    "bid_vol": _ranked("bidvol bidiv ivbid ivb ivolbid bidimpliedvolatility"),
    "ask_vol": _ranked("askvol askiv ivask iva ivolask askimpliedvolatility"),
    "delta": _ranked("delta calldelta putdelta"),
}
BESIDE_A_GRID = (
    "spot spotprice stockprice rate riskfree riskfreerate interestrate div dividend dividends divyield dividendyield "
)
BESIDE_A_GRID += "impdvd impyld impldvd implyld yield repo borrow discount discountfactor df "
BESIDE_A_GRID += "atmvol atmiv currency source remarks comment comments note notes"
"""Headings that a grid can do without."""

KINDS = dict.fromkeys(["call", "calls", "c", "ce"], "call") | dict.fromkeys(["put", "puts", "p", "pe"], "put")
STYLES = dict.fromkeys(["a", "american"], "american") | dict.fromkeys(["e", "european"], "european")
NO_KIND = ("", "-", "xx", "ff", "f", "fut", "future", "futures")
NO_VALUE = ("<empty>", "#N/A", "-99.99")
"""How a cell without one may start."""
ROOT_ENDING = re.compile(r"(w|\d|(?<=\w{3})pm?)?(-\w+)?", re.IGNORECASE)
"""What a weekly, adjusted or afternoon root, or one exchange's, adds to its underlying's name."""

_CODES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        # TD Ameritrade's, as in ACME_062130C95, with the month first
        r"(?P<root>[A-Z][A-Z.]{0,5}\d?)_(?P<m>0\d|1[0-2])(?P<d>\d\d)(?P<y>\d\d)"
        r"(?P<kind>[CP])(?P<strike>[\d.]{1,7})",
        # The OCC's, as in ACME300621C00095000 or .ACME300621C95
        r"(?:O:|[-.])?(?P<root>[A-Z][A-Z.]{0,5}\d?)[ _]?"
        r"(?P<y>\d\d)(?P<m>\d\d)(?P<d>\d\d)(?P<kind>[CP])(?P<strike>[\d.]+)",
        # Bloomberg's, as in ACME US 06/21/30 C95 Equity
        r"(?P<root>\S+)(?: [A-Z]{2})? (?P<m>\d\d?)/(?P<d>\d\d?)/(?P<y>\d\d) (?P<kind>[CP])(?P<strike>[\d.]+)(?: \w+)?",
        # Schwab's, as in ACME 06/21/2030 95.00 C
        r"(?P<root>\S+) (?P<m>\d\d)/(?P<d>\d\d)/20(?P<y>\d\d) (?P<strike>[\d.]+) (?P<kind>[CP])",
        # Barchart's, as in ACME|20300621|95.00C
        r"\$?(?P<root>[^|]+)\|20(?P<y>\d\d)(?P<m>\d\d)(?P<d>\d\d)\|(?P<strike>[\d.]+)(?P<at>W?)(?P<kind>[CP])",
        # Refinitiv's, as in ACMEF213009500.U, whose letter is the month and the kind
        r"(?P<root>[A-Z]+)(?P<letter>(?-i:[A-X]))(?P<d>\d\d)(?P<y>\d\d)(?P<strike>\d{3})(?P<cents>\d\d)\.U",
        # Cboe's older one, as in 30 Jun 95.00 (ACME3021F95-E), whose letter is the month and the kind
        r"\d\d \w{3} (?P<strike>[\d.]+) \((?P<root>[A-Z]+\d?)"
        r"(?P<y>\d\d)(?P<d>\d\d)(?P<letter>[A-X])[\d.]+(?P<at>-\w)?\)",
    )
]


class Contract(NamedTuple):
    root: str
    expiry: str
    type: str
    strike: str


def contract(code: str) -> Contract | None:
    """What an option's code says."""
    found = next(filter(None, (pattern.fullmatch(code) for pattern in _CODES)), None)
    if found is None:
        return None
    parts = found.groupdict("")
    if "letter" in parts:
        is_put, month = divmod(ord(parts["letter"].upper()) - ord("A"), 12)
        parts |= {"kind": "cp"[is_put], "m": str(month + 1)}
    strike = (
        f"{parts['strike'][:5]}.{parts['strike'][5:]}" if re.fullmatch(r"\d{8}", parts["strike"]) else parts["strike"]
    )
    strike += f".{parts['cents']}" if "cents" in parts else ""
    expiry = f"20{parts['y']}-{parts['m']:0>2}-{parts['d']:0>2}"
    return Contract(parts["root"] + parts.get("at", ""), expiry, KINDS[parts["kind"].lower()], strike)
