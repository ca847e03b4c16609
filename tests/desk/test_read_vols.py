import datetime
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import corrmodels_desk as desk
from corrmodels import CorrModelsError

JUNE, MARCH = datetime.date(2025, 6, 20), datetime.date(2026, 3, 6)
QUOTES = [(JUNE, 950.0, 0.285), (JUNE, 1250.5, 0.25), (MARCH, 950.0, 0.27), (MARCH, 1250.5, 0.2345)]


def long_form(
    header="expiry,strike,vol",
    dates=("2025-06-20", "2026-03-06"),
    strikes=("950", "1250.5"),
    vols=("0.285", "0.25", "0.27", "0.2345"),
):
    separator = re.search(r"[,;\t|]", header)[0]
    rows = [(dates[k // 2], strikes[k % 2], vol) for k, vol in enumerate(vols)]
    return "\n".join([header, *map(separator.join, rows)]) + "\n"


def quotes_in(path, **settings):
    return sorted(desk.read_vols(path, **settings)[["expiry", "strike", "vol"]].itertuples(index=False, name=None))


PERCENTS = ("28.5", "25", "27", "23.45")
FORMS = {
    "clean": long_form(),
    "tabs": long_form("expiry\tstrike\tvol"),
    "bars": long_form("expiry|strike|vol"),
    "spaces": long_form().replace(",", "   "),
    "declared separator": "sep=;\n" + long_form("expiry;strike;vol"),
    "decimal commas": long_form("expiry;strike;vol").replace(".", ","),
    "thousands points": long_form("expiry;strike;vol", strikes=("950", "1~250.5")).replace(".", ",").replace("~", "."),
    "thousands commas": long_form(strikes=("950", '"1,250.50"')),
    "thousands spaces": long_form(strikes=("950", "1\xa0250.5")),
    "thousands apostrophes": long_form(strikes=("950", "1'250.5")),
    "currency signs": long_form(strikes=("$950", "$1250.5")),
    "exponents": long_form(strikes=("9.5E+02", "1.2505e3")),
    "case and spaces": long_form(" EXPIRY , Strike , VOL ").replace(",", " , "),
    "synonyms": long_form("Maturity Date,Strike Price,Implied Volatility"),
    "titles": 'Vols, as of today\n\n"Desk: equity",,\n' + long_form().replace("\n", "\n,,\n") + "Source: desk\n",
    "comments": "# exported, by hand\n" + long_form() + "# end, of file\n",
    "repeated header": long_form().replace("0.25\n", "0.25\nexpiry,strike,vol\n"),
    "windows line ends": long_form().replace("\n", "\r\n"),
    "old mac line ends": long_form().replace("\n", "\r"),
    "percent": long_form(vols=PERCENTS),
    "percent heading": long_form("expiry,strike,vol (%)", vols=PERCENTS),
    "percent signs": long_form(vols=[f"{vol} %" for vol in PERCENTS]),
    "some percent signs": long_form(vols=("28.5%", "0.25", "0.27", "23.45%")),
    "grid": "strike,2025-06-20,2026-03-06\n950,0.285,0.27\n1250.5,0.25,0.2345\n",
    "grid turned": ",950,1250.5\n20 Jun 2025,28.5,25\n6 Mar 2026,27,23.45\n",
    "grid under a title": "As of,2025-02-07\n,strike,2025-06-20,2026-03-06\n,950,0.285,0.27\n,1250.5,0.25,0.2345\n",
} | {
    f"dates like {dates[0]}": long_form(dates=dates)
    for dates in [
        ("20/06/2025", "06/03/2026"),
        ("6/20/2025", "3/6/2026"),
        ("6/20/25", "3/6/26"),
        ("20.06.25", "06.03.26"),
        ("2025/6/20", "2026/3/6"),
        ("20250620", "20260306"),
        ("20-Jun-25", "06-Mar-26"),
        ("20JUN2025", "06MAR2026"),
        ('"Friday, June 20th, 2025"', '"March 6, 2026"'),
        ("2025-06-20 00:00:00", "2026-03-06T17:30:00+01:00"),
        ("45828", "46087"),
    ]
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_quotes(write, form):
    assert quotes_in(write(FORMS[form])) == QUOTES


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(write, encoding):
    path = write("name,expiry,strike,vol\nSociété,1Y,100,0.2\nNA,1Y,100,0.3\n0700,1Y,5,0.3\n", encoding=encoding)
    assert list(desk.read_vols(path)["name"]) == ["Société", "NA", "0700"]


def test_another_code_page_must_be_named(write):
    path = write("name,expiry,strike,vol\n" + "Газпром" + ",1Y,100,0.2\n", encoding="cp1251")
    with pytest.raises(CorrModelsError, match=r"line 2 .* set encoding ="):
        desk.read_vols(path)
    assert desk.read_vols(path, encoding="cp1251")["name"].item() == "Газпром"


@pytest.mark.parametrize(
    ("text", "cell", "setting", "expected"),
    [
        ("expiry,strike,vol\n03/06/2026,9,0.2", "A2", {"date_order": "mdy"}, (MARCH, 9, 0.2)),
        ("expiry,strike,vol\n20/06/25,9,0.2", "A2", {"date_order": "dmy"}, (JUNE, 9, 0.2)),
        ("expiry;strike;vol\n1Y;1.250;20", "B2", {"decimal": ","}, (1, 1250, 0.2)),
        ('expiry,strike,vol\n1Y,"1,250",20', "B2", {"decimal": "."}, (1, 1250, 0.2)),
        ("expiry,strike,vol\n1Y,9,3", "C2", {"units": "percent"}, (1, 9, 0.03)),
        ("expiry,strike,vol (%)\n1Y,9,0.2", "C2", {"units": "decimal"}, (1, 9, 0.2)),
        ("expiry,strike,vol\n6,9,0.2", "A2", {"expiry_unit": "months"}, (0.5, 9, 0.2)),
        (",0.5\n9,0.2", "A1", {"rows": "strike"}, (0.5, 9, 0.2)),
        ("T,strike,vol\n73,9,0.2", "A2", {"expiry_unit": "days"}, (0.2, 9, 0.2)),
        ("Maturity,0.5\n9,0.2", "A1", {"rows": "strike"}, (0.5, 9, 0.2)),
        ("expiry,strike,Vol,IV\n1Y,9,35,0.2", "D1", {"columns": {"vol": "IV"}}, (1, 9, 0.2)),
        ("expiry,strike,iv,sigma\n1Y,9,0.2,0.3", "D1", {"columns": {"vol": "Sigma"}}, (1, 9, 0.3)),
    ],
)
def test_a_doubt_names_the_cell_and_the_setting_that_settles_it(write, text, cell, setting, expected):
    with pytest.raises(CorrModelsError, match=rf"table.csv, cell {cell}: .* set {next(iter(setting))}"):
        desk.read_vols(write(text))
    assert quotes_in(write(text), **setting) == [expected]


@pytest.mark.parametrize(("heading", "text", "years"), [("T", "2", 2), ("tenor (month)", "1.5", 0.125)])
def test_a_heading_gives_the_unit_of_expiries(write, heading, text, years):
    assert quotes_in(write(f"{heading},strike,vol\n{text},9,0.2")) == [(years, 9, 0.2)]


def test_other_numbers_show_the_decimal_mark(write):
    assert quotes_in(write("expiry;strike;vol\n1Y;1.250;0,2")) == [(1, 1250, 0.2)]
    assert quotes_in(write("expiry;strike;vol\n1Y;1.250;0.2")) == [(1, 1.25, 0.2)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("expiry,strike,vol\n", "no rows"),
        ("expiry,strike,colour\n1Y,9,red", "no column 'vol'"),
        ("expiry,strike,vol\n1Y,1,250,0.2", "cell D2: '0.2' has no heading"),
        ("expiry,strike,vol\n1Y,9,#REF!", "cell C2: '#REF!' is not a number"),
        ("expiry,strike,vol\n1Y,9,inf", "cell C2"),
        ("expiry,strike,vol\n1Y,,0.2", "cell B2: an empty cell"),
        ("expiry,strike,vol\nJun-25,9,0.2", "cell A2: 'Jun-25' is not a date"),
        ("expiry,strike,vol\n2025-02-30,9,0.2", "cell A2"),
        ("expiry,strike,vol\n20/06/2025,9,0.2\n06/20/2025,9,0.2", "cell A3: .* another order"),
        ('expiry,strike,vol,note\n1Y,9,0.2,"open\n2Y,9,0.2,x', "line 2: a quotation mark"),
        ("name,expiry,strike,vol\nA,1Y,9,0.2\nB,1Y,9,20", "cell D3: .* percent"),
        ("expiry,strike,vol,volumes\n1Y,9,0.2,0", "cell D1: 'volumes' looks like the column volume"),
        ("expiry,strike,vol\n1Y,90%,0.2\n1Y,100,0.2", "cell B2: .* set strikes"),
        ("tenor\\delta,25,50,75\n1Y,0.2,0.2,0.2", "cell A1: .* give strikes"),
        ("expiry,moneyness (S/K),vol\n1Y,0.9,0.2", "cell B1: .* give strikes"),
        ("expiry (trading days),strike,vol\n252,9,0.2", "cell A2: .* calendar days"),
        ("strike,1Y,2Y\n9,0.2,0.2\nstrike,3Y,4Y\n9,0.2,0.2", "cell A3"),
        ("\x00\x01\x02\x00\x00\x00\x89PNG\x00\x00", "text"),
    ],
)
def test_faults_are_refused_with_their_place(write, text, message):
    with pytest.raises(CorrModelsError, match=message):
        desk.read_vols(write(text))


def test_tenors_and_moneyness(write):
    path = write("tenor,90%,ATM\n2W,22,20\n1M,23,\n1Y6M,24,0\n")
    assert desk.read_vols(path).to_numpy().tolist() == [
        [14 / 365, 0.9, 0.22],
        [14 / 365, 1.0, 0.2],
        [1 / 12, 0.9, 0.23],
        [1.5, 0.9, 0.24],
    ]
    dated = desk.read_vols(path, date="2025-01-31")
    assert list(dated) == ["expiry", "moneyness", "vol"]
    assert [str(day) for day in dated["expiry"].unique()] == ["2025-02-14", "2025-02-28", "2026-07-31"]


def workbook(path, rows, **formats):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cell, number_format in formats.items():
        book.active[cell].number_format = number_format
    book.save(path)
    return path


def test_excel_cells_keep_their_types(tmp_path):
    rows = [["Vols"], [], [None, "Expiry", "Strike", "Vol (%)"], [None, JUNE, 1.125, 0.285]]
    assert quotes_in(workbook(tmp_path / "vols.xlsx", rows, D4="0.0%")) == [(JUNE, 1.125, 0.285)]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([[JUNE, 9, "=0.1+0.1"]], "cell C2: its formula has never been computed"),
        ([[MARCH, 9, 0.2], ["20/06/2025", 9, 0.2]], "cell A3: .* Excel may have swapped"),
    ],
)
def test_excel_traps(tmp_path, rows, message):
    with pytest.raises(CorrModelsError, match=message):
        desk.read_vols(workbook(tmp_path / "vols.xlsx", [["expiry", "strike", "vol"], *rows]))


def test_one_of_several_sheets_must_be_named(tmp_path):
    book = openpyxl.Workbook()
    for title, vol in (("Monday", 0.2), ("Tuesday", 0.3)):
        sheet = book.create_sheet(title)
        sheet.append(["expiry", "strike", "vol"])
        sheet.append(["1Y", 9, vol])
    book.save(tmp_path / "week.xlsx")
    with pytest.raises(CorrModelsError, match="set sheet ="):
        desk.read_vols(tmp_path / "week.xlsx")
    assert quotes_in(tmp_path / "week.xlsx", sheet="Tuesday") == [(1, 9, 0.3)]


def test_missing_damaged_and_oversized_files(write, tmp_path):
    with pytest.raises(CorrModelsError, match="cannot read"):
        desk.read_vols(tmp_path / "absent.csv")
    with pytest.raises(CorrModelsError, match=r"cannot be read as an \.xlsx"):
        desk.read_vols(write("PK\x03\x04 cut short", "vols.xlsx"))
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(50_000_001)
    with pytest.raises(CorrModelsError, match="limit of 50 MB"):
        desk.read_vols(tmp_path / "large.csv")
    with pytest.raises(CorrModelsError, match="did you mean 'decimal'"):
        desk.read_vols(write(long_form()), decimals=",")


@given(
    st.lists(st.integers(1, 10**10), min_size=1, max_size=4),
    st.integers(0, 4),
    st.sampled_from([("", "."), (",", "."), (".", ","), (" ", ","), ("", ",")]),
)
def test_a_number_is_read_rightly_or_refused(tmp_path_factory, units, places, marks):
    strikes = [unit / 10**places for unit in units]
    texts = [f"{strike:,.{places}f}".translate({44: marks[0], 46: marks[1]}) for strike in strikes]
    path = tmp_path_factory.getbasetemp() / "numbers.csv"
    path.write_text("expiry;strike;vol\n" + "".join(f"1Y;{text};20\n" for text in texts))
    assert list(desk.read_vols(path, decimal=marks[1])["strike"]) == strikes
    try:
        read = list(desk.read_vols(path)["strike"])
    except CorrModelsError as error:
        read = strikes if "set decimal" in str(error) else error
    assert read == strikes


def test_real_grids(shared):
    folder = shared / "data" / "as-saved"
    grid = pd.read_csv(folder / "strike_by_expiry_grid_2026-01.csv", index_col=0)
    expected = [(datetime.date.fromisoformat(day), k, vol) for (k, day), vol in grid.stack().items()]
    assert quotes_in(folder / "strike_by_expiry_grid_2026-01.csv") == [
        (day, strike, pytest.approx(vol, rel=1e-13)) for day, strike, vol in sorted(expected)
    ]

    grid = pd.read_excel(folder / "sx5e_grid_2010-03.xlsx", usecols="B:I", index_col=0).stack()
    read = desk.read_vols(folder / "sx5e_grid_2010-03.xlsx")[["moneyness", "expiry", "vol"]]
    np.testing.assert_allclose(read, grid[grid > 0].reset_index().to_numpy(float), rtol=1e-14)


@pytest.mark.parametrize(
    ("name", "separator", "dates", "columns"),
    [
        ("aapl_semicolon_2025-04-17.csv", ";", "%d/%m/%Y", ["implied_volatility", "mark"]),
        ("yahoo_aapl_chain_2025-03.csv", ",", "%m/%d/%Y", ["impliedVolatility", "mid"]),
    ],
)
def test_real_chains(shared, name, separator, dates, columns):
    path = shared / "data" / "as-saved" / name
    read, file = desk.read_vols(path), pd.read_csv(path, sep=separator)
    file["mid"] = ((file.bid + file.ask) / 2).where(file.bid > 0)
    assert list(read["expiry"]) == list(pd.to_datetime(file["expiration"], format=dates).dt.date)
    assert list(read["type"]) == list(file["type"])
    np.testing.assert_allclose(read[["vol", "price", "strike", "volume"]], file[[*columns, "strike", "volume"]])
