"""The central model's devices and tariffs, against figures worked out by hand."""

from dataclasses import replace
from math import exp, inf

import numpy as np
import pytest
from pytest import approx

from gridflock.agents.devices.device import Device, DevicePower
from gridflock.agents.planning.planner import Planner
from gridflock.series.sessions import session_steps
from gridflock.simulation.recording.stored_energy import optimum_change_kwh
from gridflock.simulation.reference.central import NoOptimum, optimum, own_optimum
from tests.simulation.reference.small_days import IDEAL, flatten, home, metered

FREE = IDEAL | {"soc_end": "free"}
PUMP = {"power_kw": 4, "cop": 2, "resistance_k_per_kw": 5, "capacity_kwh_per_k": 2}


def with_inputs(problem, inputs):
    zeros = np.zeros(problem.grid.steps)
    inputs = {key: zeros + values for key, values in inputs.items()}
    return replace(problem, scenarios=tuple(given | inputs for given in problem.scenarios))


def with_car(load, *sessions, **keys):
    """A 4 kW charger. A session is the hours of arrival and departure, and the kWh."""
    problem = home(load, evs=[{"power_kw": 4}], **keys)
    steps = session_steps(np.array(sessions) * [3600, 3600, 1], 4, problem.grid)
    return with_inputs(problem, {f"evs[0].{key}": v for key, v in steps._asdict().items()})


def with_pump(load, outdoor_c, pump=PUMP, **keys):
    inputs = {"outdoor_c": outdoor_c, "resistance_k_per_kw": 5, "capacity_kwh_per_k": 2}
    problem = home(load, heat_pump=pump, **keys)
    return with_inputs(problem, {f"heat_pump.{key}": value for key, value in inputs.items()})


def test_car_takes_the_cheapest_hours_of_its_stay():
    problem = with_car([0] * 4, (1, 3.5, 7), buy=[0.1, 0.5, 0.3, 0.2])
    assert own_optimum(problem) == approx(2 * 0.2 + 4 * 0.3 + 1 * 0.5)


def test_car_that_needs_too_much_gets_all_that_its_time_allows():
    problem = with_car([0] * 3, (-1, 2, 1), buy=1, levels={"evs[0].needed_kwh": 30})
    assert own_optimum(problem) == approx(8)


def test_car_fills_the_feeders_valley():
    best = optimum(flatten(with_car([3, 0, 1], (0, 3, 3))))
    assert best.device_kw["h0"]["evs[0]"][0] == approx([0, 2, 1], abs=1e-3)


@pytest.mark.parametrize(("end_levels", "left_kwh"), [(None, 4), ({"evs[0].needed_kwh": 1}, 1)])
def test_session_past_midnight_leaves_its_share_or_the_given_rest(end_levels, left_kwh):
    problem = replace(with_car([0, 0], (0, 6, 6), buy=1), end_levels=end_levels)
    best = optimum(flatten(problem))
    assert best.cost["h0"] == approx(6 - left_kwh, abs=1e-4)
    assert optimum_change_kwh(problem, best.device_kw["h0"]) == approx(-left_kwh, abs=1e-4)


def test_heat_pump_makes_up_the_loss_through_the_walls():
    problem = with_pump([0] * 3, 1, PUMP | {"comfort_c": [21, 21]}, buy=1)
    assert own_optimum(problem) == approx(3 * 20 / 5 / 2, abs=1e-4)


def test_cop_follows_the_air_source_curve():
    pump = PUMP | {"comfort_c": [20, 20], "cop": None}
    cop = 0.85 * (6.08 - 0.0941 * 40 + 0.000464 * 1600)
    assert own_optimum(with_pump([0], 0, pump, buy=1)) == approx(4 / cop, abs=1e-4)


def test_rooms_are_warmed_to_the_top_of_the_band_while_it_is_free():
    kept = exp(-1 / 10)
    last_kw = (21 - 22 * kept) / (1 - kept) / 10
    assert own_optimum(with_pump([0, 0], 0, buy=[0, 1])) == approx(last_kw, abs=1e-4)


def test_heat_left_in_the_rooms_counts_as_the_electricity_that_makes_it():
    problem = replace(with_pump([0, 0], 0, buy=1), end_levels={"heat_pump.indoor_c": 20.5})
    best = optimum(flatten(problem, home([9, 9])))
    assert optimum_change_kwh(problem, best.device_kw["h0"]) == approx(-0.5 * 2 / 2, abs=1e-3)


@pytest.mark.parametrize(("outdoor_c", "kwh"), [(-40, 8), (35, 0)])
def test_pump_does_its_best_in_weather_that_leaves_the_band(outdoor_c, kwh):
    best = optimum(flatten(with_pump([0, 0], outdoor_c, buy=1)))
    assert best.cost["h0"] == approx(kwh, abs=1e-3)


def test_second_battery_adds_its_power_and_its_losses():
    problem = home([0, 7], buy=[0.1, 1], battery=[IDEAL, IDEAL | {"efficiency": 0.8}])
    assert own_optimum(problem) == approx(0.1 * (5 + 2 / 0.8**2))
    assert optimum(flatten(problem)).battery_kw["h0"].shape == (1, 2)


def test_one_battery_does_not_charge_another():
    # The empty one could take 5 kW of the full one's, and so make room for the next step.
    full, empty = (FREE | {"efficiency": 0.5, "soc_start": soc} for soc in (1, 0))
    problem = home([0, 0], buy=[0, -1], sell=[0, -1], export_limit_kw=0, battery=[full, empty])
    assert own_optimum(problem) == approx(-5)


def test_battery_that_may_not_charge_from_the_grid_takes_only_the_surplus():
    battery = IDEAL | {"charge_from_grid": False}
    assert own_optimum(home([1, 4], pv=[3, 0], buy=[0.1, 1], battery=battery)) == approx(2)


