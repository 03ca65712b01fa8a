"""Cars, run end to end. Each session is checked from the results alone."""

import pandas as pd
import pytest
from pytest import approx

import gridflock
from tests.simulation.small_streets import run, tables_of, warns

NO_BATTERY = {"battery": None}
HABIT = {"power_kw": 7.4, "arrive": "18:00", "depart": "07:00", "energy_kwh": 10}
NIGHT = {"buy": {"01:00": 0.1, "05:00": 0.4}}
HISTORY = {"method": "history"}
LOOPS = {
    "one plan a day": {},
    "one plan a day, last step": {"sensing": "last_step"},
    "closed loop": {"replan_minutes": 60, "plan_minutes": 60},
}
SESSIONS = [
    ("2026-05-31 20:00", "2026-06-01 06:00", 9),
    ("2026-06-01 08:03", "2026-06-01 09:31", 6),
    ("2026-06-01 09:33", "2026-06-01 10:03", 9),
    ("2026-06-01 17:47", "2026-06-02 07:12", 21.3),
    ("2026-06-02 12:00", "2026-06-02 20:00", 0.4),
]


def session_file(folder, sessions, header="arrive,depart,energy_kwh"):
    path = folder / "sessions.csv"
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in sessions)]))
    return {"file": str(path)}


def steps_of_session(rows, arrive, depart):
    clock = rows.time.dt.tz_localize(None)
    return (clock > pd.Timestamp(arrive) - pd.Timedelta("5min")) & (clock < pd.Timestamp(depart))


@pytest.mark.parametrize("loop", LOOPS)
@pytest.mark.parametrize("forecast", [{}, HISTORY], ids=["perfect", "history"])
def test_each_session_gets_all_that_its_time_allows(loop, forecast, tmp_path):
    car = {"power_kw": 7.4, "min_kw": 1.4, "sessions": session_file(tmp_path, SESSIONS)}
    results = run(NO_BATTERY | {"evs": [car]}, days=2, forecast=forecast, **LOOPS[loop])
    rows = results.actual
    steps = [steps_of_session(rows, *session[:2]) for session in SESSIONS]
    # The first began before the run. The next two share a step, and the third has half an hour.
    charged = [rows.ev_kw[each].sum() / 12 for each in (steps[0], steps[1] | steps[2], *steps[3:])]
    assert charged == approx([0, 6 + 3.7, 21.3, 0.4], abs=1e-3)
    assert rows.ev_kw.sum() / 12 == approx(sum(charged))
    assert rows.ev_kw.max() <= 7.4 + 1e-6
    unserved = rows[rows.ev_unserved_kwh > 1e-6]
    assert unserved.ev_unserved_kwh.tolist() == approx([9 - 3.7], abs=1e-3)
    assert f"{unserved.time.iloc[0]:%H:%M}" == "10:00"
    assert warns(results, "h1", "5.3 kWh less", "10:00")
    night_kw = rows.ev_kw[steps[3]].iloc[1:-1]
    assert night_kw[night_kw > 1e-6].iloc[:-1].min() >= 1.4 - 1e-6


@pytest.mark.parametrize("loop", LOOPS)
def test_car_with_a_habit_charges_in_the_cheap_hours_after_midnight(loop):
    home = NO_BATTERY | {"evs": [HABIT], "coordinated": False}
    results = run(home, days=2, tariff=NIGHT, **LOOPS[loop])
    rows, house = results.actual, 0.5 * (4 * 0.1 + 20 * 0.4)
    assert rows.ev_kw[rows.time.dt.hour.between(1, 4)].sum() / 12 == approx(10, abs=0.01)
    assert results.costs.actual_cost.tolist() == approx([house, house + 1], abs=0.01)
    assert results.costs.self_use_cost.tolist() == approx([house + 4] * 2)
    assert results.costs.no_control_cost.tolist() == approx([house + 4] * 2)
    # What the car still needs at midnight counts as a debt, at the lowest price.
    assert results.costs.actual_stored_value.tolist() == approx([-1, 0], abs=0.01)


