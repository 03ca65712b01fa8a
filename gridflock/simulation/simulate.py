"""From a scenario to its results."""

import os
import tempfile
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from gridflock.results.reader import Results, read_summary
from gridflock.results.writer import staged, write_summary
from gridflock.simulation.engine.run import Progress, Run, silent
from gridflock.simulation.engine.transport import Transport
from gridflock.simulation.faults.settings import BROKER
from gridflock.simulation.neighbourhood import Neighbourhood
from gridflock.simulation.recording import fault_summary
from gridflock.simulation.recording.metrics import Metrics
from gridflock.simulation.recording.recorder import Recorder
from gridflock.simulation.scenario import Scenario, name_of


def simulate(
    scenario: Scenario | str | os.PathLike[str] = "street",
    *,
    out: str | os.PathLike[str] | None = None,
    transport: Literal["mqtt", "memory"] = "mqtt",
    broker: str | None = None,
    plan_only: bool = False,
    optimum: bool = False,
) -> Results:
    """Run a neighbourhood. The arguments are the options of `gridflock simulate`.

    With `out`, the result files and the report are also written there.
    Raises `gridflock.InputError` if the scenario or its data is wrong.
    """
    loaded = scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)
    job = Job(Transport(transport, broker), plan_only, optimum, report=out is not None)
    with tempfile.TemporaryDirectory(prefix="gridflock-") as scratch:
        folder = Path(scratch if out is None else out)
        job.write(loaded, folder)
        return Results.load(folder)


@dataclass(frozen=True)
class Job:
    transport: Transport
    plan_only: bool = False
    optimum: bool = False
    trace: bool = False
    report: bool = True
    progress: Progress = silent

    def write(self, scenario: Scenario, out: Path) -> dict[str, Any]:
        """Write the result files, and return the summary."""
        place = Neighbourhood(scenario)
        with staged(out) as folder:
            write_summary(folder, self._heading(place) | self._record(place, folder))
            if self.report:
                from gridflock.report.run_report import write_report

                write_report(folder)
        return read_summary(out)

    def _record(self, place: Neighbourhood, folder: Path) -> dict[str, Any]:
        recorder, yardstick = Recorder(place, folder), None
        if self.optimum:
            from gridflock.simulation.recording.central_optimum import Yardstick

            yardstick = Yardstick(place)
        with ExitStack() as stack:
            trace = stack.enter_context((folder / "trace.jsonl").open("w")) if self.trace else None
            run = Run(place, self.transport, self.plan_only, trace, self.progress)
            for day in stack.enter_context(closing(run.days())):
                recorder.add(day)
                if yardstick:
                    self.progress("Central optimum", 0, None)
                    yardstick.add(day)
        recorder.warn([*run.notes, *fault_summary.warnings(run.outages, place)])
        recorder.warn(yardstick.warnings if yardstick else ())
        if BROKER in place.script.mortal and not self.transport.owns_broker:
            recorder.warn(
                ["The broker is not gridflock's own, so its crash only cut everyone off."]
            )
        summary = {
            "plan_seconds": run.plan_seconds,
            **recorder.finish(),
            "messages": run.messages(),
        }
        if yardstick:
            summary["optimum"] = yardstick.figures()
        if place.scenario.faults.present:
            outages = {"outages": fault_summary.timeline(run.outages, place)}
            summary["faults"] = outages | fault_summary.comparison(
                summary, self._without_faults(place)
            )
        return summary

    def _without_faults(self, place: Neighbourhood) -> dict[str, Any]:
        """In memory, which gives the same results as MQTT."""

        def progress(task: str, done: float, total: float | None) -> None:
            if task == "Simulated hours":
                self.progress("The same without faults", done, total)

        metrics = Metrics(place.scenario.seed)
        run = Run(place.without_faults(), Transport("memory"), self.plan_only, progress=progress)
        with closing(run.days()) as days:
            for day in days:
                metrics.add(day)
        return metrics.figures()

    def _heading(self, place: Neighbourhood) -> dict[str, Any]:
        scenario, coordinator = place.scenario, place.scenario.coordinator
        return {
            "scenario": name_of(scenario),
            "homes": len(place.homes),
            "start": str(scenario.start),
            "strategy": place.market and place.market.strategy,
            **scenario.model_dump(include={"days", "timezone", "plan_minutes", "control_minutes"}),
            **coordinator.model_dump(
                include={"objective", "realtime", "import_limit_kw", "export_limit_kw"}
            ),
        }
