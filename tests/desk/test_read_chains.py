"""One invented chain, laid out as exchanges, terminals, brokers and databases do."""

import datetime

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import corrmodels as cm
import corrmodels_desk as desk
from corrmodels.market import black
from tests.calibration.test_american import TWO, chain, largest_miss

TODAY, JUNE, DECEMBER = (datetime.date(2030, *day) for day in [(3, 18), (6, 21), (12, 20)])
STRIKES = np.arange(85.0, 116, 5)


def smile(strike):
    return 0.25 - 0.15 * np.log(strike / 100)


def forward(day):
    return 100 * np.exp(0.03 * (day - TODAY).days / 365)


class Option:
    def __init__(self, day, strike, kind):
        t, moneyness = (day - TODAY).days / 365, strike / forward(day)
        intrinsic = max((1 - moneyness) * (1 if kind == "call" else -1), 0)
        self.day, self.k, self.kind, self.letter, self.iv = day, strike, kind, kind[0].upper(), round(smile(strike), 5)
        self.mid = round(100 * float(black.time_value(moneyness, smile(strike), t) + intrinsic), 3)
        self.market, self.stale = f"{self.mid - 0.02:.3f},{self.mid + 0.02:.3f}", round(1.2 * self.mid, 2)
        self.code = f"ACME{day:%y%m%d}{self.letter}{1000 * strike:08.0f}"


def beside(header, line, days=(JUNE, DECEMBER), title=""):
    """``line`` is a format for a call ``c`` and a put ``p``, and ``title`` one for each ``day``."""
    lines = [header]
    for day in days:
        lines += [title.format(day=day)] if title else []
        lines += [line.format(c=Option(day, k, "call"), p=Option(day, k, "put")) for k in STRIKES]
    return "\n".join(lines) + "\n"


def long(header, line, **terms):
    return beside(header, f"{line.replace('{o.', '{c.')}\n{line.replace('{o.', '{p.')}", **terms)


