import base64
import json
import os
import shlex
import shutil

import numpy as np
import pytest
from matplotlib.figure import Figure

import corrmodels as cm
import corrmodels_desk as desk

ASSET, MODEL, TRADE = "<b>A</b>&amp;", "_$x^{$ <i>", "</pre><script>document.title=1</script><img src=x.png>"
BOOK = f"""\
market = "trio"
run.n_paths = 2000
models.constant = {{ type = "ConstantCorrelation", matrix = 0.5 }}
models.'{MODEL}' = {{ type = "MRC", x0 = 0.5, kappa = 2, c = 0.5, a = 0.5 }}
trades.'{TRADE}' = {{ type = "WorstOfOption", kind = "put", strike = 1, maturity = "3M" }}
"""


@pytest.fixture
def page():
    """A page in headless Chromium. Only outside CI may the browser be missing."""
    from playwright.sync_api import Error, sync_playwright

    with sync_playwright() as playwright:
        try:
            browser = playwright.chromium.launch(
                executable_path=shutil.which("chromium") or shutil.which("google-chrome")
            )
        except Error as error:
            stop = pytest.fail if os.environ.get("CI") else pytest.skip
            stop(f"needs Chromium; run `playwright install chromium` ({error.message.splitlines()[0]})")
        yield browser.new_context(offline=True, bypass_csp=True).new_page()
        browser.close()


@pytest.fixture
def ax():
    return Figure().subplots()


def test_the_report_in_a_browser(run, trio, write, tmp_path, page):
    assets = trio / "assets.csv"
    assets.write_text(assets.read_text().replace("A,100", f"{ASSET},100"))
    report = tmp_path / "report.html"
    status, output, _ = run("price", write(BOOK, "book.toml"), "--json", "--report", report)
    assert status == 0

    requests, problems = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: problems.append(message.text))
    page.goto(report.as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()]
    assert not problems
    assert page.locator("script, b, i, a, iframe").count() == 0

    titles = ["Models side by side", "Index smile", "Implied correlation", "Correlation paths"]
    images = page.eval_on_selector_all("img", "all => all.map(img => [img.alt, img.naturalWidth, img.src])")
    assert [alt for alt, *_ in images] == [*titles, "Pair risk under constant"]
    assert all(width > 0 for _, width, _ in images)
    drawn = "text => new DOMParser().parseFromString(text, 'image/svg+xml').documentElement.textContent"
    texts = [page.evaluate(drawn, base64.b64decode(src.split(",")[1]).decode()) for *_, src in images]
    assert all(MODEL in text for text in texts[:4])
    assert all("market" in text for text in texts[1:3])
    assert ASSET in texts[-1]

    table = page.locator("table").first
    assert table.locator("th").all_text_contents() == ["trade", "constant", MODEL]
    name, *cells = table.locator("td").all_text_contents()
    assert name == TRADE
    for cell, row in zip(cells, json.loads(output)["results"], strict=True):
        assert list(map(float, cell.split("±"))) == pytest.approx([row["price"], row["stderr"]], abs=1e-4)
    assert page.text_content("#book") == BOOK

    repeat = shlex.split(page.text_content("#command"))
    del repeat[repeat.index("--report") : repeat.index("--report") + 2]
    assert run(*repeat[1:])[1] == output


def test_a_picture_that_cannot_be_drawn_gives_its_reason(tmp_path):
    market = cm.Market.flat([100, 50], 0.2).with_asset("S1", quanto=cm.Quanto(0.1, 0.2))
    generator = cm.PathGenerator(market, cm.ConstantCorrelation(np.eye(2)))
    book = desk.Book({"m": generator}, {"t": cm.IndexOption("put", 100, 0.5)}, settings={"n_paths": 500})
    desk.write_report(book, tmp_path / "report.html", book.risk(pairs="all"))
    text = (tmp_path / "report.html").read_text("utf-8")
    assert text.count("Not drawn: the index has no known forward, and so no smile, with the quanto members") == 2
    assert "Risk by asset" in text
    assert text.count("<img") == 2
    with pytest.raises(cm.CorrModelsError, match="those of this book"):
        desk.write_report(book, tmp_path / "other.html", cm.price(book.trades, generator, 100))


def test_a_constant_models_implied_correlation_is_its_own(trio):
    from corrmodels_desk._report.studies import Studies

    book = desk.example_book(desk.read_market(trio), models={"m": cm.ConstantCorrelation(cm.equicorrelation(3, 0.3))})
    ax, _ = Studies(book, book.price(), {}, None)._implied_correlation()
    model, market = (curve.lines[0].get_ydata().astype(float) for curve in ax.containers)
    np.testing.assert_allclose(model, 0.3, atol=0.04)
    shares = np.array([0.5 * 0.2, 0.3 * 0.3, 0.2 * 0.25])
    matched = (0.2**2 - shares @ shares) / (shares.sum() ** 2 - shares @ shares)
    assert market[5] == pytest.approx(matched, abs=0.02)


def test_the_smile_plot_holds_each_maturity_and_the_market(trio, ax):
    market = desk.read_market(trio)
    generator = cm.PathGenerator(market, cm.ConstantCorrelation(np.eye(3)))
    smile = cm.index_smile(generator, [0.5, 1.0], [0.9, 1.1], 2000, 1)
    desk.plot_smile(smile, market, ax=ax)
    drawn = [curve.lines[0].get_xydata().T for curve in ax.containers]
    np.testing.assert_allclose(drawn, [[[90, 110], 100 * vols] for vols in smile.implied_vol.values])
    np.testing.assert_allclose(ax.lines[-1].get_ydata(), 20, atol=0.02)


@pytest.mark.parametrize("pair", [None, ("S0", "S2")])
def test_the_plot_of_paths(ax, pair):
    c = cm.equicorrelation(3, 0.5)
    paths = cm.MRC(c, 1.0, c, 0.4, names=["S0", "S1", "S2"]).simulate([0.1, 0.2], 2, seed=1)
    desk.plot_correlation_paths(paths, pair, ax=ax)
    entries = paths.correlation.values[..., [0, 0, 1], [2, 1, 2]]
    np.testing.assert_allclose(
        [line.get_ydata() for line in ax.lines], entries[..., 0] if pair else entries.mean(axis=-1)
    )
    ax.figure.draw_without_rendering()
    assert ax.get_legend().get_window_extent().y0 > max(line.get_window_extent().y1 for line in ax.lines)


def test_the_heat_map_sums_trades_for_one_point(trio, ax):
    risk = desk.example_book(desk.read_market(trio)).risk(n_paths=200, pairs="all")
    with pytest.raises(cm.CorrModelsError, match="choose one"):
        desk.plot_pair_risk(risk, ax=ax)
    cells = desk.plot_pair_risk(risk.sel(model="MRC"), ax=ax).collections[0].get_array()
    assert cells[0, 2] == pytest.approx(0.01 * risk.pair_risk.sel(model="MRC", asset="A", asset2="C").sum().item())
    with pytest.raises(cm.CorrModelsError, match="as index_smile gives"):
        desk.plot_smile(risk, ax=ax)
