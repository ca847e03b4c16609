import datetime
import re

import numpy as np
import pandas as pd
import pytest

import corrmodels as cm
import corrmodels_desk as desk
from corrmodels.market.dupire import LocalVolSurface

JUNE, MARCH = 133 / 365, 392 / 365


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def figures(market):
    """Every number that a price depends on."""
    parts = [market.weights, market.correlation.values.ravel(), market.discount([1.0])]
    for asset in (*market.assets, market.index):
        parts += [asset.forward([0, 0.3, 1]), asset.vol(0.5, asset.spot * np.array([0.8, 1, 1.2]))]
    return np.concatenate(parts)


@pytest.mark.parametrize("name", ["market", "market.xlsx"])
def test_the_stored_samples(samples, name):
    market = desk.read_market(samples / name)
    assert market.names == ("Société", "NA", "Kiwi")
    assert (market.date, market.index.name, market.index_level) == (datetime.date(2025, 2, 7), "TRIO", 4000)
    assert market.weights.tolist() == [0.5, 0.3, 0.2]
    assert market.correlation.sel(asset="NA", asset2="Kiwi") == 0.625
    assert market.discount(1) == pytest.approx(np.exp(-0.03))
    assert market.horizon == pytest.approx(MARCH)
    societe, na, kiwi = market.assets

    assert societe.forward(1) == pytest.approx(1250.5 * np.exp(0.01))
    vols = LocalVolSurface(societe).implied_vol(JUNE, np.array([1000, 1500]) / societe.forward(JUNE))
    np.testing.assert_allclose(vols, [0.285, 0.235], atol=2e-4)
    assert market.index.surface.implied_vol(MARCH, 3600 / market.index.forward(MARCH)) == pytest.approx(0.235, abs=2e-4)

    # Quoted forwards hold across a dividend, and prices made at 30% are repriced.
    np.testing.assert_allclose(na.forward([JUNE, MARCH]), [48.8, 48.6], rtol=1e-12)
    assert na.forward(220 / 365 - 1e-9) - na.forward(220 / 365) == pytest.approx(1.25)
    np.testing.assert_allclose(LocalVolSurface(na).implied_vol(MARCH, [0.85, 1, 1.2]), 0.3, atol=3e-4)

    assert kiwi.quanto == cm.Quanto(0.1, -0.3)
    assert kiwi.dividends == (cm.Dividend(96 / 365, cash=4.5), cm.Dividend(280 / 365, proportional=0.015))
    assert kiwi.growth(1) == pytest.approx(np.exp(0.045 - 0.01))
    assert kiwi.vol(1, 255.0) == pytest.approx((0.315 + 0.275) / 2)


def test_fits_and_dropped_quotes_are_reported(sample_market):
    errors = desk.surface_errors(sample_market)
    assert errors["used"].to_dict() == {"Société": 10, "NA": 10, "TRIO": 10}
    assert errors["error"].max() < 2e-4
    dropped = desk.dropped_quotes(sample_market)
    assert dropped[["name", "strike", "reason"]].to_dict("index") == {
        12: {"name": "NA", "strike": 65.0, "reason": "not traded"}
    }
    assert "30 quotes were fitted and 1 dropped" in sample_market.notes[0]
    assert "cash dividends of 'NA' are paid as proportional" in sample_market.notes[1]


def as_in_germany(text):
    text = text.replace(",", ";").replace(".", ",")
    return re.sub(r"(\d{4})-(\d\d)-(\d\d)", r"\3.\2.\1", text).replace("\n", "\r\n").encode("cp1252")


def as_unicode_text(text):
    return ("Exported today\n\n" + text.upper().replace(",", " \t")).encode("utf-16")


@pytest.mark.parametrize("resave", [as_in_germany, as_unicode_text])
def test_a_resaved_folder_gives_the_same_market(folder, sample_market, resave):
    for file in folder.glob("*.csv"):
        file.with_name(file.stem.title().replace("_", " ") + ".txt").write_bytes(resave(file.read_text("utf-8")))
        file.unlink()
    np.testing.assert_array_equal(figures(desk.read_market(folder)), figures(sample_market))


@pytest.fixture
def pair(write):
    """A folder of two names, A with the vols in the given table."""

    def pair(vols, table="implied_vols.csv", assets="name,spot,vol\nA,80,\nB,50,30%"):
        write('date = "7 Feb 2025"\nrate = "5%"', "market.toml")
        write(assets, "assets.csv")
        return write(vols, table).parent

    return pair


