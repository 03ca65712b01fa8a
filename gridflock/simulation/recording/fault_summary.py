"""The `faults` entry of the summary: when the outages happened, and what the faults cost."""

from typing import Any

from gridflock.series.time_grid import local
from gridflock.simulation.faults.outages import OutageTimeline
from gridflock.simulation.neighbourhood import Neighbourhood


def timeline(outages: OutageTimeline, neighbourhood: Neighbourhood) -> list[dict[str, Any]]:
    def stamp(instant: float) -> str:
        within = min(instant, neighbourhood.days[-1].end)
        return local(within, neighbourhood.scenario.timezone).isoformat(timespec="seconds")

    return [
        {
            "who": list(period.outage.who),
            "kind": period.outage.kind,
            "from": stamp(period.begins),
            "to": stamp(max(period.begins, period.ends)),
        }
        for period in outages.periods
        if period.begun
    ]


def warnings(outages: OutageTimeline, neighbourhood: Neighbourhood) -> list[str]:
    return [
        f"faults.outages[{index}] never began, because the run did not reach {outage.begin!r}."
        for index, outage in enumerate(neighbourhood.scenario.faults.outages)
        if not outages.periods[index].begun
    ]


def comparison(faulty: dict[str, Any], clean: dict[str, Any]) -> dict[str, Any]:
    """The figures without faults, and the share of that run's gain over `alone` that is kept."""
    measure = "market_cost" if "expected_cost" in clean else "flatness"
    alone, best = (clean["cases"][case][measure] for case in ("alone", "coordinated"))
    reached = faulty["cases"]["coordinated"][measure]
    gain = alone - best
    return {
        "gain_kept": (alone - reached) / gain if gain > 1e-6 * max(abs(alone), 1) else None,
        "without": {key: clean[key] for key in ("rounds", "cases", "deviation")},
    }
