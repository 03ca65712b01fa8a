"""From a scenario to its results."""

import os
import tempfile
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from gridflock.results.reader import Results, read_summary
from gridflock.results.writer import staged, write_summary
from gridflock.simulation.engine.run import ProgressCallback, SimulationRun, no_progress
from gridflock.simulation.engine.transport import Transport
from gridflock.simulation.faults.settings import BROKER
from gridflock.simulation.neighbourhood import Neighbourhood
from gridflock.simulation.recording import fault_summary, transformer_summary
from gridflock.simulation.recording.metrics import RunMetrics
from gridflock.simulation.recording.recorder import ResultRecorder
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
    """Run a neighbourhood: plan each day ahead, and then follow the plan in real time.

    The arguments match the options of `gridflock simulate`.

    Parameters
    ----------
    scenario : Scenario, str or path-like, default "street"
        A scenario, its TOML file, or the name of a packaged example.
    out : str or path-like, optional
        A folder for the result files and the report. They replace those of an earlier run.
        Without it, no file is kept.
    transport : {"mqtt", "memory"}, default "mqtt"
        "mqtt" runs the parties as processes on a real broker. "memory" needs no broker, is
        faster, and gives the same results.
    broker : str, optional
        A broker's URL, such as "mqtt://HOST:PORT", or "mosquitto" to start a Mosquitto. By
        default an embedded broker is started. Only for the "mqtt" transport.
    plan_only : bool, default False
        Skip real time. Each day then starts where the last plan ended.
    optimum : bool, default False
        Also solve each day with the central model, and add that to the summary as `optimum`.

    Returns
    -------
    Results
        The summary and the tables, with powers in kW, positive on import.

    Raises
    ------
    InputError
        If the scenario, its data or an argument is wrong, or `out` cannot be used.
    ConnectionError
        If the broker cannot be reached, or does not deliver a message.
    ChildProcessError
        If a party's process ends unexpectedly.

    References
    ----------
    .. [1] R. Rigo-Mariani and V. Debusschere (2024), for the day-ahead rounds and the real-time
       steps. docs/method.md gives the method and its other sources.
    """
    loaded = scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)
    job = SimulationJob(Transport(transport, broker), plan_only, optimum, report=out is not None)
    with tempfile.TemporaryDirectory(prefix="gridflock-") as scratch:
        folder = Path(scratch if out is None else out)
        job.write(loaded, folder)
        return Results.load(folder)


@dataclass(frozen=True)
class SimulationJob:
    """A simulation's options, including those that only the command line offers."""

    transport: Transport
    plan_only: bool = False
    optimum: bool = False
    trace: bool = False
    report: bool = True
    progress: ProgressCallback = no_progress

    def write(self, scenario: Scenario, out: Path) -> dict[str, Any]:
        """Write the result files, and return the summary."""
        neighbourhood = Neighbourhood(scenario)
        with staged(out) as folder:
            write_summary(
                folder, self._heading(neighbourhood) | self._record(neighbourhood, folder)
            )
            if self.report:
                from gridflock.report.run_report import write_report

                write_report(folder)
        return read_summary(out)

    def _record(self, neighbourhood: Neighbourhood, folder: Path) -> dict[str, Any]:
        recorder, central = ResultRecorder(neighbourhood, folder), None
        if self.optimum:
            from gridflock.simulation.recording.central_optimum import CentralOptimum

            central = CentralOptimum(neighbourhood)
        with ExitStack() as stack:
            trace = stack.enter_context((folder / "trace.jsonl").open("w")) if self.trace else None
            run = SimulationRun(neighbourhood, self.transport, self.plan_only, trace, self.progress)
            for day in stack.enter_context(closing(run.days())):
                recorder.add(day)
                if central:
                    self.progress("Central optimum", 0, None)
                    central.add(day)
        recorder.warn([*run.warnings, *fault_summary.warnings(run.outages, neighbourhood)])
        recorder.warn(central.warnings if central else ())
        if BROKER in neighbourhood.fault_plan.crashing and not self.transport.owns_broker:
            recorder.warn(
                ["The broker is not gridflock's own, so its crash only cut everyone off."]
            )
        summary = {
            "plan_seconds": run.plan_seconds,
            **recorder.finish(),
            "messages": run.messages(),
        }
        if central:
            summary["optimum"] = central.figures()
        if neighbourhood.scenario.faults.configured:
            outages = {"outages": fault_summary.timeline(run.outages, neighbourhood)}
            summary["faults"] = outages | fault_summary.comparison(
                summary, self._without_faults(neighbourhood)
            )
        return summary

    def _without_faults(self, neighbourhood: Neighbourhood) -> dict[str, Any]:
        """The figures of the same run without faults. In memory, which gives the same as MQTT."""

        def progress(task: str, done: float, total: float | None) -> None:
            if task == "Simulated hours":
                self.progress("The same without faults", done, total)

        metrics = RunMetrics(neighbourhood.scenario.seed)
        run = SimulationRun(
            neighbourhood.without_faults(), Transport("memory"), self.plan_only, progress=progress
        )
        with closing(run.days()) as days:
            for day in days:
                metrics.add(day)
        return metrics.figures()

    def _heading(self, neighbourhood: Neighbourhood) -> dict[str, Any]:
        scenario, coordinator = neighbourhood.scenario, neighbourhood.scenario.coordinator
        closed_loop = {
            "replan_minutes": scenario.replan_minutes,
            "horizon_hours": scenario.horizon_hours,
            "sensing": "ideal" if scenario.ideal_sensing else "last_step",
        }
        return {
            "scenario": name_of(scenario),
            "homes": len(neighbourhood.homes),
            "start": str(scenario.start),
            "strategy": neighbourhood.market and neighbourhood.market.strategy,
            **scenario.model_dump(include={"days", "timezone", "plan_minutes", "control_minutes"}),
            **(closed_loop if scenario.replan_minutes or scenario.sensing else {}),
            **coordinator.model_dump(include={"objective", "realtime"}),
            **transformer_summary.figures(neighbourhood),
        }