PRICES = {
    "cboe": beside(
        '\nACME Corp,Last: 100,Change: 0.2\n"Date: March 18, 2030 at 4:15 PM EDT",Bid: 99.9,Ask: 100.1,Volume: 9\n'
        "Expiration Date,Calls,Last Sale,Bid,Ask,Volume,IV,Delta,Strike,Puts,Last Sale,Bid,Ask,Volume,IV,Delta",
        "{c.day:%a %b %d %Y},{c.code},{c.stale},{c.market},0,{c.iv},0.5,"
        "{c.k},{p.code},{p.stale},{p.market},7,{p.iv},-0.5",
    ),
    "cboe with codes only": beside(
        "ACME (ACME CORP),100.00,-0.27,\nMar 18 2030 @ 19:06 ET,Bid,99.9,Ask,100.1,Size,1x2,Vol,3382,\n"
        "Calls,Last Sale,Bid,Ask,Vol,Puts,Last Sale,Bid,Ask,Vol,",
        "30 Dec {c.k:.2f} (ACME3020L{c.k:g}),0.0,{c.market},0,30 Dec {c.k:.2f} (ACME3020X{c.k:g}),0.0,{p.market},3,",
        [DECEMBER],
    ),
    "cboe's shop": long(
        "underlying_symbol,quote_date,root,expiration,strike,option_type,close,trade_volume,bid_1545,ask_1545,bid_eod",
        "ACME,2030-03-18,ACMEW,{o.day},{o.k},{o.letter},{o.stale},0,{o.market},1",
    ),
    "nasdaq": beside(
        "Calls,,,,,Puts\nExp. Date,Last,Bid,Ask,Strike,Last,Bid,Ask",
        "{c.day:%b %d},--,{c.market},{c.k},{p.stale},{p.market}",
        title='"{day:%B %d, %Y}"',
    ),
    "nse page": beside(
        "Expiry: 20-Dec-2030\nCALLS,,PUTS\n,OI,VOLUME,IV,LTP,BID QTY,BID,ASK,STRIKE,BID QTY,BID,ASK,LTP,IV,VOLUME,OI,",
        ',"1,200",-,{c.iv:.2%},{c.stale},65,{c.market},{c.k:.2f},65,{p.market},-,{p.iv:.2%},"2,54,729",-,',
        [DECEMBER],
    ),
    "nse end of day": long(
        "TradDt,BizDt,FinInstrmTp,TckrSymb,XpryDt,StrkPric,OptnTp,ClsPric,LastPric,SttlmPric,TtlTradgVol\n"
        "2030-03-18,2030-03-18,STF,ACME,2030-06-21,,,100.8,100.8,100.8,50",
        "2030-03-18,2030-03-18,STO,ACME,{o.day},{o.k},{o.letter}E,{o.mid},{o.stale},{o.mid},9\n"
        "2030-03-18,2030-03-18,STO,OTHER,{o.day},{o.k},{o.letter}E,1,1,1,9",
    ),
    "nse's older end of day": long(
        "INSTRUMENT,SYMBOL,EXPIRY_DT,STRIKE_PR,OPTION_TYP,CLOSE,SETTLE_PR,CONTRACTS,\nFUTSTK,ACME,21-Jun-2030,0,XX,1,1,5,",
        "OPTSTK,ACME,{o.day:%d-%b-%Y},{o.k},{o.letter}E,{o.mid},{o.mid},9,",
    ),
    "yfinance": long(
        ",contractSymbol,lastTradeDate,strike,lastPrice,bid,ask,volume,impliedVolatility",
        "0,{o.code},2030-03-11 14:42:20+00:00,{o.k},{o.stale},{o.market},,{o.iv}",
    ),
    "yfinance after hours": long("contractSymbol,strike,lastPrice,bid,ask", "{o.code},{o.k},{o.mid},0,0"),
    "optionmetrics": long(
        "secid,date,symbol,exdate,last_date,cp_flag,strike_price,best_bid,best_offer,volume,impl_volatility,ticker,"
        "exercise_style",
        "7,20300318,ACME {o.day:%y%m%d}{o.letter}{o.k:g}000,{o.day:%Y%m%d},20300311,{o.letter},{o.k:g}000,{o.market},0,"
        "{o.iv},ACME,E",
    ),
    "orats": beside(
        "ticker,cOpra,pOpra,stkPx,expirDate,yte,strike,cVolu,pVolu,cBidPx,cAskPx,pBidPx,pAskPx,cMidIv,pMidIv,delta,trade_date",
        "ACME,{c.code},{p.code},100,{c.day:%m/%d/%Y},0.3,{c.k},0,4,{c.market},{p.market},{c.iv},{p.iv},0.5,3/18/2030",
    ),
    "brackets": beside(
        "[QUOTE_DATE], [UNDERLYING_LAST], [EXPIRE_DATE], [DTE], [C_IV], [C_BID], [C_ASK], "
        "[STRIKE], [P_BID], [P_ASK], [P_IV]",
        "2030-03-18, 100, {c.day}, 95, {c.iv}, {c.market}, {c.k}, {p.market}, {p.iv}",
    ),
    "bloomberg monitor": beside(
        "Calls,,,,,,Puts\nStrike,Ticker,Bid,Ask,IVM,Volm,Strike,Ticker,Bid,Ask,IVM,Volm",
        "{c.k},ACME {c.day:%m/%d/%y} C{c.k:g},{c.market},{c.iv:.3%},0,"
        "{c.k},ACME {c.day:%m/%d/%y} P{c.k:g},{p.market},{p.iv:.3%},2",
        title="{day:%d-%b-%y} (95d); CSize 100; R 3.00",
    ),
    "bloomberg fields": long(
        "Security,PX_BID,PX_ASK,PX_LAST", "ACME US {o.day:%m/%d/%y} {o.letter}{o.k:g} Equity,{o.market},1"
    ),
    "eurex": "".join(
        beside(
            f"{kind}s\nStrike price,Last price,Daily settlem. price,Traded contracts",
            f"{{c.k}},{{{kind[0]}.stale}},{{{kind[0]}.mid}},5",
            [DECEMBER],
        )
        + "Total,,,35\n"
        for kind in ("call", "put")
    ).replace("calls", "Expiry 2030-12-20\ncalls"),
    "a broker's": beside(
        "UNDERLYING\nLAST,BID,ASK,Volume\n100,99.9,100.1,5000\n21 JUN 30 (95) 100\n"
        ",,Volume,BID,ASK,Exp,Strike,BID,ASK,Volume,,",
        ",,<empty>,{c.market},{c.day:%d %b %y},{c.k},{p.market},4,,",
        title="{day:%d %b %y}  (95)  100 (Weeklys)",
    ),
    "the underlying's price and a footer": long(
        "Symbol,Price~,Exp Date,Type,Strike,Moneyness,Bid,Ask,Vol",
        "ACME,100,{o.day},{o.kind},{o.k},+5.00%,{o.market},0",
    )
    + '"Downloaded as of 03-18-2030 04:15pm CDT"\n',
    "puts first, by pandas": beside("Expiry,Strike,Bid,Ask,Bid.1,Ask.1", "{c.day},{c.k},{p.market},{c.market}"),
    "a column for each kind": beside("Expiry,Strike,Call,Put", "{c.day},{c.k},{c.mid},{p.mid}"),
    "type beside option type": long("symbol,type,option_type,price,bid,ask", "{o.code},option,{o.kind},{o.mid},1,2"),
    "kinds in brackets": beside("Expiry,Strike,Mid (call),Mid (put)", "{c.day},{c.k},{c.mid},{p.mid}"),
    "flattened from json": beside(
        "strikePrice,expiryDate,CE.strikePrice,CE.bidprice,CE.askPrice,PE.strikePrice,PE.bidprice,PE.askPrice",
        "{c.k},{c.day},{c.k},{c.market},{p.k},{p.market}",
    ),
    "codes and prices alone": long("symbol,price", "{o.code},{o.mid}"),
    "codes as an index": long(",Strike,Bid,Ask", "{o.code},{o.k},{o.market}"),
    "polygon": long(
        "day.close,day.volume,details.contract_type,details.expiration_date,details.strike_price,last_quote.bid,"
        "last_quote.ask,underlying_asset.price,underlying_asset.ticker",
        "{o.stale},3,{o.kind},{o.day},{o.k},{o.market},100,ACME",
    ),
    "databento": long("rtype,side,price,size,bid_px_00,ask_px_00,symbol", "193,N,{o.stale},1,{o.market},{o.code}"),
    "tradier": long("symbol,bid,ask,trade_date,bid_date", "{o.code},{o.market},0,1900094400000"),
    "theta data": long(
        "root,expiration,strike,right,ms_of_day,bid,ask",
        "ACME,{o.day:%Y%m%d},{o.k:g}000,{o.letter},57600000,{o.market}",
    ),
    "barchart": long("Symbol,Bid,Ask,Time", "ACME|{o.day:%Y%m%d}|{o.k:.2f}{o.letter},{o.market},03/15/2030"),
    "settlements alone": beside("Settl.,Bid,Ask,Strike,Bid,Ask,Settl.,Expiry", "{c.mid},-,-,{c.k},-,-,{p.mid},{c.day}"),
    "fields in brackets": long(
        "Expiry,Strike,Type,Price (last),Price (bid),Price (ask)", "{o.day} (w),{o.k},{o.kind},{o.stale},{o.market}"
    ),
    "pivoted by pandas": beside(
        ",,last,last,mid,mid\ntype,,call,put,call,put\nexpiry,strike,,,,",
        "{c.day},{c.k},{c.stale},{p.stale},{c.mid},{p.mid}",
    ),
    "roots as tickers": long(
        "ticker,expiry,strike,type,bid,ask,volume",
        "ACME,{o.day},{o.k},{o.kind},{o.market},50\nACMEW,{o.day},{o.k},{o.kind},1,90,2",
    ),
}
PRICES["in capitals"] = PRICES["orats"].upper()
PRICES["with totals"] = PRICES["nasdaq"] + "Total,,90,91,1400,80,70,71\n"
WITH_VOLS = ["cboe", "nse page", "yfinance", "optionmetrics", "orats", "brackets", "bloomberg monitor"]


