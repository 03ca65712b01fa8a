import sqlite3
import sys
from contextlib import closing
from datetime import date

import pandas as pd
import pytest

import gridflock
from gridflock.config.errors import InputError
from gridflock.studies import trial
from gridflock.studies.sweep import parse, run_sweep
from gridflock.studies.workers import Workers

SIZES = {"homes.battery.capacity_kwh": [2, 4, 8]}
ONE_PROCESS = Workers(1)


@pytest.fixture(autouse=True)
def _fresh_code_digest():
    """Workers refuse a different code digest, and the source can change during a long test run."""
    trial.code_digest.cache_clear()


def sweep(scenario, grid=SIZES, workers=ONE_PROCESS, out="out", stop_at=None):
    """Run a sweep. Returns its table without timings, and how many runs were already cached."""
    counts = []

    def progress(task, done, total):
        counts.append(done)
        if done == stop_at:
            raise KeyboardInterrupt

    out = scenario.parent / out
    run_sweep(str(scenario), grid, out, workers, changes={}, plan_only=True, progress=progress)
    return pd.read_csv(out / "sweep.csv").drop(columns="cpu_seconds"), counts[0]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0.1, 2,inf", [0.1, 2, float("inf")]),
        ("none,individual", ["none", "individual"]),
        ("[0, 1],[0,2]", [[0, 1], [0, 2]]),
        ('{ file = "a,]b.csv", scale = 2 },true', [{"file": "a,]b.csv", "scale": 2}, True]),
        ("2026-01-01,10:00 ish", [date(2026, 1, 1), "10:00 ish"]),
    ],
)
def test_values_split_only_at_commas_outside_brackets_and_quotes(text, values):
    assert parse([f"key={text}"]) == {"key": values}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ([], "needs --vary"),
        (["seed"], "KEY=A,B,C"),
        (["seed=1,,2"], "KEY=A,B,C"),
        (["seed=1", "seed=2"], "twice"),
        ([f"{key}={','.join('0123456789')}" for key in "abcde"], "100,000 runs"),
    ],
)
def test_a_bad_grid_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        parse(settings)


def test_each_row_of_a_grid_is_what_simulate_gives(tiny):
    grid = {"homes.willingness": [0, float("inf")], "homes.curtail": [False, True]}
    table, _ = sweep(tiny, grid)
    assert len(table.drop_duplicates(list(grid))) == 4
    for row in table.to_dict("records"):
        scenario = gridflock.Scenario.load(tiny, {key: row[key] for key in grid})
        costs = gridflock.simulate(scenario, transport="memory", plan_only=True).costs
        assert row["cost"] == pytest.approx(costs["planned_cost"].sum(), abs=1e-6)


def test_one_bad_value_stops_a_sweep_before_its_first_run(tiny):
    with pytest.raises(InputError, match=r"soc_min is 20.*0\.2"):
        sweep(tiny, {"homes.battery.soc_min": [0.1, 20]})
    assert not (tiny.parent / "out").exists()


def test_an_interrupted_sweep_resumes_and_gives_the_same_table(tiny):
    with pytest.raises(KeyboardInterrupt):
        sweep(tiny, stop_at=2)
    resumed, cached = sweep(tiny)
    assert cached == 2
    pd.testing.assert_frame_equal(resumed, sweep(tiny, out="fresh")[0])


@pytest.mark.parametrize("file", ["sell-a.csv", "sell-{id}.csv"])
def test_no_run_is_reused_once_a_setting_a_data_file_or_the_code_changes(tiny, monkeypatch, file):
    def write_prices(price):
        times = pd.date_range("2026-03-31", periods=72, freq="h", tz="UTC")
        for home in "ab":
            prices = pd.DataFrame({"time": times, "price": price})
            prices.to_csv(tiny.parent / f"sell-{home}.csv", index=False)

    grid = {"tariff.sell": [{"file": file}]}
    write_prices(0.05)
    before, _ = sweep(tiny, grid)
    assert sweep(tiny, grid)[1] == 1
    write_prices(0.09)
    after, cached = sweep(tiny, grid)
    assert cached == 0 and after["cost_alone"][0] < before["cost_alone"][0]
    tiny.write_text(tiny.read_text().replace("power_kw = 2,", "power_kw = 1.5,"))
    assert sweep(tiny, grid)[1] == 0
    monkeypatch.setattr(trial, "code_digest", lambda: "another version")
    assert sweep(tiny, grid)[1] == 0


def test_a_file_that_is_not_a_studys_is_never_replaced(tiny):
    (tiny.parent / "report.html").write_text("mine")
    with pytest.raises(InputError, match="would be lost"):
        sweep(tiny, out=".")
    assert (tiny.parent / "report.html").read_text() == "mine"


def test_a_cache_of_another_format_or_a_broken_one_is_refused(tiny):
    cache = tiny.parent / "runs.sqlite"
    with closing(sqlite3.connect(cache)) as database:
        database.executescript("CREATE TABLE runs (anything); PRAGMA user_version = 2")
    with pytest.raises(InputError, match="format 2"):
        sweep(tiny, out=".")
    cache.write_text("not a database, though long enough to be taken for one" * 9)
    with pytest.raises(InputError, match=r"runs\.sqlite.*Remove it"):
        sweep(tiny, out=".")


def test_a_users_text_stays_text_in_the_table_and_the_page(tiny):
    name = "=1+<img src=x>"
    table, _ = sweep(tiny, {"homes[0].ids[0]": [name, "c"]})
    assert table.iloc[0, 0] == f"'{name}"
    assert "<img src=x>" not in (tiny.parent / "out" / "report.html").read_text()


def test_two_processes_give_the_table_of_one(tiny):
    pd.testing.assert_frame_equal(sweep(tiny, workers=Workers(2), out="two")[0], sweep(tiny)[0])


def test_a_dask_cluster_does_the_runs_and_gives_the_same_table(tiny):
    from distributed import Client, LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, **loopback) as cluster:
        workers = Workers(scheduler=cluster.scheduler_address)
        table, _ = sweep(tiny, workers=workers, out="cluster")
        with Client(cluster) as client:
            done = client.run(lambda dask_worker: dask_worker.state.executed_count)
        assert sum(done.values()) == 3
        with pytest.raises(InputError, match="Lower it"):
            sweep(tiny, {"homes.count": [5]}, workers)
    pd.testing.assert_frame_equal(table, sweep(tiny)[0])


def test_without_dask_the_scheduler_option_names_the_extra(tiny, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"gridflock\[cluster\]"):
        sweep(tiny, workers=Workers(scheduler="tcp://127.0.0.1:8786"))


def test_a_worker_with_other_code_refuses_the_run(tiny):
    run = trial.Trial({}, repr, gridflock.Scenario.load(tiny))
    run.code_digest = "another version"
    with pytest.raises(ChildProcessError, match="another version of gridflock"):
        trial.run_trial("key", run)
