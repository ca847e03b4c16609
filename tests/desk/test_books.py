import datetime

import numpy as np
import pytest
import QuantLib as ql

import corrmodels as cm
import corrmodels_desk as desk
from corrmodels_desk._books import classes

MODEL = '[models.m]\ntype = "ConstantCorrelation"\nmatrix = 0.5\n'
TRADE = '[trades.t]\ntype = "IndexOption"\nkind = "call"\nstrike = 100\nmaturity = "3M"\n'
MARKET = cm.Market.flat([100, 50, 20], [0.2, 0.3, 0.25], names=["A", "B", "C"], date="2025-02-07")
day = datetime.date.fromisoformat

OPTION = 'kind = "call", strike = 1, maturity = "3M"'
DATES = 'schedule = ["1M", "3M"]'
WISHART = "x0 = { correlation = 0.5, vols = 0.2 }, alpha = 4, b = -1, a = 0.1"
LOCAL = 'type = "LocalCorrelation", rho = 0.5'
PAYOFFS = {
    "AsianBasketOption": f'kind = "call", strike = 90, {DATES}, weights = {{ A = 1 }}',
    "Autocallable": f"{DATES}, coupon = 0.02, knock_in = 0.6",
    "BarrierBasketOption": f'{OPTION}, weights = [1, 1, 1], barrier = 150, barrier_type = "down-and-out"',
    "BasketOption": f"{OPTION}, weights = {{ A = 1, B = -1 }}",
    "BermudanBasketOption": f'kind = "put", strike = 170, {DATES}, weights = 1, training_paths = 2000',
    "BestOfOption": OPTION,
    "CliquetOption": "schedule = [0.1, 0.2], local_floor = 0.0",
    "LookbackOption": 'kind = "call", strike = "none", maturity = 0.1',
    "CorrelationOption": 'kind = "call", strike = 0.4, maturity = "3M", pairs = ["A", "B"]',
    "CorrelationSpreadOption": 'kind = "call", strike = 0, maturity = "3M", first = ["A", "B"], '
    'second = [["A", "C", 0.5], ["B", "C", 0.5]]',
    "CorrelationSwap": 'maturity = "3M", pairs = [["A", "B"], ["A", "C"]]',
    "CovarianceSwap": 'maturity = "3M"',
    "EverestOption": 'maturity = "3M"',
    "HimalayaOption": f'kind = "call", strike = 1, {DATES}',
    "IndexOption": OPTION,
    "OutperformanceOption": 'outperformer = "A", benchmark = "index", maturity = "3M"',
    "RainbowOption": f"{OPTION}, rank_weights = [0.5, 0.3, 0.2]",
    "StraddleDispersion": 'maturity = "3M"',
    "VarianceDispersion": 'maturity = "3M"',
    "VarianceSwap": 'maturity = "3M", schedule = { calendar = "TARGET", every = "1D" }',
    "VolatilitySwap": 'maturity = "3M", assets = ["A"]',
    "WorstOfOption": OPTION,
}
PROCESSES = {
    "BlendedCorrelation": f'base = {{ {LOCAL} }}, times = ["1Y"], moneyness = [0.5, 2], blend = [[0.2, 0]]',
    "ConstantCorrelation": "matrix = [[1, 0.2, 0.3], [0.2, 1, 0.4], [0.3, 0.4, 1]]",
    "JacobiCorrelation": f"rho0 = 0.5, kappa = 2, target = {{ {LOCAL} }}, a = 0.3, base = 0.1",
    "LocalCorrelation": 'rho = [[0.7, 0.3], [0.6, 0.4]], times = ["1M", "1Y"], levels = [0.8, 1.2]',
    "MRC": "x0 = 0.4, kappa = 2, c = 0.6, a = [0.1, 0.2, 0.3]",
    "ParametricLocalCorrelation": "eta = [1, 2], gamma = 3, rho_min = 0.1, times = [2025-03-07, 1]",
    "StochasticLocalCorrelation": f"local = {{ {LOCAL} }}, kappa = 2, epsilon = 0.5",
    "Wishart": WISHART,
    "WishartCovariance": f"{WISHART}, rho = [-0.3, -0.3, -0.3]",
}


@pytest.fixture
def read(write):
    return lambda text: desk.read_book(write(text, "book.toml"), MARKET)


