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
    """The figures without faults, and the shares of that run's gains that are kept."""
    # `alone` is a day-ahead plan, and re-plans see another forecast.
    plan = "day_ahead" if "day_ahead" in clean["cases"] else "coordinated"
    return {
        "gain_kept": _share_kept(faulty, clean, "alone", plan),
        "gain_over_self_use_kept": _share_kept(faulty, clean, "self_use", "actual"),
        "without": {key: clean[key] for key in ("rounds", "cases", "deviation")},
    }


def _share_kept(
    faulty: dict[str, Any], clean: dict[str, Any], baseline: str, case: str
) -> float | None:
    """The gain of `case` over `baseline`, as a share of that without faults; None with no gain."""
    if baseline not in clean["cases"]:
        return None
    measure = "market_cost" if "expected_cost" in clean else "flatness"
    before, best = (clean["cases"][name][measure] for name in (baseline, case))
    gain, kept = before - best, before - faulty["cases"][case][measure]
    return kept / gain if gain > 1e-6 * max(abs(before), 1) else None