@pytest.fixture
def market_of(write):
    def market_of(text, table="option_prices.csv", **terms):
        write("date = 2030-03-18\nrate = 0.03\n", "market.toml")
        write("name,spot,weight\nACME,100,1\n", "assets.csv")
        return desk.read_market(write(text, table).parent, **terms)

    return market_of


@pytest.mark.parametrize("layout", PRICES)
def test_every_layout_gives_the_smile(market_of, layout):
    market = market_of(PRICES[layout])
    assert any("such as futures" in note for note in market.notes) == ("end of day" in layout)
    fit = market.assets[0].surface
    last = fit.quotes[fit.quotes.expiry == DECEMBER].sort_values("strike")
    assert list(last.strike) == list(STRIKES)
    assert list(last.type) == ["put"] * 4 + ["call"] * 3
    np.testing.assert_allclose(fit.quotes.vol, smile(fit.quotes.strike), atol=1e-4)


@pytest.mark.parametrize("layout", WITH_VOLS)
def test_a_chain_s_own_vols(write, layout):
    read = desk.read_vols(write(PRICES[layout]))
    assert read.groupby(["expiry", "type"]).size()[DECEMBER].to_dict() == {"call": 7, "put": 7}
    np.testing.assert_allclose(read.vol, smile(read.strike), atol=1e-4)


