"""The layouts of data libraries, terminals and exchanges, with invented closes."""

import numpy as np
import pandas as pd
import pytest

import corrmodels as cm
import corrmodels_desk as desk
from corrmodels import CorrModelsError, CorrModelsWarning
from corrmodels_desk._readers.history import read_fixings

DAYS = pd.bdate_range("2025-01-06", periods=12, name="Date")
MOVES = 0.01 * np.random.default_rng(0).standard_normal((len(DAYS), 2))
CLOSES = pd.DataFrame(50 * np.exp(MOVES.cumsum(axis=0)), DAYS, ["ACME", "BRK.B"]).round(2)
TRADED = CLOSES + 2
OTHERS = {"Open": CLOSES + 1, "High": CLOSES + 3, "Low": CLOSES - 1, "Volume": 0 * CLOSES}
BARS = pd.concat({"Adj Close": CLOSES, "Close": TRADED, **OTHERS}, axis=1, names=["Price", "Ticker"])
BY_TICKER = BARS.swaplevel(axis=1).sort_index(axis=1)
LONG = pd.concat({name: BY_TICKER[name] for name in CLOSES}, names=["Ticker"]).reset_index()
SERIALS = (DAYS - pd.Timestamp("1899-12-30")).days


def under(top, table=CLOSES):
    return top + "\n" + table.to_csv(header=False)


def flat(pattern, fields=None, **options):
    headings = [pattern.format(name=name, field=(fields or {}).get(field, field)) for name, field in BY_TICKER]
    return BY_TICKER.set_axis(headings, axis=1).to_csv(**options)


def long(columns, **options):
    """``columns`` gives each heading a column of LONG, or a value."""
    table = {heading: LONG.get(value, value) if isinstance(value, str) else value for heading, value in columns.items()}
    return pd.DataFrame(table).to_csv(**{"index": False} | options)


def blocks(top, days=DAYS, gap=","):
    days = days.astype(str)
    return top + "\n" + "".join(f"{d},{a},{gap}{d},{b}\n" for d, (a, b) in zip(days, CLOSES.values, strict=True))