@pytest.mark.parametrize(("basis", "level"), [("spot", 80), ("forward", 80 * np.exp(0.05))])
def test_moneyness_needs_its_basis(pair, basis, level):
    folder = pair("name,tenor,90%,100%,110%\nA,1Y,24,22,21")
    with pytest.raises(cm.CorrModelsError, match=r'cell C1: .* strikes = "spot" or "forward" under \[implied_vols\]'):
        desk.read_market(folder)
    set_in_terms = desk.read_market(folder, implied_vols={"strikes": basis})
    in_heading = desk.read_market(pair(f"name,{basis} moneyness,1Y\nA,0.9,24\nA,1,22\nA,1.1,21"))
    for market in (set_in_terms, in_heading):
        np.testing.assert_allclose(market.asset("A").surface.quotes["strike"], level * np.array([0.9, 1, 1.1]))
        assert market.asset("B").vol(1, 50) == 0.3
        assert "weighs its members equally" in market.notes[0]


@pytest.mark.parametrize(
    ("vols", "message"),
    [
        ("name,tenor,90,100,110\nA,1Y,24,22,21", "could be a strike or a moneyness"),
        ("name,expiry,strike,vol\nA,1Y,0.9,24\nA,1Y,1.1,22", "far from its spot"),
        ("expiry,strike,vol\n1Y,80,24", "needs a column of names"),
        ("name,expiry,strike,vol\nA,1Y,80,24\nB,1Y,50,24", "vols for B in both"),
    ],
)
def test_doubtful_vols_are_refused(pair, vols, message):
    with pytest.raises(cm.CorrModelsError, match=message):
        desk.read_market(pair(vols))


def test_local_vols_as_a_grid(pair):
    market = desk.read_market(pair("name,days,60,90\nA,73,30,20\nA,365,40,30", "local_vols.csv"))
    assert market.asset("A").vol(0.6, 75.0) == pytest.approx(0.3)


def test_bids_and_asks_give_mid_prices(pair):
    market = desk.read_market(pair("symbol,expiry,strike,cp,bid,ask\nA,1Y,85,C,7,8\nA,1Y,95,C,0,9", "options.csv"))
    assert market.asset("A").surface.quotes["price"].tolist() == [7.5]


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("market.toml", "rate =", "rat =", "unknown key 'rat'; did you mean 'rate'"),
        ("market.toml", "rate = 0.03", "", "must give the rate"),
        ("market.toml", "0.03", "0.5", "could be in percent"),
        ("market.toml", "0.03", "true", "is not a number"),
        ("market.toml", "0.03", "0,03", "not valid TOML.*rate = 0,03"),
        ("market.toml", "2025-02-07", '"07/02/2025"', "set date_order"),
        ("market.toml", "version = 1", "version = 2", "reads up to 1"),
        ("market.toml", "rate =", 'strikes = "spot"\nrate =', "a setting of one table"),
        ("assets.csv", "weight", "Index %", "no column 'weight'"),
        ("assets.csv", "0.5,0.02", "0.5,#N/A", "cell D2: .* write 0"),
        ("dividends.csv", "cash", "Amount (cents)", "cell C1: .* unit of the spots"),
        ("market.toml", '"TRIO"', '"TRI"', "no such row"),
        ("market.toml", 'index = "TRIO"', "", "cell C5: .* if this row is the index"),
        (
            "assets.csv",
            "dividend_yield",
            "divident_yield",
            "cell D1: .* looks like the column dividend_yield",
        ),
        ("assets.csv", "dividend_yield", "Div", "cell D1: 'Div' would not be read"),
        ("assets.csv", "dividend_yield", "Div Yield (bp)", "cell D2: .* give percent or decimals"),
        ("assets.csv", "0.5,0.02", "0.5,0.8", "cell D2: .* set units"),
        ("assets.csv", "0.5,0.02", "0.4,0.02", "weights sum to 0.9"),
        ("assets.csv", "48.25", "-48.25", "cell B3"),
        ("assets.csv", "0.045,", ",", "row 4: .* has no foreign_rate"),
        ("assets.csv", "Kiwi", "na", "cell A4: 'na' is named twice"),
        ("forwards.csv", "48.8", "4880", "cell C2: .* too far from the spot"),
        ("forwards.csv", "2026-03-06", "2025-06-20", "cell C3: .* second forward"),
        ("dividends.csv", "Kiwi,2025-05", "Kiwy,2025-05", "cell A3: .* did you mean 'Kiwi'"),
        ("dividends.csv", "4.5", "450", "exceed its forward"),
        ("dividends.csv", "4.5", "4.5%", "cell C3: .* proportional"),
        ("dividends.csv", "4.5", "", "no amount"),
        ("local_vols.csv", "30,310.0", "30,200.0", "row 3: Kiwi has a second local vol"),
        ("local_vols.csv", "0.28\n", "\n", "row 3: the local vol of Kiwi is missing"),
        ("local_vols.csv", "0.28\n", "28\n", "must be a decimal"),
        ("option_prices.csv", "call", "future", "cell D4: .* call or put"),
        ("correlation.csv", "Kiwi", "Weka", "no row for 'Kiwi'"),
        ("correlation.csv", "0.4", "-0.9", "not positive semidefinite.*repair_correlation = true"),
    ],
)
def test_faults_are_refused_with_their_place(folder, file, old, new, message):
    edit(folder / file, old, new)
    with pytest.raises(cm.CorrModelsError, match=message):
        desk.read_market(folder)