@pytest.mark.parametrize("loop", LOOPS)
def test_agent_knows_nothing_of_a_session_before_the_car_is_plugged_in(loop, tmp_path):
    def plans(sessions):
        car = {"power_kw": 7.4, "sessions": session_file(tmp_path, sessions)}
        results = run({"evs": [car]}, forecast=HISTORY, tariff=NIGHT, **LOOPS[loop])
        return [rows[rows.time.dt.hour < 18] for rows in tables_of(results)]

    past = [(f"2026-05-{day} 19:00", f"2026-05-{day} 23:00", 4) for day in range(20, 30)]
    comes, stays_away = plans([*past, ("2026-06-01 18:01", "2026-06-01 22:00", 20)]), plans(past)
    for one, other in zip(comes, stays_away, strict=True):
        pd.testing.assert_frame_equal(one, other)


def test_day_ahead_plan_expects_what_the_history_suggests(tmp_path):
    every_other_day = pd.date_range("2026-04-20 18:00", "2026-05-31", freq="2D")
    past = [(day, day + pd.Timedelta("4h"), 8) for day in every_other_day]
    car = {"power_kw": 7.4, "sessions": session_file(tmp_path, past)}
    plan = run(NO_BATTERY | {"evs": [car]}, forecast=HISTORY, plan_only=True).plan
    assert plan.ev_kw.sum() / 2 == approx(4, abs=0.3)
    assert plan.ev_kw[~plan.time.dt.hour.between(18, 21)].max() < 1e-4


@pytest.mark.parametrize("loop", LOOPS)
def test_fuse_comes_before_the_driver(loop):
    car = HABIT | {"min_kw": 1.4, "depart": "20:00"}
    results = run(NO_BATTERY | {"evs": [car], "import_limit_kw": 4}, **LOOPS[loop])
    rows = results.actual
    assert rows.grid_kw.max() <= 4 + 1e-3
    assert rows.ev_kw.sum() / 12 == approx(2 * 3.5, abs=0.01)
    assert rows.ev_unserved_kwh.sum() == approx(3, abs=0.01)
    assert warns(results, "3 kWh less")


@pytest.mark.parametrize("loop", ["one plan a day, last step", "closed loop"])
def test_car_behind_a_small_fuse_allows_for_a_load_that_was_not_forecast(loop, tmp_path):
    # The cheap hours would just do for the 27 kWh, but at midnight the load rises.
    sessions = session_file(tmp_path, [("2026-06-02 18:00", "2026-06-03 06:00", 27)])
    times = pd.date_range("2026-05-20", "2026-06-04", freq="h", tz="Europe/Berlin")
    load_kw = 0.4 + 0.1 * (times.day % 3) + (times >= "2026-06-03")
    pd.DataFrame({"time": times, "load_kw": load_kw}).to_csv(tmp_path / "load.csv", index=False)
    home = {"load": {"file": str(tmp_path / "load.csv")}, "import_limit_kw": 5}
    home |= NO_BATTERY | {"evs": [{"power_kw": 7.4, "sessions": sessions}], "coordinated": False}
    tables = {"start": "2026-06-02", "tariff": {"buy": {"00:00": 0.1, "06:00": 0.4}}}
    rows = run(home, days=2, forecast=HISTORY, **tables, **LOOPS[loop]).actual
    assert rows.grid_kw.max() <= 5 + 1e-6
    assert rows.ev_kw.sum() / 12 == approx(27, abs=0.01)


@pytest.mark.parametrize("loop", LOOPS)
def test_car_charges_before_the_fuse_leaves_it_less_than_its_least_power(loop):
    car = HABIT | {"min_kw": 4.1, "arrive": "00:00"}
    home = NO_BATTERY | {"evs": [car], "import_limit_kw": 6, "load": {"00:00": 0.5, "04:00": 2.5}}
    results = run(home, tariff={"buy": {"04:00": 0.1, "08:00": 0.4}}, **LOOPS[loop])
    assert results.actual.ev_kw.sum() / 12 == approx(10, abs=1e-3)
    assert all(rows.grid_kw.max() <= 6 + 1e-3 for rows in tables_of(results))


@pytest.mark.parametrize("loop", LOOPS)
def test_two_cars_take_turns_where_the_fuse_has_room_for_one(loop):
    car = HABIT | {"min_kw": 4.1, "arrive": "00:00"}
    home = NO_BATTERY | {"evs": [car, car], "import_limit_kw": 5.5}
    results = run(home, **LOOPS[loop])
    assert results.actual.ev_kw.sum() / 12 == approx(20, abs=1e-3)
    assert all(rows.grid_kw.max() <= 5.5 + 1e-3 for rows in tables_of(results))