EPOCHS = LONG["Date"].dt.tz_localize("America/New_York").map(pd.Timestamp.timestamp).astype(int)
LETTERS = {"v": "Volume", "o": "Open", "c": "Adj Close", "h": "High", "l": "Low", "t": 1000 * EPOCHS}
KEYS = {"date": "Date", "symbol": "Ticker"}
QUANTMOD = {"Adj Close": "Adjusted"}
WITH_BOTH_CLOSES = {
    "yfinance": BARS.to_csv(),
    "yfinance by ticker": BY_TICKER.to_csv(),
    "levels without names": BARS.rename_axis(index=None, columns=[None, None]).to_csv(),
    "index reset": BARS.reset_index().to_csv(index=False),
    "index reset and numbered": BY_TICKER.reset_index().to_csv(),
    "yfinance stacked": LONG.to_csv(),
    "quantmod": flat("{name}.{field}", QUANTMOD),
    "write.zoo": flat("{name}.{field}", QUANTMOD, sep=" ", index_label="Index"),
    "write.table": flat("{name}.{field}", QUANTMOD, sep=" ", index_label=False),
    "field first": flat("{field}_{name}"),
    "spaces": flat("{name} {field}"),
    "brackets": flat("{field} ({name})"),
    "pairs": flat("('{field}', '{name}')"),
    "unknown field": flat("{name}_{field}", {"Low": "RSI"}),
    "tidyquant": long({"symbol": "Ticker", "date": "Date", "close": "Close", "adjusted": "Adj Close"}),
    "Alpha Vantage": long(KEYS | {"1. open": "Open", "4. close": "Close", "5. adjusted close": "Adj Close"}),
    "J-Quants": long(KEYS | {"Close": "Close", "AdjustmentFactor": 1, "AdjustmentClose": "Adj Close"}),
    "J-Quants in letters": long(KEYS | {"O": "Open", "C": "Close", "AdjC": "Adj Close"}),
    "adjusted for splits": long(KEYS | {"close": "Close", "split_adjusted_close": "Adj Close"}),
    "adjusted in brackets": long(KEYS | {"Close (unadjusted)": "Close", "Close (adj.)": "Adj Close"}),
    "fields in a column": LONG.melt(["Date", "Ticker"], var_name="field").to_csv(index=False),
    "datatypes": flat("{name}({field})", {"Adj Close": "P", "Close": "UP"} | {k: k.upper()[:2] for k in OTHERS}),
}
WITH_ONE_CLOSE = {
    "one field of yfinance": BARS["Adj Close"].to_csv(),
    "one field under its level": BARS[["Adj Close"]].rename(columns={"Adj Close": "Close"}).to_csv(),
    "currencies": under("Name,ACME,BRK.B\nCURRENCY,EUR,USD"),
    "currencies without a label": under("Date,ACME,BRK.B\n,EUR,GBp"),
    "currencies beside the dates' heading": under(",ACME,BRK.B\nDate,EUR,USD"),
    "fields under the dates' heading": under("Date,ACME,BRK.B\n,PX_LAST,PX_LAST"),
    "a field that is not known": under(",ACME,BRK.B\nDates,TOT_RETURN_INDEX,TOT_RETURN_INDEX"),
    "Datastream": under("Start,2025-01-06\nEnd,2025-01-21\nName,ACME,BRK.B\nCode,902242(P),@B(P)\nCURRENCY,U$,E"),
    "Datastream's service": under("Instrument,ACME,BRK.B\nField,P,P\nCurrency,U$,E\nDates,,"),
    "Refinitiv": under("TRDPRC_1,ACME,BRK.B\nDate,,"),
    "Bloomberg": under("Start Date,1/6/2025\nEnd Date,\n\n,ACME,BRK.B\n,Last Price,Last Price\nDates,PX_LAST,PX_LAST"),
    "Bloomberg's fields": under(
        ",ACME,,BRK.B,\nDates,PX_VOLUME,PX_LAST,PX_VOLUME,PX_LAST", BY_TICKER.iloc[:, [5, 0, 11, 6]]
    ),
    "dates for each name": blocks("ACME,,,BRK.B,\nDate,PX_LAST,,Date,PX_LAST"),
    "names over the prices": blocks(",ACME,,BRK.B\nDate,PX_LAST,Date,PX_LAST", gap=""),
    "names over the dates": blocks("ACME,,BRK.B,", gap=""),
    "names beside the dates": blocks("Date,ACME,Date,BRK.B", gap=""),
    "day numbers for each name": blocks("ACME,,,BRK.B,", SERIALS),
    "labelled blocks": blocks("Security,ACME,,Security,BRK.B\nCurrency,EUR,,Currency,USD\nDate,PX_LAST,,Date,PX_LAST"),
    "dates across": CLOSES.T.to_csv(),
    "Stooq": long(
        {"<TICKER>": "Ticker", "<DATE>": "Date", "<TIME>": "000000", "<CLOSE>": "Adj Close"}, date_format="%Y%m%d"
    ),
    "Refinitiv's rows": long(
        {"Instrument": "Ticker", "Date": "Date", "Price Close": "Adj Close"}, date_format="%Y-%m-%dT00:00:00Z"
    ),
    "bhavcopy": long(
        {"SYMBOL": "Ticker", "DATE1": "Date", "LAST_PRICE": "Open", "CLOSE_PRICE": "Adj Close"}, date_format="%d-%b-%Y"
    ),
    "ISO tags": long({"TradDt": "Date", "ISIN": "X", "TckrSymb": "Ticker", "ClsPric": "Adj Close", "LastPric": "Low"}),
    "a flag called adjusted": long({"date": "Date", "ticker": "Ticker", "close": "Adj Close", "adjusted": True}),
    "an index of dates": long({"": "Date", "ticker": "Ticker", "close": "Adj Close"}),
    "Polygon": long({"T": "Ticker"} | LETTERS, index=True),
    "letters beside a ticker": long({"t": EPOCHS, "ticker": "Ticker", "c": "Adj Close"}),
    "letters under names": BY_TICKER.drop(columns="Close", level=1)
    .rename(columns={field: letter for letter, field in LETTERS.items() if letter != "t"})
    .to_csv(),
    "Polygon's flat files": long({"ticker": "Ticker", "close": "Adj Close", "window_start": 10**9 * EPOCHS}),
    "Databento": long({"ts_event": 10**9 * EPOCHS, "rtype": 35, "close": "Adj Close", "symbol": "Ticker"}),
    "dates by any heading": long({"symbol": "Ticker", "session": "Date", "close": "Adj Close"}),
    "adjusted for splits alone": long(KEYS | {"Close (split-adjusted)": "Adj Close"}),
    "melted": CLOSES.reset_index().melt("Date").to_csv(index=False),
}


