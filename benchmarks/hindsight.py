"""`python -m benchmarks.hindsight SCENARIO` prints the best that hindsight allows.

It is one central problem over all days, on what really happened, in plan steps. It keeps the limits
of the transformer and the feeder. Bills are ignored, except under the objective `limits`, where it
finds their least sum with the wear.
Rooms end no colder than they start, batteries and tanks end at their starting level, and a car
that is still plugged in at the end has charged at one power. The either-or pairs and a car's
`min_kw` are relaxed, so the result is a bound for plans that end that way.

With `--beyond DAYS` the problem runs on for more days, in which no car arrives, and only the
scenario's own days are counted. The last cars can then finish at the best time.
"""

import argparse
from dataclasses import replace
from math import inf

import numpy as np

import gridflock
from gridflock.agents.planning.problem import Problem, Tariff
from gridflock.reference import DayAheadProblem, Neighbourhood, NoOptimum, Optimum, optimum
from gridflock.series.profile import Profile
from gridflock.series.sessions import SessionProfile


def in_hindsight(neighbourhood: Neighbourhood, arrivals_until: float) -> Optimum:
    """The optimum over all plan steps of the neighbourhood's days."""
    run = replace(neighbourhood.days[0], steps=sum(day.steps for day in neighbourhood.days))
    coordinator = neighbourhood.scenario.coordinator
    priced = coordinator.objective == "limits"
    free, homes = Tariff(np.zeros(run.steps), np.zeros(run.steps)), {}
    for name, home in neighbourhood.homes.items():
        actual = {key: _until(each, arrivals_until).over(run) for key, each in home.actual.items()}
        settings = home.settings.model_copy(update={"willingness": inf, "coordinated": True})
        if not priced:
            batteries = settings.batteries.values()
            unworn = tuple(battery.model_copy(update={"wear": None}) for battery in batteries)
            settings = settings.model_copy(update={"battery": unworn})
        tariff = home.tariff(run) if priced else free
        homes[name] = Problem(settings, run, (actual,), tariff, home.first_levels, {})
    if not priced:
        coordinator = coordinator.model_copy(update={"objective": "flatten"})
    day = DayAheadProblem(run, homes, coordinator, limits=neighbourhood.limits)
    return optimum(day, dive=False)


def _until(profile: Profile, instant: float) -> Profile:
    if isinstance(profile, SessionProfile):
        return replace(profile, sessions=profile.sessions[profile.sessions[:, 0] < instant])
    return profile


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario")
    parser.add_argument("--beyond", type=int, default=0, metavar="DAYS")
    arguments = parser.parse_args()
    scenario = gridflock.Scenario.load(arguments.scenario)
    priced = scenario.coordinator.objective == "limits"
    if priced and arguments.beyond:
        parser.error('--beyond does not apply to objective = "limits"')
    longer = Neighbourhood(scenario.model_copy(update={"days": scenario.days + arguments.beyond}))
    days = longer.days[: scenario.days]
    try:
        best = in_hindsight(longer, days[-1].end)
    except NoOptimum as error:
        parser.exit(1, f"{error}\n")
    feeder_kw = best.bid_kw[: sum(day.steps for day in days)]
    flatness = feeder_kw @ feeder_kw * days[0].hours
    print(f"flatness {flatness:,.0f} kW²h, peak import {feeder_kw.max():.1f} kW")
    if priced:
        print(f"bills and wear {sum(best.cost.values()):,.2f}")
    if best.max_volts is not None:
        spilled_kwh, beyond = sum(best.spilled_kwh.values()), ", with the days beyond"
        print(
            f"highest voltage {best.max_volts:.2f} V, {spilled_kwh:,.1f} kWh spilled"
            + beyond * bool(arguments.beyond)
        )


if __name__ == "__main__":
    main()
