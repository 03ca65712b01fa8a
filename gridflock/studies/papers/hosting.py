"""How much PV a feeder can host. No paper has these experiments."""

from math import inf
from typing import Any

import pandas as pd

from gridflock.config.errors import InputError
from gridflock.coordinator.limits.feeder import TOLERANCE_VOLTS
from gridflock.report.charts import LevelLine
from gridflock.simulation import examples
from gridflock.simulation.scenario import Scenario, name_of
from gridflock.studies import plots
from gridflock.studies.experiment import Experiment, Finding, StudySetup
from gridflock.studies.measures.hosting import (
    MAX_MULTIPLE,
    MAX_SPILLED_SHARE,
    capacity,
    hosted,
)
from gridflock.studies.measures.variants import has_pv, vary
from gridflock.studies.trial import Trial

SCENARIO = examples.packaged("feeder")
ON_FEEDER = True
"""The study keeps the scenario's feeder and its re-plans."""

_CONTROLS = {"self_use": "Self-use", "export_limit": "Fixed export limit", "gridflock": "gridflock"}
_ON_EQUAL_TERMS = {
    "coordinator.objective": "limits",
    "coordinator.realtime": "coordinated",
    "coordinator.import_limit_kw": inf,
    "coordinator.export_limit_kw": inf,
    "feeder.enforce": True,
    "homes.curtail": True,
    "homes.willingness": inf,
    "homes.realtime_willingness": inf,
}
"""A fixed limit asks no home what it is willing to pay, and serves nothing but the feeder."""


def experiments(setup: StudySetup) -> dict[str, Experiment]:
    name, feeder = name_of(setup.scenario), setup.scenario.feeder
    if feeder is None:
        raise InputError(
            f"{name}: the hosting study needs a [feeder]. `gridflock example feeder` shows one."
        )
    if not any(map(has_pv, setup.scenario.homes)):
        raise InputError(f"{name}: the hosting study scales the homes' PV. Give some a pv.")
    scenario = vary(setup.scenario, _ON_EQUAL_TERMS | setup.pick({}, {"days": 1}))
    setup.notes.append(
        'Every home may curtail, with no cap on its bill, and the objective is "limits".'
    )
    return {
        "capacity": _capacity(scenario, feeder.max_volts, setup.pick(0.01, 0.2)),
        "rising_pv": _rising_pv(
            scenario, feeder.max_volts, setup.pick((0.25, 0.5, 0.75, 1, 1.25, 1.5, 2, 3), (0.5, 1))
        ),
    }


def _capacity(scenario: Scenario, max_volts: float, precision: float) -> Experiment:
    runs = yield [
        Trial({"control": label}, capacity, scenario, control=control, precision=precision)
        for control, label in _CONTROLS.items()
    ]
    columns = ["control", "pv_kw", "multiple", "limited_by", "export_limit_kw", "max_volts"]
    table = runs.reindex(columns=[*columns, "spilled_share", "cost"])
    return Finding(
        "Hosting capacity",
        f"The most PV at which no home passes {max_volts:g} V by more than {TOLERANCE_VOLTS:g} V, "
        f"no export passes a rating, and at most {MAX_SPILLED_SHARE:.0%} of the PV is spilled, to "
        f"within {precision:.0%}. PV is the sum of the homes' highest PV power. Every array and "
        "inverter grows by the same multiple, and the batteries stay as they are.",
        " ".join(f"{row['control']}: {_hosts(row)}." for row in table.to_dict("records")),
        table,
        [plots.bars("Hosting capacity", table, "control", "pv_kw")],
    )


def _hosts(row: dict[Any, Any]) -> str:
    if not row["multiple"]:
        return f"not even 1/{MAX_MULTIPLE:g} of the scenario's PV"
    at_least = "at least " * (row["multiple"] >= MAX_MULTIPLE)
    return f"{at_least}{row['pv_kw']:,.0f} kW, or {row['multiple']:.2f} times the scenario's PV"


def _rising_pv(scenario: Scenario, max_volts: float, multiples: tuple[float, ...]) -> Experiment:
    runs = yield [
        Trial({"control": label}, hosted, scenario, control=control, multiple=multiple)
        for multiple in multiples
        for control, label in _CONTROLS.items()
    ]
    columns = ["multiple", "pv_kw", "control", "export_limit_kw", "max_volts", "home_steps_above"]
    table = runs[[*columns, "breaks", "pv_kwh", "spilled_kwh", "spilled_share", "cost"]]
    own = table[table["multiple"] == 1]
    limit, share = LevelLine("Limit", max_volts), LevelLine("Allowed", 100 * MAX_SPILLED_SHARE)
    voltages = plots.lines(
        "Highest voltage", table, "pv_kw", "max_volts", "control", levels=[limit]
    )
    voltages.layout["yaxis"]["rangemode"] = "normal"
    return Finding(
        "Rising PV",
        "What happened in each control step, by the full power flow. Under the fixed export limit "
        "the homes are in self-use, and the limit is the highest that would have been legal, found "
        "in hindsight for each size. The cost is the bills and the wear, less the value of the "
        "energy that was added to the stores.",
        f"With the scenario's own {own['pv_kwh'].iloc[0]:,.0f} kWh of PV: "
        + "; ".join(map(_outcome, own.to_dict("records")))
        + ".",
        table,
        [
            voltages,
            plots.lines("PV spilled", table, "pv_kw", "spilled_share", "control", levels=[share]),
            plots.lines("Home-steps over the limit", table, "pv_kw", "home_steps_above", "control"),
            plots.lines("Cost to the homes", table, "pv_kw", "cost", "control"),
        ],
    )


def _outcome(row: dict[Any, Any]) -> str:
    limit = "" if pd.isna(row["export_limit_kw"]) else f" of {row['export_limit_kw']:.2f} kW"
    volts = (
        "has no power flow" if pd.isna(row["max_volts"]) else f"reaches {row['max_volts']:.1f} V"
    )
    return f"{row['control'].lower()}{limit} {volts} and spills {row['spilled_kwh']:,.0f} kWh"
