"""`python -m benchmarks.hindsight SCENARIO` prints the flattest feeder that hindsight allows.

It is one central problem over all days, on what really happened, in plan steps. Bills are ignored.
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
from gridflock.coordinator.settings import CoordinatorSettings
from gridflock.reference import DayAheadProblem, Neighbourhood, optimum
from gridflock.series.profile import Profile
from gridflock.series.sessions import SessionProfile
from gridflock.series.time_grid import Array


def flattest_kw(neighbourhood: Neighbourhood, arrivals_until: float) -> Array:
    """The feeder's power in each plan step of the neighbourhood's days."""
    run = replace(neighbourhood.days[0], steps=sum(day.steps for day in neighbourhood.days))
    free, homes = Tariff(np.zeros(run.steps), np.zeros(run.steps)), {}
    for name, home in neighbourhood.homes.items():
        actual = {key: _until(each, arrivals_until).over(run) for key, each in home.actual.items()}
        batteries = home.settings.batteries.values()
        unworn = tuple(battery.model_copy(update={"wear": None}) for battery in batteries)
        settings = home.settings.model_copy(
            update={"willingness": inf, "coordinated": True, "battery": unworn}
        )
        homes[name] = Problem(settings, run, (actual,), free, home.first_levels, {})
    return optimum(DayAheadProblem(run, homes, CoordinatorSettings()), dive=False).bid_kw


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
    longer = Neighbourhood(scenario.model_copy(update={"days": scenario.days + arguments.beyond}))
    days = longer.days[: scenario.days]
    feeder_kw = flattest_kw(longer, days[-1].end)[: sum(day.steps for day in days)]
    flatness = feeder_kw @ feeder_kw * days[0].hours
    print(f"flatness {flatness:,.0f} kW²h, peak import {feeder_kw.max():.1f} kW")


if __name__ == "__main__":
    main()