def assert_same(read, wanted):
    assert list(read.columns) == list(wanted.columns)
    assert list(read.index) == list(wanted.index)
    np.testing.assert_allclose(read, wanted, rtol=1e-14)


@pytest.mark.parametrize("text", WITH_BOTH_CLOSES.values(), ids=WITH_BOTH_CLOSES)
def test_a_history_takes_the_adjusted_close_and_fixings_the_traded_one(write, text):
    closes = desk.read_history(write(text))
    assert_same(closes, CLOSES)
    assert any("the closes are" in note for note in closes.attrs["notes"])
    assert_same(read_fixings(write(text)), TRADED)


@pytest.mark.parametrize("text", WITH_ONE_CLOSE.values(), ids=WITH_ONE_CLOSE)
def test_layouts_with_one_close(write, text):
    assert_same(desk.read_history(write(text)), CLOSES)
    assert_same(read_fixings(write(text)), CLOSES)


@pytest.mark.parametrize("table", [BARS, BY_TICKER])
def test_merged_cells_in_a_workbook(tmp_path, table):
    table.to_excel(tmp_path / "closes.xlsx")
    assert_same(desk.read_history(tmp_path / "closes.xlsx"), CLOSES)


@pytest.mark.parametrize("layout", ["yfinance", "quantmod", "tidyquant", "fields in a column"])
def test_a_setting_chooses_the_field(write, layout):
    assert_same(desk.read_history(write(WITH_BOTH_CLOSES[layout]), columns={"close": "close"}), TRADED)


def test_an_empty_adjusted_close_gives_way(write):
    bars = BARS.copy()
    bars["Adj Close", "ACME"] = np.nan
    closes = desk.read_history(write(bars.to_csv()))
    assert_same(closes, CLOSES.assign(ACME=TRADED["ACME"]))
    assert "the closes are 'Close', 'Adj Close'" in closes.attrs["notes"][-1]
    rows = LONG.assign(**{"Adj Close": LONG["Adj Close"].where(LONG["Ticker"] != "ACME")})
    assert_same(desk.read_history(write(rows.to_csv())), closes)


def test_each_name_keeps_its_own_dates(write):
    text = "A,,B,,C,\nDate,PX_LAST,Date,PX_LAST,Date,PX_LAST\n1/13/2025,5,1/14/2025,7,#N/A N/A,\n1/14/2025,6,,,,\n"
    wanted = pd.DataFrame({"A": [5, 6], "B": [np.nan, 7], "C": np.nan}, pd.to_datetime(["2025-01-13", "2025-01-14"]))
    assert_same(desk.read_history(write(text)), wanted)


def test_crsp_signs_and_factors(write):
    text = "PERMNO,date,TICKER,PRC,CFACPR\n1,20250106,A,100,2\n1,20250107,A,-51,1\n1,20250108,A,0,1\n1,20250109,,,\n"
    closes = desk.read_history(write(text))
    assert list(closes["A"]) == [50, 51]
    assert all(word in " ".join(closes.attrs["notes"]) for word in ("PERMNO", "CFACPR", "bid and ask"))
    assert list(read_fixings(write(text))["A"]) == [100, 51]


def test_an_exchange_s_other_series_are_left_out(write):
    text = "SYMBOL,SERIES,CLOSE,TIMESTAMP\nA,BL,9,06-JAN-2025\nA,EQ,5,06-JAN-2025\nA,BE,6,07-JAN-2025\n"
    assert list(desk.read_history(write(text))["A"]) == [5, 6]


@pytest.mark.parametrize(
    "words", ["#N/A Requesting Data...", "#N/A Invalid Security", "$$ER: 4540,NO DATA VALUES FOUND", "NULL", ".", "#NA"]
)
def test_a_terminal_s_words_are_gaps(write, words):
    closes = desk.read_history(write(f'date,A,B\n2025-01-06,5,"{words}"\n2025-01-07,5,6\n'))
    np.testing.assert_array_equal(closes, [[5, np.nan], [5, 6]])


def test_a_failed_request_is_left_out_with_a_warning(write):
    with pytest.warns(CorrModelsWarning, match="cell C1: the terminal gave '#ERROR'"):
        closes = desk.read_history(write('Name,A,#ERROR\n2025-01-06,5,"$$ER: E100,INVALID CODE"\n2025-01-07,5,\n'))
    assert list(closes) == ["A"]