def test_no_table_goes_unread_in_silence(folder):
    (folder / "readme.txt").write_text("hello")
    assert "readme.txt is not one of a market's tables" in desk.read_market(folder).notes[0]
    (folder / "forwards.tsv").write_text("name")
    with pytest.raises(cm.CorrModelsError, match=r"both forwards\.csv and forwards\.tsv"):
        desk.read_market(folder)
    (folder / "forwards.tsv").unlink()
    (folder / "dividends.csv").rename(folder / "dividents.csv")
    with pytest.raises(cm.CorrModelsError, match="name it dividends"):
        desk.read_market(folder)


def test_no_setting_goes_unused_in_silence(samples, trio):
    with pytest.raises(cm.CorrModelsError, match="settings for dividends, but the market has no such table"):
        desk.read_market(trio, dividends={"decimal": ","})
    with pytest.raises(cm.CorrModelsError, match=r"cannot set assets\.sheet"):
        desk.read_market(samples / "market.xlsx", assets={"sheet": "Tuesday"})


def test_another_toml_file_does_not_stand_for_the_folders_own(trio):
    assert desk.read_market(trio / "market.toml").dim == 3
    (trio / "stressed.toml").write_text("date = 2025-02-07\nrate = 0.1")
    with pytest.raises(cm.CorrModelsError, match="is not a market"):
        desk.read_market(trio / "stressed.toml")


def test_a_yield_beside_a_dividends_amount_is_not_paid_too(trio):
    (trio / "dividends.csv").write_text("Ticker,Ex-Date,Amount,Yield\nA,2025-05-14,0.75,3%\n")
    market = desk.read_market(trio)
    assert market.asset("A").dividends == (cm.Dividend(96 / 365, cash=0.75),)
    assert "'Yield' was not read" in market.notes[0]


def test_repair_and_horizon_on_request(folder):
    edit(folder / "correlation.csv", "0.4", "-0.9")
    market = desk.read_market(folder, repair_correlation=True, horizon="2Y")
    assert np.linalg.eigvalsh(market.correlation)[0] > -1e-12
    assert "repaired on request" in market.notes[-1]
    assert market.horizon == 2


def test_covariances_are_not_repaired_into_correlations(folder):
    edit(folder / "correlation.csv", "1.0", "0.7")
    with pytest.raises(cm.CorrModelsError, match=r"0\.7 on the diagonal for Société"):
        desk.read_market(folder, repair_correlation=True)


def test_units_set_for_yields_do_not_shrink_vols(trio):
    (trio / "assets.csv").write_text("name,spot,weight,vol,dividend_yield\nA,100,1,0.2,0.8\nTRIO,1000,,0.2,")
    with pytest.raises(cm.CorrModelsError, match=r"cell D2: .* looks like a decimal"):
        desk.read_market(trio, assets={"units": "percent"})
    edit(trio / "assets.csv", "yield", "yield (%)")
    asset = desk.read_market(trio).asset("A")
    assert (asset.vol(1, 100), asset.growth(1)) == pytest.approx((0.2, np.exp(0.03 - 0.008)))


def test_the_example_market():
    market = desk.example_market()
    assert market.dim == 30
    assert market.weights[market.names.index("SIEMENS")] == pytest.approx(9.91 / 100.02)
    assert "illustrative" in market.notes[0]
    for asset in (market.asset("SAP"), market.index):
        assert (np.diff(LocalVolSurface(asset).implied_vol(1, [0.8, 1, 1.2])) < -0.01).all()


def test_the_real_dax(shared):
    folder = shared / "data" / "dax-2010-10-04"
    market = desk.read_market(folder)
    assert (market.dim, market.index.name, market.index_level) == (30, "DAX", 6135)
    for (name, days), rows in pd.read_csv(folder / "local_vols.csv").groupby(["name", "days"]):
        asset = market.index if name == "DAX" else market.asset(name)
        np.testing.assert_allclose(asset.vol(days / 365, rows["level"]), rows["local_vol"], rtol=1e-12)
    np.testing.assert_array_equal(market.correlation, pd.read_csv(folder / "correlation.csv", index_col=0))