@pytest.fixture
def trade(read):
    return lambda terms: read(f"trades.t = {{ {terms} }}\n{MODEL}").trades["t"]


def test_the_stored_book_gives_the_prices_of_the_same_objects_in_python(samples):
    book = desk.read_book(samples / "book.toml")
    market, matrix = book.market, book.market.correlation
    kappa = {"Société": 2.0, "NA": 2.5, "Kiwi": 3.0}
    target = cm.TermStructure([89 / 365, 1.0], [cm.equicorrelation(3, 0.5), matrix])
    models = {
        "constant": cm.PathGenerator(market, cm.ConstantCorrelation(matrix), dt=0.05),
        "MRC": cm.PathGenerator(market, cm.MRC(matrix, kappa, target, 0.3), cm.schemes.FastSecondOrder(), 0.025),
    }
    start, dates = "2024-12-02", ["2025-04-07", "2025-06-09", "2025-08-07"]
    fixings, pairs = {start: {"NA": 52.0, "Kiwi": 300.0}}, {("NA", "Kiwi"): 0.75, ("NA", "Société"): 0.25}
    trades = {
        "=call on NA": cm.BasketOption("call", 50.0, "2025-06-20", {"NA": 1.0}, notional=1000),
        "running": cm.WorstOfOption("put", 1.0, "2025-06-02", start_date=start, assets=["NA", "Kiwi"], fixings=fixings),
        "autocallable": cm.Autocallable(dates, [1.0, 0.95, 0.9], 0.02, knock_in=0.7, payment_lag_days=2),
        "swap": cm.CorrelationSwap("2025-08-07", pairs=pairs, realised="instantaneous"),
    }
    results = book.price()
    for name, generator in models.items():
        expected = cm.price(trades, generator, 2000, 7)
        np.testing.assert_array_equal(
            results.sel(model=name)[["price", "stderr"]].to_dataarray(), expected.to_dataarray()
        )


@pytest.mark.parametrize("name", classes.payoffs())
def test_every_payoff_can_be_named(read, name):
    book = read(f'trades.t = {{ type = "{name}", {PAYOFFS[name]} }}\n{MODEL}')
    assert type(book.trades["t"]) is getattr(cm, name)
    assert book.price(n_paths=200, seed=1).stderr.item() > 0


@pytest.mark.parametrize("name", classes.processes())
def test_every_process_can_be_named(read, name):
    book = read(f'models.m = {{ type = "{name}", {PROCESSES[name]} }}\n{TRADE}')
    assert type(book.models["m"].process) is getattr(cm, name)
    assert book.price(n_paths=200, seed=1).price.item() > 0


@pytest.mark.parametrize("name", classes.schemes())
def test_every_scheme_can_be_named(read, name):
    process = "Wishart" if name.startswith("Wishart") else "MRC"
    book = read(f'models.m = {{ type = "{process}", {PROCESSES[process]}, scheme = "{name}" }}\n{TRADE}')
    assert type(book.models["m"].scheme) is getattr(cm.schemes, name)


def test_a_covariance_from_vols_by_name(read):
    x0 = "x0 = { correlation = 0.5, vols = { C = 0.4, A = 0.2, B = 0.3 } }"
    book = read(f'models.m = {{ type = "WishartCovariance", {x0}, alpha = 4, b = -1, a = 0.1 }}\n{TRADE}')
    np.testing.assert_allclose(book.models["m"].process.x0[0], [0.04, 0.03, 0.04])


def test_a_saved_model_by_its_file(read, tmp_path):
    cm.save_model(cm.ConstantCorrelation(cm.equicorrelation(3, 0.25)), tmp_path / "fit.json")
    assert read(f'models.m.file = "fit.json"\n{TRADE}').models["m"].process.matrix[0, 1] == 0.25


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ('calendar = "TARGET", every = "1M", start = 2025-03-18, end = "2M"', "2025-04-22 2025-05-19"),
        ('calendar = "TARGET", every = "1D", start = 2025-04-18, end = 2025-04-23', "2025-04-22 2025-04-23"),
        (
            'calendar = "UnitedStates.NYSE", every = "1D", start = 2025-07-02, end = "5D"',
            "2025-07-03 2025-07-07",
        ),
        (
            'calendar = ["TARGET", "UnitedStates.NYSE"], every = "1M", start = 2025-06-04, end = "1M", '
            'convention = "Preceding", include_start = true',
            "2025-06-04 2025-07-03",
        ),
    ],
)
def test_schedules_skip_holidays(trade, terms, expected):
    asian = trade(f'type = "AsianBasketOption", kind = "call", strike = 1, weights = 1, schedule = {{ {terms} }}')
    assert list(asian.schedule) == [day(text) for text in expected.split()]