@pytest.mark.parametrize("corner", ["", "Date", "Name"])
@pytest.mark.parametrize(
    "names",
    [("DAY", "ACME"), ("ACME", "TIME"), ("CODE", "LAST"), ("OPEN", "LOW"), ("USD", "EUR"), ("SPY.P", "XLF.P"),
     ("T Rowe Price", "ACME"), ("Open Text", "Close Brothers"), ("High Yield", "Low Yield"), ("7203", "6758")],
)  # fmt: skip
@pytest.mark.parametrize("level", [1, 900])
def test_tickers_that_look_like_headings_stay_names(write, corner, names, level):
    closes = (level * CLOSES).round(2).set_axis(names, axis=1)
    assert_same(desk.read_history(write(closes.to_csv(index_label=corner))), closes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BARS[["Volume", "Open"]].to_csv(), "is not the close of ACME, which has only 'Volume', 'Open'"),
        ("Date,A,B\n2025-13-45,5,6\n2025-01-07,5,6", "cell A2: '2025-13-45' is not a date"),
        ("Date,A,B\n2025-01-06,5,6\n,5,6", "cell A3: an empty cell is not a date"),
        ("Date,A,B\n2025-01-06,5,six\n2025-01-07,5,6", "cell C2: 'six' is not a number"),
        ("Date,A,B\n2025-01-06,5,6,7\n2025-01-07,5,6", "cell D2: '7' has no heading"),
        ("Date,Ticker,Volume\n2025-01-06,A,5", "has no column 'close'"),
        (",A,A\nDate,Close,Close\n2025-01-06,5,6", "could both be the close of A"),
    ],
)
def test_faults_are_named(write, text, message):
    with pytest.raises(CorrModelsError, match=message):
        desk.read_history(write(text))


@pytest.mark.parametrize("columns", [LETTERS, {"Date": "Date", "Close": "Adj Close"} | {key: key for key in OTHERS}])
def test_one_name_s_bars_take_the_ticker_in_the_file_s_name(write, columns):
    text = "".join(long(columns).splitlines(keepends=True)[: len(DAYS) + 1])
    assert_same(desk.read_history(write(text, "ACME_daily.csv")), CLOSES[["ACME"]])
    with pytest.raises(CorrModelsError, match="name the file for its ticker"):
        desk.read_history(write(text, "closes.csv"))


def test_tickers_that_spell_a_bar_stay_names(write):
    closes = CLOSES.assign(O=55.0, H=80.0, L=45.0, C=60.0, V=200.0, T=20.0)
    assert_same(desk.read_history(write(closes.to_csv())), closes)
    rows = closes[["C", "T"]].reset_index().melt("Date", var_name="ticker", value_name="close").assign(kind="Stock")
    assert_same(desk.read_history(write(rows.to_csv(index=False))), closes[["C", "T"]])


def test_a_few_fields_of_one_unnamed_stock_are_read_with_a_warning(write):
    with pytest.warns(CorrModelsWarning, match="bars of one name"):
        assert desk.read_history(write("Date,Close,Volume\n2025-01-06,5,100"))["Close"].tolist() == [5]


def test_fixings_are_never_adjusted_closes(write):
    with pytest.raises(CorrModelsError, match="fixes on the close that traded"):
        read_fixings(write(BARS[["Adj Close"]].to_csv()))
    with pytest.raises(CorrModelsError, match="fixes on the close that traded"):
        read_fixings(write(long(KEYS | {"Close (adjusted)": "Adj Close"})))


def test_a_book_notes_the_column_of_its_fixings_once(write):
    write(WITH_BOTH_CLOSES["tidyquant"], "closes.csv")
    trade = 'type = "WorstOfOption"\nkind = "put"\nstrike = 1.0\nmaturity = 1.0\nfixings = { file = "closes.csv" }\n'
    model = '[models.flat]\ntype = "ConstantCorrelation"\nmatrix = 0.5\n'
    path = write(f"{model}[trades.one]\n{trade}[trades.two]\n{trade}", "book.toml")
    (note,) = desk.read_book(path, cm.Market.flat(dict.fromkeys(CLOSES, 50.0), 0.2, date="2025-01-22")).notes
    assert "the closes are 'close', not 'adjusted'" in note
