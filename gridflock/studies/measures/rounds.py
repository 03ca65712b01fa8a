"""Measures that run gridflock's agents and coordinator in this process, on the memory transport."""

from collections.abc import Iterator
from contextlib import closing
from time import process_time

import numpy as np

from gridflock.simulation.engine.run import SimulationRun
from gridflock.simulation.engine.transport import Transport
from gridflock.simulation.neighbourhood import Neighbourhood
from gridflock.simulation.recording import warnings
from gridflock.simulation.recording.community_day import CommunityDay
from gridflock.simulation.recording.metrics import RunMetrics
from gridflock.simulation.scenario import Scenario
from gridflock.studies.measures import Figures

_MAX_WARNINGS = 3


def simulated(scenario: Scenario, *, realtime: bool = False) -> Figures:
    """The figures of `gridflock simulate` in one flat dict. `history` is that of the first day."""
    neighbourhood, metrics = Neighbourhood(scenario), RunMetrics(scenario.seed)
    started, all_warnings, histories = process_time(), list(neighbourhood.warnings), []
    on_feeder: Figures = {}
    for day in simulate_days(neighbourhood, realtime=realtime):
        metrics.add(day)
        _add_feeder(on_feeder, day)
        histories.append(history_of(day))
        all_warnings += warnings_of(day)
    summary = metrics.figures()
    cases = summary["cases"]
    figures: Figures = {"homes": len(neighbourhood.homes), "rounds": sum(summary["rounds"])}
    for case, values in cases.items():
        suffix = "" if case == "coordinated" else f"_{case}"
        figures |= {name + suffix: value for name, value in values.items() if value is not None}
    for mode, deviation in summary["deviation"].items():
        figures |= {f"deviation_{name}_{mode}": value for name, value in deviation.items()}
    actual = summary["deviation"].get(scenario.coordinator.realtime, {})
    figures |= {f"deviation_{name}": value for name, value in actual.items()}
    return figures | {
        **on_feeder,
        "history": histories[0],
        "cpu_seconds": process_time() - started,
        "warnings": all_warnings[:_MAX_WARNINGS],
    }


def _add_feeder(figures: Figures, day: CommunityDay) -> None:
    for case, suffix in ("coordinated", ""), ("actual", "_actual"):
        if flow := day.flows.get(case):
            volts, spilled = f"max_volts{suffix}", f"spilled_kwh{suffix}"
            figures[volts] = np.fmax.reduce(
                flow.max_volts, None, initial=figures.get(volts, np.nan)
            )
            figures[spilled] = figures.get(spilled, 0.0) + flow.spilled_kwh.sum()


def simulate_days(neighbourhood: Neighbourhood, *, realtime: bool) -> Iterator[CommunityDay]:
    with closing(
        SimulationRun(neighbourhood, Transport("memory", processes=1), not realtime).days()
    ) as days:
        yield from days


def history_of(day: CommunityDay) -> list[float]:
    """The coordinator's objective with the homes' own plans, and after each round."""
    return [each.value for each in day.commitment.result.rounds] if day.commitment else []


def warnings_of(day: CommunityDay) -> list[str]:
    return list(warnings.of_day(day, {}, {}))[:_MAX_WARNINGS]