@pytest.mark.parametrize(
    ("layout", "note"),
    [
        ("cboe", "midway between 'Bid' and 'Ask', and not from 'Last Sale'"),
        ("yfinance after hours", "for 28 options without both, from 'lastPrice'"),
        ("nse end of day", "from the column 'SttlmPric', and not 'ClsPric', 'LastPric'"),
        ("nse end of day", "the quotes of 'OTHER' were not read"),
        ("optionmetrics", "'strike_price' is in thousandths"),
        ("the underlying's price and a footer", "'Vol' holds whole numbers beside prices, so it is the volume"),
    ],
)
def test_the_notes_say_what_was_chosen(market_of, layout, note):
    assert note in " ".join(market_of(PRICES[layout]).notes)


@pytest.mark.parametrize(
    "code",
    ["ACME_101130P95.5", "ACME_301011P95.5", "ACME 10/11/2030 95.50 P", "ACMEV113009550.U", "O:ACME301011P00095500"],
)
def test_a_code_and_a_vol_are_enough(write, code):
    read = desk.read_vols(write(f"option,iv\n{code},0.3"))
    assert read[["expiry", "strike", "type"]].to_numpy().tolist() == [[datetime.date(2030, 10, 11), 95.5, "put"]]


def test_a_last_price_beside_an_unread_market_gives_a_warning(market_of):
    with pytest.warns(cm.CorrModelsWarning, match="if 'NBBO bid' and 'NBBO ask' are quotes, set columns.bid"):
        market_of(long("symbol,last,bid size,NBBO bid,NBBO ask", "{o.code},{o.mid},5,{o.market}"))


def test_an_expiry_comes_from_the_file_s_name_or_a_setting(write):
    text = PRICES["nse page"].split("\n", 1)[1]
    with pytest.raises(cm.CorrModelsError, match=r"no column 'expiry'.* set expiry ="):
        desk.read_vols(write(text))
    assert set(desk.read_vols(write(text), expiry=DECEMBER).expiry) == {DECEMBER}
    assert set(desk.read_vols(write(text, "option-chain-ED-ACME-20-Dec-2030.csv")).expiry) == {DECEMBER}


def test_vol_beside_prices_is_a_volume_only_if_it_counts(write):
    with pytest.raises(cm.CorrModelsError, match="so it is the volume"):
        desk.read_vols(write(long("expiry,strike,type,Last,Vol", "{o.day},{o.k},{o.kind},{o.mid},40")))
    both = desk.read_vols(write(long("expiry,strike,type,Last,Vol,IV", "{o.day},{o.k},{o.kind},{o.mid},40,0.3")))
    assert (set(both.vol), set(both.volume)) == ({0.3}, {40})
    one = desk.read_vols(write(long("expiry,strike,type,Last,Vol", "{o.day},{o.k},{o.kind},{o.mid},24.5")))
    assert set(one.vol) == {0.245}


def test_sides_that_nothing_tells_apart_are_refused(write):
    with pytest.raises(cm.CorrModelsError, match="could both be the column vol"):
        desk.read_vols(write(beside("expiry,IV,strike,IV", "{c.day},{c.iv},{c.k},{p.iv}")))


def test_headings_that_the_prices_belie_are_refused(market_of):
    with pytest.raises(cm.CorrModelsError, match="headed as calls, but are those of puts"):
        market_of("Calls,,,,Puts\n" + PRICES["puts first, by pandas"])


def test_a_vendor_s_surface_by_delta_takes_its_own_strikes(write):
    text = "ticker,date,days,delta,impl_volatility,impl_strike,cp_flag\nA,2030-03-18,73,-25,0.3,91.5,P\n"
    read = desk.read_vols(write(text + "A,2030-03-18,10,-25,-99.99,-99.99,P"))
    assert read[["expiry", "strike", "vol"]].to_numpy().tolist() == [[0.2, 91.5, 0.3]]


def test_a_strike_with_its_letter_is_no_delta(write):
    assert desk.read_vols(write("expiry,strike,type,iv\n1Y,45.00C,Call,0.3")).strike.item() == 45
    with pytest.raises(cm.CorrModelsError, match="'45C' is not a number"):
        desk.read_vols(write("expiry,strike,iv\n1Y,45C,0.3"))


def test_risk_reversals_are_refused_by_name(write):
    with pytest.raises(cm.CorrModelsError, match="'25D RR' is a spread of vols"):
        desk.read_vols(write("Tenor,ATM,25D RR,25D BF\n1Y,25,-3,0.5"))