def test_a_schedule_runs_from_the_trades_start_to_its_maturity(trade):
    daily = 'schedule = { calendar = "TARGET", every = "1D" }'
    swap = trade(f'type = "VarianceSwap", start_date = 2025-04-01, maturity = 2025-05-04, {daily}')
    business = ql.TARGET().businessDayList(ql.Date(2, 4, 2025), ql.Date(4, 5, 2025))
    assert list(swap.schedule) == [*(date.to_date() for date in business), day("2025-05-04")]


def test_fixings_from_a_file(read, write):
    write("Date;a;b;c\n02.12.2024;125;50,5;20\n03.12.2024;120;51;21\n", "closes.csv")
    terms = 'type = "EverestOption", start_date = 2024-12-02, maturity = 2024-12-03'
    terms += ', payment_lag_days = 100, fixings.file = "closes.csv"'
    price = read(f"trades.t = {{ {terms} }}\n{MODEL}").price(n_paths=100).price.item()
    assert price == pytest.approx(120 / 125 * np.exp(-0.03 * 34 / 365))


def test_fixings_are_never_adjusted_closes(trade, write):
    terms = 'type = "EverestOption", assets = ["A"], start_date = 2024-12-02, maturity = 1, fixings.file = "closes.csv"'
    path = write("Date,Ticker,Close,Adj Close\n2024-12-02,A,125,120\n", "closes.csv")
    assert desk.read_history(path)["A"].item() == 120
    expected = cm.EverestOption(maturity=1, assets=["A"], start_date="2024-12-02", fixings={"2024-12-02": {"A": 125}})
    generator = cm.PathGenerator(MARKET, cm.ConstantCorrelation(np.eye(3)))
    assert cm.price(trade(terms), generator, 100, 1).price == cm.price(expected, generator, 100, 1).price
    write("Date,Ticker,Adj Close\n2024-12-02,A,120\n", "closes.csv")
    with pytest.raises(cm.CorrModelsError, match="a contract fixes on the close that traded"):
        trade(terms)


FORWARD = '[trades.f]\ntype = "Autocallable"\nschedule = { calendar = "TARGET", every = "3M", end = "1Y" }\n'


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("strike", "strik", "trade 't': IndexOption has the unknown key 'strik'; did you mean 'strike'"),
        ("strike = 100", "", "IndexOption needs 'strike'"),
        ("100", '"100"', "strike must be a finite number"),
        ("IndexOption", "IndexOpton", "did you mean 'IndexOption'"),
        ('type = "IndexOption"', "", "needs a type"),
        ("[trades.t]", "[trade.t]", "did you mean 'trades'"),
        ("[models.m]", "[[models]]", r"written as \[models.NAME\]"),
        ("[models.m]", "[run]\nn_path = 5\n[models.m]", r"\[run\].*did you mean 'n_paths'"),
        ("[trades.f]", "format_version = 2\n[trades.f]", "reads up to 1"),
        ("0.5", "-0.9", "model 'm': matrix"),
        ("0.5", '"market"', "the market has no correlation matrix"),
        ("0.5", '0.5\nscheme = "Fast2ndOrder"', "did you mean 'FastSecondOrder'"),
        ("0.5", "0,5", "not valid TOML.*matrix = 0,5"),
        ('maturity = "3M"', "maturity = 20260201", "would be 20,260,201 years"),
        ('maturity = "3M"', 'maturity = "01/02/2026"', "a date such as 2030-06-21"),
        (
            '"ConstantCorrelation"\nmatrix',
            '"WishartCovariance"\nalpha = 4\nb = -1\na = 0.1\nx0',
            "a covariance matrix",
        ),
        ('"IndexOption"', '"WorstOfOption"\nstart_date = "1M"', "could count from today or from start_date"),
        ('end = "1Y"', 'start = "1M", end = "1Y"', "give it a start_date"),
        (', end = "1Y"', "", "schedule needs end"),
        ("TARGET", "UnitedStates", "UnitedStates.NYSE"),
        ("TARGET", "Target", "calendar must be one of"),
        (MODEL, "", "at least one model"),
    ],
)
def test_faults_are_refused_with_their_place(read, old, new, message):
    with pytest.raises(cm.CorrModelsError, match=message):
        read((FORWARD + MODEL + TRADE).replace(old, new, 1))


