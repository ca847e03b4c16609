import multiprocessing
import os
import signal
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
import QuantLib as ql
import xarray as xr
from dask.distributed import Client, LocalCluster

import corrmodels as cm
from tests.engine.user_code import FaultyPayoff, KillsItsWorker, Wobbling

VOL = cm.LocalVol([0.0], [50, 100, 150], [[0.4, 0.25, 0.2]])
MARKET = cm.Market([cm.Asset(name, 100, cm.Curve.exponential(0.01), VOL) for name in "ABC"], cm.Curve.exponential(0))
C = cm.equicorrelation(3, 0.5)
MRC = cm.PathGenerator(MARKET, cm.MRC(x0=C, kappa=2.0, c=C, a=0.8), dt=0.05)
BOOK = {"index": cm.IndexOption("call", 100, 0.2), "worst": cm.WorstOfOption("put", 1.0, 0.1)}
RUNS = {
    "price": lambda **where: cm.price(BOOK, MRC, 30_001, 1, **where),
    "reduced": lambda **where: cm.price(
        BOOK, MRC, 8192, 1, sobol=True, antithetic=True, control_variates=True, **where
    ),
    "risk": lambda **where: cm.risk(BOOK, MRC, 10_000, 1, pairs="all", parameters="a", **where),
    "cash flows": lambda **where: cm.cash_flows(BOOK, MRC, 10_000, 1, **where),
    "solve": lambda **where: cm.solve(BOOK["worst"], "notional", 1.0, MRC, 10_000, 1, **where),
    "subclass": lambda **where: cm.price(BOOK, MRC.replace(process=Wobbling()), 20_000, 1, **where),
}

NO_DASHBOARD = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}

pytestmark = pytest.mark.xdist_group("workers")


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        yield executor


@pytest.fixture(scope="module")
def client():
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", scheduler_kwargs=NO_DASHBOARD)
    with cluster, Client(cluster, set_as_default=False) as connected:
        yield connected


@pytest.mark.parametrize("run", RUNS.values(), ids=RUNS)
def test_one_seed_gives_identical_results_everywhere(run, pool, client):
    expected = run(workers=1)
    with ThreadPoolExecutor(3) as threads:
        for executor in (threads, pool, client, client.get_executor()):
            xr.testing.assert_identical(run(executor=executor), expected)
    xr.testing.assert_identical(run(workers=2), expected)


def test_a_dask_worker_killed_in_mid_run_changes_nothing(client, tmp_path):
    before = set(client.run(os.getpid).values())
    result = cm.price(KillsItsWorker("call", 100, 0.2, tmp_path), MRC, 100_000, 1, executor=client)
    client.wait_for_workers(2)
    assert set(client.run(os.getpid).values()) != before
    xr.testing.assert_identical(result, cm.price(BOOK["index"], MRC, 100_000, 1))


@pytest.mark.parametrize(
    ("payoff", "process", "message"),
    [
        (FaultyPayoff("nan"), Wobbling(), r"'mine' \(FaultyPayoff\): it paid NaN"),
        (FaultyPayoff("shape"), Wobbling(), r"'mine' \(FaultyPayoff\): observe returned shape"),
        (FaultyPayoff("typo"), Wobbling(), r"'mine' \(FaultyPayoff\) raised KeyError: 'typo'"),
        (BOOK["index"], Wobbling("raise"), "Wobbling raised ZeroDivisionError: no regime"),
        (BOOK["index"], Wobbling("nan"), "Wobbling gave a matrix with a NaN"),
        (BOOK["index"], Wobbling("invalid"), "Wobbling gave a matrix that is not positive semidefinite"),
    ],
)
def test_faults_in_user_code_come_back_naming_it(payoff, process, message, pool, client):
    for where in ({"workers": 1}, {"workers": 2}, {"executor": pool}, {"executor": client}):
        with pytest.raises(cm.CorrModelsError, match=message):
            cm.price({"mine": payoff}, MRC.replace(process=process), 10_000, 1, **where)


def test_quantlib_dates_reach_other_processes(pool):
    today = ql.Date(15, 1, 2030)
    generator = MRC.replace(market=MARKET.replace(date=today))
    fixings = {today - 7: {"A": 90, "B": 100, "C": 110}}
    book = {
        "running": cm.WorstOfOption("put", 1.0, today + 30, start_date=today - 7, fixings=fixings),
        "swap": cm.CorrelationSwap(today + 28, schedule=ql.MakeSchedule(today, today + 28, ql.Period("1W"))),
    }
    xr.testing.assert_identical(cm.price(book, generator, 100, 1, executor=pool), cm.price(book, generator, 100, 1))


def test_a_payoff_that_cannot_be_sent_is_explained(pool):
    class Local(cm.IndexOption):
        pass

    with pytest.raises(cm.CorrModelsError, match="top level of a module"):
        cm.price(Local("call", 100, 0.1), MRC, 100, executor=pool)


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_stops_every_thread(workers, monkeypatch):
    seen = []

    def interrupt(done, total):
        seen.append(done)
        if len(seen) == 1:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    monkeypatch.setattr(sys, "unraisablehook", lambda _: seen.clear())  # Python drops one raised in Dask's gc hook
    with pytest.raises(KeyboardInterrupt):
        cm.price(BOOK, MRC, 5 * 10**7, 1, workers, progress=interrupt)
    for thread in threading.enumerate():
        if thread.name.startswith("corrmodels") and thread.is_alive():  # one still starting cannot be joined
            thread.join()
    assert seen[-1] < 10**7


def test_progress_counts_up_to_all_paths():
    seen = []
    cm.price(BOOK, MRC, 30_001, 1, progress=lambda *counts: seen.append(counts))
    assert seen == sorted(seen)
    assert seen[0][0] < seen[-1][0] == seen[-1][1] == 30_001