@pytest.mark.parametrize("loop", LOOPS)
def test_charger_with_one_power_finishes_in_the_cheap_hours(loop):
    car = HABIT | {"power_kw": 3.4, "min_kw": 3.4, "arrive": "00:00", "energy_kwh": 11}
    rows = run(
        NO_BATTERY | {"evs": [car], "coordinated": False}, tariff=NIGHT, **LOOPS[loop]
    ).actual
    assert rows.ev_kw[rows.time.dt.hour.between(1, 4)].sum() / 12 == approx(11, abs=0.01)


def test_sessions_of_another_year_get_a_warning(tmp_path):
    sessions = session_file(tmp_path, [("2024-06-01 18:00", "2024-06-02 07:00", 9)])
    results = run({"evs": [{"power_kw": 7.4, "sessions": sessions}]}, plan_only=True)
    assert warns(results, "evs[0] never charges", "2024-06-01")


def test_file_of_sessions_is_not_read_as_a_load(tmp_path):
    with pytest.raises(gridflock.InputError, match="holds charging sessions"):
        run({"load": session_file(tmp_path, SESSIONS)})


def test_driver_comes_before_the_feeder():
    home = NO_BATTERY | {"evs": [HABIT | {"depart": "20:00"}], "willingness": 0}
    results = run(home, coordinator={"import_limit_kw": 2}, **LOOPS["closed loop"])
    assert results.actual.ev_kw.sum() / 12 == approx(10, abs=1e-3)
    assert warns(results, "transformer")


def test_two_cars_share_a_fuse():
    cars = [HABIT | {"depart": "23:00"}, HABIT | {"depart": "21:00", "energy_kwh": 12}]
    results = run(NO_BATTERY | {"evs": cars, "import_limit_kw": 5}, **LOOPS["closed loop"])
    assert results.actual.grid_kw.max() <= 5 + 1e-3
    assert results.actual.ev_kw.sum() / 12 == approx(22, abs=0.01)


def test_car_charges_while_its_agent_is_down():
    faults = {"outages": [{"who": "h1", "kind": "crash", "from": "17:00"}]}
    car = HABIT | {"depart": "22:00"}
    rows = run(NO_BATTERY | {"evs": [car]}, faults=faults).actual
    assert rows.ev_kw[rows.time.dt.hour == 18].to_numpy() == approx(7.4)
    assert rows.ev_kw.sum() / 12 == approx(10)


def test_generated_homes_with_cars_are_flatter_together_than_on_arrival():
    home = {"ids": "*", "count": 2, "load": None, "pv": 0, "evs": [{"power_kw": 11}] * 2}
    results = run(
        NO_BATTERY | home, days=2, forecast=HISTORY, control_minutes=15, **LOOPS["closed loop"]
    )
    cases = results.summary["cases"]
    assert results.actual.ev_kw.sum() / 4 > 10
    assert results.actual.ev_unserved_kwh.max() < 1e-6
    assert cases["actual"]["peak_import_kw"] < 0.8 * cases["self_use"]["peak_import_kw"]


@pytest.mark.parametrize(
    ("car", "words"),
    [
        ({"power_kw": 7}, r"homes\[0\] has no evs\[0\].sessions"),
        ({"power_kw": 7, "arrive": "18:00"}, r"evs\[0\] has no depart"),
        (HABIT | {"arrive": "6 pm"}, r"evs\[0\].arrive has '6 pm'"),
        (HABIT | {"min_kw": 8}, "min_kw 8 above power_kw 7.4"),
    ],
)
def test_wrong_key_is_named(car, words):
    with pytest.raises(gridflock.InputError, match=words):
        gridflock.Scenario.load("street", {"homes[0].load": 1, "homes[0].evs": [car]})


def test_overlapping_sessions_stop_the_run_and_name_their_rows(tmp_path):
    sessions = [SESSIONS[1], ("2026-06-01 09:00", "2026-06-01 12:00", 5)]
    with pytest.raises(gridflock.InputError, match=r"sessions.csv.*3.*overlap|overlap.*3"):
        run({"evs": [{"power_kw": 7.4, "sessions": session_file(tmp_path, sessions)}]})
