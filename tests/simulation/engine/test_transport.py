import asyncio
import gc
import os
import signal
import subprocess
import sys
import time

import pandas as pd
import psutil
import pytest

import gridflock
from gridflock.broker.servers import EmbeddedBroker, free_port
from gridflock.simulation.engine.transport import Transport
from gridflock.simulation.simulate import SimulationJob
from tests.scenarios import STREET, street

COMMAND = [sys.executable, "-m", "gridflock"]


def files(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.csv")}


def test_every_way_of_running_gives_the_same_files(tmp_path):
    scenario = street(tmp_path, days=2, homes__count=4)
    ways = [("memory", None, 1), ("memory", None, 3), ("mqtt", None, None), ("mqtt", None, 2)]
    for index, way in enumerate(ways):
        SimulationJob(Transport(*way), report=False).write(scenario, tmp_path / str(index))
        assert files(tmp_path / str(index)) == files(tmp_path / "0")
    assert len(files(tmp_path / "0")) == 7
    assert not psutil.Process().children()


def test_it_runs_where_an_event_loop_already_does(tmp_path):
    async def notebook():
        return gridflock.simulate(street(tmp_path), plan_only=True)

    in_memory = gridflock.simulate(street(tmp_path), transport="memory", plan_only=True)
    pd.testing.assert_frame_equal(asyncio.run(notebook()).plan, in_memory.plan)


@pytest.mark.parametrize("threshold", [0, 123])
def test_the_garbage_collector_is_left_as_the_caller_set_it(tmp_path, threshold):
    original = gc.get_threshold()
    gc.set_threshold(threshold, 4, 5)
    try:
        gridflock.simulate(street(tmp_path), transport="memory", plan_only=True)
        assert gc.get_threshold() == (threshold, 4, 5)
    finally:
        gc.set_threshold(*original)


def test_a_script_needs_no_main_guard(tmp_path):
    street(tmp_path)
    script = "import gridflock\nprint(len(gridflock.simulate('street.toml', plan_only=True).plan))"
    (tmp_path / "script.py").write_text(script)
    assert subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path) == b"72\n"


def test_a_broker_that_is_not_there_is_named_and_leaves_nothing(tmp_path):
    url = f"mqtt://127.0.0.1:{free_port()}"
    with pytest.raises(ConnectionError, match=f"no connection to {url}"):
        gridflock.simulate(street(tmp_path), broker=url, out=tmp_path / "out")
    assert not psutil.Process().children()
    assert not list((tmp_path / "out").iterdir())


@pytest.mark.parametrize("stop", ["ctrl-c", "terminate", "kill", "kill a home"])
def test_each_home_is_a_process_and_none_is_left_behind(tmp_path, stop):
    (tmp_path / "street.toml").write_text(STREET)
    command = [*COMMAND, "simulate", "street.toml", "--set", "days=60"]
    run = psutil.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, start_new_session=True)
    try:
        while not list(tmp_path.glob("results/*/plan.csv")):
            assert run.poll() is None
            time.sleep(0.1)
        descendants = run.children(recursive=True)
        parties = [process for process in descendants if process.ppid() != run.pid]
        assert len(parties) == 4
        if stop == "ctrl-c":
            os.killpg(run.pid, signal.SIGINT)
        elif stop == "terminate":
            run.terminate()
        else:
            (run if stop == "kill" else parties[-1]).kill()
        errors = run.communicate(timeout=60)[1].decode()
    finally:
        if run.poll() is None:
            run.kill()
    assert run.returncode and "Traceback" not in errors
    _, alive = psutil.wait_procs(descendants, timeout=10)
    assert not [process for process in alive if process.status() != psutil.STATUS_ZOMBIE]
    if stop == "kill a home":
        assert (run.returncode, "ended unexpectedly" in errors) == (1, True)


def test_homes_run_on_two_shards_against_one_broker(tmp_path):
    scenario = street(tmp_path, homes__count=4)
    gridflock.simulate(scenario, transport="memory", out=tmp_path / "memory")
    broker, address = EmbeddedBroker(), f"127.0.0.1:{free_port()}"
    broker.start()

    def start(*arguments, key="a secret that is long enough"):
        environment = os.environ | {"GRIDFLOCK_SHARD_KEY": key}
        return psutil.Popen([*COMMAND, *arguments], cwd=tmp_path, env=environment)

    options = "--shards", "2", "--listen", address, "--broker", str(broker.endpoint)
    started = [start("simulate", "street.toml", "--set", "homes.count=4", *options)]
    try:
        started.append(start("shard", address, key="a stranger's guess at it"))
        assert started[-1].wait(120) == 2
        shards = [start("shard", address), start("shard", address)]
        started += shards
        max_workers = [0, 0]
        while all(process.poll() is None for process in shards):
            max_workers = [
                max(n, len(shard.children())) for n, shard in zip(max_workers, shards, strict=True)
            ]
            time.sleep(0.02)
        assert [process.wait(120) for process in (started[0], *shards)] == [0, 0, 0]
    finally:
        broker.stop()
        for process in started:
            if process.poll() is None:
                process.kill()
    assert max_workers == [2, 2]
    assert files(tmp_path / "results") == files(tmp_path / "memory")
