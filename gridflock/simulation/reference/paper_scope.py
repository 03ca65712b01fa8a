"""What the papers do not model, so that their solvers refuse it instead of ignoring it."""

from gridflock.agents.devices.battery import Battery
from gridflock.agents.metering import MeterRules
from gridflock.agents.planning.problem import Problem
from gridflock.agents.settings import HomeSettings
from gridflock.simulation.day_ahead import DayAheadProblem
from gridflock.simulation.reference.solving import NoOptimum


def battery_rules(home: HomeSettings) -> list[str]:
    """Each of the home's battery settings that a `Fleet` cannot hold, in words."""
    batteries = home.batteries.values()
    has = {
        "several batteries": len(batteries) > 1,
        "charge_from_grid = false": not all(each.charge_from_grid for each in batteries),
        "discharge_to_grid = false": not all(each.discharge_to_grid for each in batteries),
        "a battery's min_kw": any(each.min_kw for each in batteries),
        "a charge taper": any(isinstance(each.charge_kw, dict) for each in batteries),
    }
    return [words for words, present in has.items() if present]


def beyond_papers(home: HomeSettings, meter: MeterRules | None) -> list[str]:
    """Each built-in device and key of the home that no paper has, in words."""
    has = {
        "a car": home.evs,
        "a heat pump": home.heat_pump,
        "standby_kw": any(each.standby_kw for each in home.batteries.values()),
        "a peak_charge": meter and meter.peak_charge,
        "netting_minutes": meter and meter.netting_seconds,
    }
    return [words for words, present in has.items() if present] + battery_rules(home)


def problem_beyond_papers(problem: Problem) -> list[str]:
    meter = problem.tariff.meter
    return beyond_papers(problem.home, meter.rules if meter else None)


def require_paper_homes(day: DayAheadProblem) -> None:
    if day.limits and day.limits.enforced_feeder:
        raise NoOptimum(
            "The papers do not model a feeder's voltages and currents. Set feeder.enforce = false "
            "to plan without them."
        )
    for name, problem in day.homes.items():
        added = [f'a device of kind "{device.kind}"' for device in problem.home.devices]
        _refuse(name, problem_beyond_papers(problem) + added)


def single_batteries(day: DayAheadProblem) -> dict[str, Battery]:
    """The one plain battery of each home that has any."""
    for name, problem in day.homes.items():
        _refuse(name, battery_rules(problem.home))
    return {name: b for name, p in day.homes.items() for b in p.home.batteries.values()}


def not_modelled(name: str, found: list[str]) -> str:
    listed = " and ".join(filter(None, [", ".join(found[:-1]), found[-1]]))
    return f"{name} has {listed}, which the papers do not model."


def _refuse(name: str, found: list[str]) -> None:
    if found:
        raise NoOptimum(not_modelled(name, found))