def test_an_oversized_book_is_refused(read):
    with pytest.raises(cm.CorrModelsError, match="limit of 5 MB"):
        read("#" * 5_000_001)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_book_saved_on_windows(samples, sample_market, write, folder, encoding):
    text = (samples / "book.toml").read_text("utf-8").replace("\n", "\r\n").replace('"market/', '"market\\\\')
    book = desk.read_book(write(text, "book.toml", encoding), sample_market)
    assert book.price().identical(desk.read_book(samples / "book.toml", sample_market).price())


def test_models_share_a_drawn_seed_and_warnings_name_their_model(read):
    book = read(MODEL + MODEL.replace(".m]", ".twin]") + TRADE)
    with pytest.warns(cm.CorrModelsWarning, match="under the model '(m|twin)': max_paths"):
        results = book.price(n_paths=100, max_paths=100, tolerance=1e-9)
    assert results.price[0] == results.price[1]
    assert "max_paths" in results.warnings.item(1)


@pytest.mark.parametrize(
    "market",
    [
        cm.Market.flat([5.0], [0.2], names=['a "quoted" \\ name']),
        cm.Market.flat([1e-3, 1e6], [0.2, 0.0]).replace(correlation=np.ones((2, 2)), index_level=0.01234567),
        MARKET.with_asset("B", horizon=10.5 / 365),
    ],
)
def test_the_example_book_suits_any_market(market):
    results = desk.example_book(market).price()
    assert list(results.model) == ["constant", "MRC"]
    assert np.isfinite(results.price).all()
    assert (results.price.sel(payoff="index call 100%") > 0).all()


WATCHING = [
    'type = "Autocallable", schedule = { every = "3M", end = "6M" }, knock_in = 0.9, knock_in_observed = "daily"',
    'type = "Autocallable", schedule = [2025-03-20, 2025-06-20], lizard_periods = 1, lizard_barrier = 0.5',
    'type = "LookbackOption", kind = "put", strike = 1, maturity = 2025-03-20',
    'type = "VarianceSwap", assets = ["A"], maturity = 2025-12-19',
    'type = "CorrelationSwap", maturity = 2025-03-20',
    'type = "BarrierBasketOption", kind = "put", strike = 200, maturity = 2025-03-20, weights = 1, barrier = 99, '
    'barrier_type = "down-and-out"',
]


@pytest.mark.parametrize("terms", WATCHING)
def test_a_books_calendar_tells_a_holiday_from_a_missing_close(read, write, terms):
    days = [each.ISO() for each in ql.TARGET().businessDayList(ql.Date(20, 12, 2024), ql.Date(6, 2, 2025))]

    def price(days):
        write(
            "date,A,B,C\n" + "".join(f"{each},{100 + k % 3},{50 + k % 2},{20 + k % 4}\n" for k, each in enumerate(days))
        )
        trade = f'{terms}, start_date = 2024-12-20, fixings = {{ file = "table.csv" }}'
        return read(f'calendar = "TARGET"\ntrades.t = {{ {trade} }}\n{MODEL}').price(n_paths=64, seed=1)

    assert not price(days).warnings.item()
    with pytest.raises(cm.CorrModelsError, match=r"no fixing of .* on 2025-01-15"):
        price([each for each in days if each != "2025-01-15"])


def test_a_books_calendar_leaves_other_trades_as_they_are(read):
    trades = "".join(f'trades.{name} = {{ type = "{name}", {terms} }}\n' for name, terms in PAYOFFS.items())
    plain, dated = (read(f"{top}{trades}{MODEL}").trades for top in ("", 'calendar = "Japan"\n'))
    changed = {name for name in plain if list(plain[name].dates(MARKET)) != list(dated[name].dates(MARKET))}
    on_returns = {name for name in plain if name.startswith("Co")} | {"VarianceDispersion", "VolatilitySwap"}
    assert changed == on_returns | {"BarrierBasketOption"}
    with pytest.raises(cm.CorrModelsError, match=r"the calendar of .* did you mean 'TARGET'"):
        read(f'calendar = "TARGT"\n{MODEL}{TRADE}')
