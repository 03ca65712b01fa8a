"""How long a home with a battery, a car and a heat pump takes to answer a round."""

import time
from collections.abc import Callable
from statistics import median
from typing import Any
from unittest.mock import patch

import gridflock
from benchmarks.row import Row
from gridflock.agents.planning.planner import Planner
from gridflock.agents.planning.replan_program import OfferProgram

SCENARIO = {
    "timezone": "Europe/Berlin",
    "start": "2026-01-20",
    "replan_minutes": 30,
    "tariff": {"buy": {"06:00": 0.32, "22:00": 0.22}, "sell": 0.08},
    "forecast": {"method": "history"},
    "homes": [
        {
            "count": 10,
            "battery": {"capacity_kwh": 10, "power_kw": 5},
            "evs": [{"power_kw": 7.4, "min_kw": 1.4}],
            "heat_pump": {"power_kw": 3.5},
        }
    ],
}


def answer_to_a_round() -> Row:
    """Times every answer of ten homes through a day: the solve, and running its plan."""
    ahead: list[float] = []
    replans: list[float] = []
    with (
        patch.object(Planner, "solve_round", _timed(Planner.solve_round, ahead)),
        patch.object(OfferProgram, "offer", _timed(OfferProgram.offer, replans)),
    ):
        gridflock.simulate(gridflock.Scenario.model_validate(SCENARIO), transport="memory")
    ahead_ms, replan_ms = 1000 * median(ahead), 1000 * median(replans)
    return Row(
        "An answer to a round, with a battery, a car and a heat pump",
        f"{ahead_ms:.1f} ms a day ahead, {replan_ms:.1f} ms in a re-plan",
        "",
        "",
        "10 ms",
        max(ahead_ms, replan_ms) < 10,
    )


def _timed(method: Callable[..., Any], seconds: list[float]) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        started = time.perf_counter()
        result = method(*arguments)
        seconds.append(time.perf_counter() - started)
        return result

    return call