@pytest.mark.parametrize("name", ["banknifty-2025-02-07", "nifty50-2025-02-07"])
@pytest.mark.study
def test_every_real_quote_is_used_or_reported(shared, name):
    folder = shared / "data" / name
    market = desk.read_market(folder)
    errors, dropped = desk.surface_errors(market), desk.dropped_quotes(market)
    prices = pd.read_csv(folder / "option_prices.csv")
    assert errors["used"].sum() + len(dropped) == len(prices)
    np.testing.assert_array_equal(dropped["price"], prices["price"].to_numpy()[dropped.index - 2])
    assert errors["error"][market.index.name] < 0.01
    for row in pd.read_csv(folder / "forwards.csv").itertuples():
        asset = market.index if row.name == market.index.name else market.asset(row.name)
        assert asset.forward(market.time(row.expiry)) == pytest.approx(row.forward, rel=1e-12)


@pytest.mark.parametrize(("table", "vol"), [("implied_vols", "vol"), ("local_vols", "local_vol")])
def test_a_table_of_vols_is_of_one_day(trio, table, vol):
    edit(trio / "assets.csv", "1000,,0.2", "1000,,")
    path = trio / f"{table}.csv"
    path.write_text(f"Date,name,expiry,strike,{vol}\n2025-02-06,TRIO,1Y,990,0.2\n2025-02-07,TRIO,1Y,1010,0.2\n")
    with pytest.raises(cm.CorrModelsError, match=rf"{table}\.csv are of 2 days, '2025-02-06', '2025-02-07'"):
        desk.read_market(trio)
    assert desk.read_market(trio, **{table: {"columns": {"as_of": ""}}}).index.vol(0.5, 1000) == pytest.approx(
        0.2, 0.01
    )
    edit(path, "2025-02-07", "2025-02-06")
    with pytest.warns(cm.CorrModelsWarning, match="are of 2025-02-06"):
        desk.read_market(trio)


def test_an_option_is_quoted_once(trio):
    edit(trio / "assets.csv", "1000,,0.2", "1000,,")
    (trio / "implied_vols.csv").write_text("name,date,strike,vol\nTRIO,1Y,990,0.2\nTRIO,2026-02-07,990,0.21\n")
    with pytest.raises(cm.CorrModelsError, match=r"TRIO has two quotes .* 0\.2 in row 2 and 0\.21 in row 3"):
        desk.read_market(trio)


@pytest.mark.parametrize(
    ("header", "amounts"),
    [
        ("cash,proportional", "4,5,"),
        ("cash,proportional", "4,5"),
        ("cash,note", "4,5,"),
        ("proportional,cash", "4,5%,"),
    ],
)
def test_a_decimal_comma_is_not_read_as_two_amounts(trio, header, amounts):
    (trio / "dividends.csv").write_text(f"name,date,{header}\nA,2025-05-14,{amounts}\n")
    with pytest.raises(cm.CorrModelsError, match=r"cell C2: .* decimal comma; if so, write 4\.5"):
        desk.read_market(trio)


@pytest.mark.parametrize(
    ("amounts", "terms"), [("4.0,5", {}), ("4,5%", {}), ("4,0.05,", {}), ("4,5", {"decimal": "."})]
)
def test_cash_and_a_proportion_may_be_paid_together(trio, amounts, terms):
    (trio / "dividends.csv").write_text(f"name,date,cash,proportional\nA,2025-05-14,{amounts}\n")
    assert desk.read_market(trio, **terms).asset("A").dividends == (cm.Dividend(96 / 365, 4.0, 0.05),)


def test_a_decimal_comma_does_not_shift_a_row_into_its_empty_last_cell(trio):
    (trio / "forwards.csv").write_text("name,expiry,forward,note\nA,1Y,103,\nB,1Y,51,5,\n")
    with pytest.raises(cm.CorrModelsError, match=r"cell C3: .* write 51\.5"):
        desk.read_market(trio)


def test_an_index_without_vols_has_the_forward_that_is_stated(trio):
    edit(trio / "assets.csv", "TRIO,1000,,0.2", "TRIO,1000,,")
    assert desk.read_market(trio).index is None
    (trio / "forwards.csv").write_text("name,days,forward\nTRIO,365,1010\n")
    market = desk.read_market(trio)
    assert market.index_forward([1.0, 2.0]) == pytest.approx([1010, 1010 * np.exp(0.03)])
    with pytest.raises(cm.CorrModelsError, match="no index vols"):
        cm.calibration.particle(market, 1.0)
    (trio / "forwards.csv").unlink()
    (trio / "assets.csv").write_text("name,spot,weight,vol,dividend_yield\nA,100,1,0.2,\nTRIO,1000,,,0.02")
    assert desk.read_market(trio).index_forward(2.0) == pytest.approx(1000 * np.exp(0.02))