def test_car_cannot_take_the_grid_so_that_a_banned_battery_gets_the_pv():
    keys = {"pv": [3, 0], "buy": [0.1, 1], "battery": IDEAL | {"charge_from_grid": False}}
    assert own_optimum(with_car([0, 3], (0, 1, 2), **keys)) == approx(2)


def test_battery_that_may_not_discharge_to_the_grid_covers_only_the_load():
    battery = FREE | {"discharge_to_grid": False}
    assert own_optimum(home([2], buy=1, sell=1, battery=battery)) == approx(0)


def test_end_state_that_a_ban_puts_out_of_reach_gives_way():
    battery = IDEAL | {"charge_from_grid": False, "soc_end": 1}
    problem = home([0, 1], pv=[2, 0], buy=1, sell=0.5, battery=battery)
    best = optimum(flatten(problem))
    assert best.battery_kw["h0"][0] == approx([2, 0], abs=1e-3)


def test_battery_runs_at_its_least_power_or_not_at_all():
    problem = home([0.2, 0.9], buy=1, sell=-1, battery=FREE | {"min_kw": 1})
    assert own_optimum(problem) == approx(0.2 + 0.1)
    assert optimum(flatten(problem)).battery_kw["h0"][0] == approx([0, -1], abs=1e-3)


def test_dive_finds_a_flat_plan_where_rounding_to_min_kw_fails():
    # Relaxed, it gives 0.6 kW twice. Rounding both up would take more than it holds.
    battery = FREE | {"min_kw": 1, "soc_start": 0.12}
    helper = home([0, 0], buy=[-1, -1], sell=[-1, -1], battery=battery, willingness=inf)
    best = optimum(flatten(home([3, 3]), helper))
    assert (best.bound, best.flatness) == approx((2 * 2.4**2, 9 + 1.8**2), abs=1e-3)


def test_standby_is_a_constant_load():
    assert own_optimum(home([0, 0], buy=1, battery=IDEAL | {"standby_kw": 0.03})) == approx(0.06)


def test_taper_slows_the_charge_within_a_step():
    # At 10 (1 - soc) kW into 10 kWh, the room that is left shrinks by the factor e in an hour.
    battery = FREE | {"charge_kw": {"0": 10, "1": 0}}
    cost = own_optimum(home([0], buy=-1, sell=-1, battery=battery))
    assert cost == approx(-5 * (1 - exp(-1)), abs=1e-4)


def test_hybrid_inverter_stores_pv_above_its_cap():
    problem = home([0, 0], pv=[5, 0], buy=1, sell=1, inverter_kw=3, battery=IDEAL)
    assert own_optimum(problem) == approx(-5)


def test_hybrid_inverter_limits_charging_from_the_grid():
    assert own_optimum(home([0], buy=-1, sell=-1, inverter_kw=3, battery=FREE)) == approx(-3)


def test_hybrid_inverter_clips_only_at_its_cap():
    problem = home([0], pv=6, buy=-1, sell=-1, inverter_kw=3, battery=FREE)
    assert own_optimum(problem) == approx(1)


@pytest.mark.parametrize(("so_far_kw", "peak_kw"), [(0, 2), (3, 3)])
def test_battery_shaves_the_peak_down_to_the_peak_so_far(so_far_kw, peak_kw):
    problem = home([0] * 12 + [4] * 12, battery=IDEAL | {"capacity_kwh": 100})
    assert own_optimum(metered(problem, charge=31, peak_kw=so_far_kw)) == approx(peak_kw)


def test_peak_is_a_mean_over_peak_minutes():
    problem = metered(home([4] + [0] * 23), charge=31, peak_minutes=120)
    assert own_optimum(problem) == approx(2)


@pytest.mark.parametrize("sell", [0.1, 2])
def test_meter_nets_import_and_export_within_its_period(sell):
    problem = home([3, 0, 1, 0], pv=[0, 1, 0, 3], buy=[1, 2, 1, 1], sell=sell, minutes=30)
    assert own_optimum(metered(problem, netting=60)) == approx(1.5 - sell)


class Kiln(Device):
    """It needs 3 kWh a day, and runs at 2 to 3 kW or not at all."""

    def add_to(self, program, start):
        power = program.variable(0, [2.5, 3, 3])
        program.zero_or_at_least(power, 2)
        program.equal(power.sum(), 3)
        return DevicePower(power, 0, 3, wear_cost=power.sum() * 0.01)

    def limits(self, level, given_kw, hours):
        return 0, 3

    def columns(self, power_kw, levels, given_kw, hours):
        return {"kiln_kw": power_kw}


def with_device(problem, device):
    settings = problem.home.model_copy(update={"devices": (device,)})
    return replace(problem, home=settings, levels=problem.levels | {"devices[0]": 0.0})


def test_added_device_is_planned_by_its_own_equations():
    problem = with_device(home([0, 0, 0], buy=[0.1, 0.2, 0.9], willingness=inf), Kiln())
    assert own_optimum(problem) == approx(3 * 0.2 + 0.03)
    assert Planner(problem).own.grid_kw == approx([0, 3, 0], abs=1e-3)
    best = optimum(flatten(home([5, 5, 0], battery=IDEAL | {"power_kw": 0}), problem))
    assert best.device_kw["h1"]["devices[0]"][0] == approx([0, 0, 3], abs=1e-3)


def test_added_device_in_a_batterys_role_is_refused():
    class Flywheel(Kiln):
        def declare_balancing(self):
            return home([0], battery=IDEAL).home.battery.declare_balancing()

    with pytest.raises(NoOptimum, match="role of a battery"):
        own_optimum(with_device(home([0, 0, 0]), Flywheel()))