GRIDS = {
    "forwards down": "Expiry,Fwd,90%,100%,110%\n2030-06-21,97,26,25,24\n2030-12-20,96,26,25,24",
    "forwards last": "Expiry,90%,100%,110%,Forward,Rate\n2030-06-21,26,25,24,97,3\n2030-12-20,26,25,24,96,3",
    "forwards across": "K,2030-06-21,2030-12-20\nForward,97,96\n90%,26,26\n100%,25,25\n110%,24,24",
    "a terminal's": "Expiry,Exp Date,ImpFwd,90.0%,100.0%,110.0%\n,,,90,100,110\n"
    "3M,21 Jun 2030,97,26,25,24\n9M,20 Dec 2030,96,26,25,24",
}


@pytest.mark.parametrize("layout", GRIDS)
def test_a_grid_s_forwards_are_used(market_of, layout):
    basis = "absolute" if layout == "a terminal's" else "spot"
    asset = market_of(GRIDS[layout], "implied_vols.csv", implied_vols={"strikes": basis}).assets[0]
    np.testing.assert_allclose(asset.forward(np.array([95, 277]) / 365), [97, 96])
    np.testing.assert_allclose(asset.surface.implied_vol(277 / 365, np.array([90, 110]) / 96), [0.26, 0.24], atol=3e-4)


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("Tenor,10DP,25DP,ATM,25DC\n2Y,30,27,25,24", {}),
        (",2Y\n10 Delta Put,30\n25 Delta Put,27\nATM,25\n25 Delta Call,24", {}),
        ("tenor\\delta,-0.1,-0.25,ATM,0.25\n2Y,30,27,25,24", {}),
        ("tenor\\put delta,10,25,ATM,75\n2Y,30,27,25,24", {}),
        ("tenor,90D,75D,ATM,25D\n2Y,30,27,25,24", {"strikes": "call delta"}),
        ("ticker,tenor,vol100,vol90,vol75,ATM,vol25,vol0,slope\nA,2Y,40,30,27,25,24,26,1.5", {}),
        ("days,delta,cp_flag,impl_volatility\n730,-10,P,.3\n730,25,P,.27\n730,ATM,,.25\n730,25,C,.24", {}),
    ],
)
def test_deltas_become_the_strikes_that_have_them(write, text, settings):
    read = desk.read_vols(write(text), **settings)
    deviation = read.vol * 2**0.5
    deltas = ndtr(deviation / 2 - np.log(read.moneyness) / deviation)
    np.testing.assert_allclose(deltas, [0.9, 0.75, ndtr(0.125 * 2**0.5), 0.25])


@pytest.mark.parametrize(
    "terms", ['exercise = "american"\nforwards = "implied"', '[option_prices]\nexercise = "American"']
)
def test_a_folder_of_american_members_and_a_european_index(write, terms):
    member, index = chain(TWO, 0.0, 0.15), chain((), 0.0, 0.15)
    quotes = pd.concat([member.assign(name="A"), index.assign(name="I", price=index.european)])
    write(f'date = 2030-01-02\nrate = 0.06\nindex = "I"\n{terms}', "market.toml")
    write("name,spot,weight\nA,100,1\nI,100,", "assets.csv")
    write("name,days,cash\nA,90,2.0\nA,270,3.0", "dividends.csv")
    market = desk.read_market(write(quotes.to_csv(index=False), "option_prices.csv").parent)
    assert "the prices of 'A' were read as American, and those of the index I as European" in market.notes
    for asset in (market.assets[0], market.index):
        asset.surface.quotes["european"] = quotes.european.to_numpy()[asset.surface.quotes.index - 2]
        assert largest_miss(asset.surface) < 1e-3


@pytest.mark.parametrize(
    ("name", "date", "spot"),
    [("aapl_semicolon_2025-04-17.csv", "2025-04-17", 196.98), ("yahoo_aapl_chain_2025-03.csv", "2025-03-10", 227.48)],
)
@pytest.mark.filterwarnings(r"ignore:the vols of AAPL at 2\.\d+ years may be off by 0\.3 ")
def test_real_american_calls_and_puts_agree_near_the_money(shared, name, date, spot):
    quotes = desk.read_vols(shared / "data" / "as-saved" / name)
    terms = {"exercise": "american", "forwards": "implied"}
    fit = cm.calibration.fit_surface(quotes, name="AAPL", spot=spot, rate=0.043, date=date, **terms)
    near = pd.concat([fit.quotes, fit.dropped]).query("abs(log(moneyness)) < 0.15 * sqrt(time)")
    vols = near.pivot_table(index=["time", "strike"], columns="type", values="vol").dropna()
    assert (vols.call - vols.put).groupby("time").median().abs().max() < 0.003
    assert fit.error < 0.015
