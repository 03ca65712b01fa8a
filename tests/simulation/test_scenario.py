import pytest

import gridflock
from gridflock.simulation import examples
from gridflock.simulation.neighbourhood import Neighbourhood
from gridflock.simulation.overrides import overridden, parse
from tests.scenarios import STREET, street


def problems(folder, **changes):
    with pytest.raises(gridflock.InputError) as raised:
        Neighbourhood(street(folder, **changes))
    return raised.value.problems


def test_every_mistake_is_reported_at_once(tmp_path):
    found = problems(
        tmp_path,
        timezone="Europe/Berln",
        homes__battery={"capacity_kw": 10, "power_kw": 5, "soc_min": 20},
        homes__load={"file": "absent.csv"},
        coordinator__objective="flat",
    )
    assert all(problem.startswith("street.toml: ") for problem in found)
    text = "\n".join(found)
    assert "Did you mean Europe/Berlin?" in text
    assert "homes[0].battery.capacity_kw is not a known key. Did you mean capacity_kwh?" in text
    assert "soc_min is 20, but it is a share from 0 to 1. Did you mean 0.2?" in text
    assert "homes[0].load.file is 'absent.csv', but there is no such file" in text
    assert 'objective is "flat", but it must be "flatten" or "limits" or "market"' in text
    assert len(found) == 6


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"plan_minutes": 35}, "does not divide a day"),
        ({"control_minutes": 7}, "does not divide plan_minutes"),
        ({"timezone": "Australia/Lord_Howe", "start": "2026-04-05"}, "has 24.5 hours"),
        ({"days": 10**6}, "at most 3,660"),
        ({"homes__count": 10**7}, "at most 100,000"),
        ({"homes": []}, "homes"),
        ({"homes__ids": ["a", "b", "a"]}, "'a' a second time"),
        ({"homes__ids": ["a", "b"]}, "only 2 homes"),
        ({"homes__ids": ["a", "b", "coordinator"]}, "taken by the coordinator"),
        ({"latitude": 52}, "go together"),
        ({"coordinator__objective": "market"}, "Add market.price"),
        (
            {"homes__load": 1, "homes__water_heaters": [{"power_kw": 1, "capacity_kwh": 3}]},
            "demand",
        ),
    ],
)
def test_an_impossible_scenario_names_its_cause(tmp_path, changes, words):
    [problem] = problems(tmp_path, **changes)
    assert words in problem


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_saved_on_windows_reads_the_same(tmp_path, encoding):
    path = tmp_path / "saved.toml"
    path.write_bytes(f"# Straße{STREET}".replace("\n", "\r\n").encode(encoding))
    assert gridflock.Scenario.load(path).model_dump() == street(tmp_path).model_dump()


def test_generated_homes_are_numbered_across_blocks_and_around_given_ids(tmp_path):
    blocks = [{"count": 2}, {"ids": ["h004"]}, {"count": 2}]
    homes = Neighbourhood(street(tmp_path, homes=blocks)).homes
    assert list(homes) == ["h001", "h002", "h004", "h005", "h006"]


def test_a_change_under_homes_reaches_every_block_but_adds_no_battery():
    tables = {"homes": [{"battery": {"power_kw": 5}}, {}]}
    changes = ["homes.willingness=inf", "homes.battery.power_kw=2", "homes[1].planner=exact"]
    assert overridden(tables, dict(map(parse, changes)))["homes"] == [
        {"battery": {"power_kw": 2}, "willingness": float("inf")},
        {"willingness": float("inf"), "planner": "exact"},
    ]


@pytest.mark.parametrize("key", ["homes[5].count", "timezone.city", "."])
def test_a_change_with_no_place_is_refused(key):
    with pytest.raises(gridflock.InputError, match="no such place"):
        overridden({"homes": [{}], "timezone": "UTC"}, {key: 1})


@pytest.mark.parametrize("name", examples.descriptions())
def test_every_packaged_example_plans(name):
    scenario = gridflock.Scenario.load(name, {} if name == "building" else {"homes.count": 2})
    summary = gridflock.simulate(scenario, transport="memory", plan_only=True).summary
    measure = "market_cost" if name == "market" else "flatness"
    assert summary["cases"]["coordinated"][measure] <= summary["cases"]["alone"][measure]
