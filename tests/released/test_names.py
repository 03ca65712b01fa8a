"""Programs that were written against 0cfbfc5 keep working."""

import inspect
import pickle
import re
import shutil
import subprocess
import sys
import warnings
from importlib import import_module
from pathlib import Path
from unittest.mock import patch

import pandas as pd
import pytest

import gridflock
from gridflock._import_hook import locate
from gridflock._renamed import RENAMED
from gridflock.readers import limits

_LINES = (Path(__file__).with_name("0cfbfc5") / "names.txt").read_text().splitlines()
NAMES = {module: names for module, *names in map(str.split, _LINES)}
PACKAGE = Path(gridflock.__file__).parent

pytestmark = pytest.mark.filterwarnings("ignore:gridflock:DeprecationWarning")


def python(code, *options, folder=None):
    command = [sys.executable, *options, "-c", code]
    return subprocess.run(command, capture_output=True, text=True, cwd=folder)


def test_every_released_module_gives_all_its_names():
    missing = [
        f"{module}.{name}"
        for module, names in NAMES.items()
        for name in ["__name__", *names]
        if not hasattr(import_module(module), name)
    ]
    assert len(NAMES) == 268 and missing == []


def test_each_path_warns_exactly_if_its_file_is_gone():
    for module in NAMES:
        path = PACKAGE.joinpath(*module.split(".")[1:])
        if path.with_suffix(".py").is_file() or (path / "__init__.py").is_file():
            with warnings.catch_warnings(action="error", category=DeprecationWarning):
                assert import_module(module).__file__.startswith(str(path))
        else:
            sys.modules.pop(module, None)
            with pytest.warns(DeprecationWarning, match=f"{module} is deprecated. Use gridflock"):
                import_module(module)


def test_an_old_name_is_the_very_object_that_its_warning_names():
    for module, (_, names) in RENAMED.items():
        old = import_module(f"gridflock.{module}")
        for name in filter(str.isidentifier, names):
            with pytest.warns(DeprecationWarning) as caught:
                value = getattr(old, name)
            advice = str(caught[0].message).partition("Use ")[2].removesuffix(".")
            new_module, _, new_name = advice.rpartition(".")
            assert value is vars(import_module(new_module))[new_name]


def test_each_old_member_leads_to_one_that_its_class_has():
    for module, (_, names) in RENAMED.items():
        for old, new in names.items():
            if "." in old and "(" not in old:
                new_module, class_name = locate(module, old.partition(".")[0])
                owner = getattr(import_module(f"gridflock.{new_module}"), class_name)
                declared = getattr(owner, "__annotations__", {})
                assigned = re.findall(r"self\.(\w+)", inspect.getsource(owner))
                assert hasattr(owner, new) or new in declared or new in assigned, old


def test_old_members_can_be_read_and_set():
    from gridflock.protocol.party import Output

    out = Output(warnings=["first"])
    with pytest.warns(DeprecationWarning, match="notes is deprecated. Use TurnOutput.warnings"):
        out.notes = [*out.notes, "second"]
    assert out.warnings == ["first", "second"]


def test_an_old_keyword_only_argument_reaches_the_new_one():
    from gridflock.simulation.running.seats import HomeSeat

    with pytest.warns(DeprecationWarning, match="house=...* is deprecated. Use simulated_home"):
        runner = HomeSeat(name="ash", timetable=None, house="the home")
    assert runner.simulated_home == "the home"


def test_a_script_sees_the_warning_at_its_own_line_without_asking():
    code = (
        "import gridflock\n"
        "from gridflock.protocol.party import Letter\n"
        "import gridflock.series.grid"
    )
    lines = python(code).stderr.splitlines()
    assert [line.partition(": DeprecationWarning")[0] for line in lines] == [
        "<string>:2",
        "<string>:3",
    ]


def test_every_form_of_import_works():
    code = """
from gridflock.simulation import indices, judging
from gridflock.simulation.running.stage import *
import gridflock.simulation.studies.papers.contest as contest
import gridflock.simulation.results
assert judging.pareto_front([1, 2], [1, 2]).tolist() == [True, False]
assert Stage.__name__ == "HostRouter" and contest.OURS == "gridflock" and indices.energies
assert gridflock.simulation.results.folder.FORMAT == 1
"""
    assert python(code, "-Wignore").stderr == ""


def test_a_name_that_never_was_is_still_an_error():
    with pytest.raises(ImportError):
        from gridflock.simulation.running.stage import Nothing
    with pytest.raises(ImportError):
        from gridflock.protocol.party import Nothing  # noqa: F401
    with pytest.raises(ModuleNotFoundError):
        import_module("gridflock.simulation.running.nothing")


def test_a_limit_that_is_patched_through_an_old_path_takes_effect_and_is_restored():
    before = limits.MAX_DOCUMENT_BYTES
    with patch("gridflock.series.reading.limits.MAX_DOCUMENT_BYTES", 7):
        assert limits.MAX_DOCUMENT_BYTES == 7
    assert before == limits.MAX_DOCUMENT_BYTES


def test_a_pickle_that_names_an_old_path_loads():
    assert pickle.loads(b"cgridflock.simulation.results.results\nResults\n.") is gridflock.Results


def test_the_released_example_of_the_reference_solvers_runs():
    from gridflock.simulation.neighbourhood import Neighbourhood
    from gridflock.simulation.reference.central import optimum
    from gridflock.simulation.reference.solution import judge

    day = Neighbourhood(gridflock.Scenario.load("market", {"homes.count": 2})).day_ahead(index=0)
    best = optimum(day=day)
    judged = judge(day=day, grid_kw=best.grid_kw, battery_kw=best.battery_kw, bid_kw=best.bid_kw)
    assert judged.cost == pytest.approx(best.expected_cost, abs=0.05)


def test_the_released_device_file_loads_from_the_devices_folder(released):
    shutil.copytree(PACKAGE, released / "gridflock")
    shutil.copy(released / "car.py", released / "gridflock/agents/devices")
    run = "import gridflock; gridflock.simulate('cars.toml', transport='memory', out='out')"
    assert python(run, folder=released).returncode == 0
    actual = pd.read_csv(released / "out/actual.csv")
    # Each car drives 1.2 kW for ten hours, and charges that in steps of five minutes.
    assert actual.groupby("home").car_kw.sum().tolist() == pytest.approx([12 * 12] * 3, abs=0.1)
