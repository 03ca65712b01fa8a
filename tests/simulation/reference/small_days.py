"""Days of a few hourly steps, small enough to work out by hand."""

from dataclasses import replace

import numpy as np

from gridflock.agents.metering import Meter, MeterRules
from gridflock.agents.planning.problem import Problem, Tariff
from gridflock.agents.settings import HomeSettings
from gridflock.coordinator.prices import Prices
from gridflock.coordinator.settings import CoordinatorSettings, MarketSettings
from gridflock.series.time_grid import TimeGrid
from gridflock.simulation.day_ahead import DayAheadProblem

IDEAL = {"capacity_kwh": 10, "power_kw": 5, "efficiency": 1, "soc_min": 0}


def home(load, pv=0, *, buy=0, sell=0, draw=0, minutes=60, levels=None, powers=None, **keys):
    """One home's problem. `load` has a value for each step, and may have a row per scenario."""
    settings = HomeSettings.model_validate(keys)
    load = np.atleast_2d(np.array(load, dtype=float))
    zeros = np.zeros(load.shape[1])
    draws = {name: zeros + draw for name in settings.equipment if name.startswith("water")}
    return Problem(
        settings,
        TimeGrid(0, 60 * minutes, len(zeros)),
        tuple({"load": row, "pv": zeros + pv, **draws} for row in load),
        Tariff(zeros + buy, zeros + sell),
        {key: state.first for key, state in settings.states.items()} | (levels or {}),
        powers or {},
    )


def metered(problem, *, netting=0, charge=0.0, peak_minutes=60, **held):
    """The day is 1 January, in a month of 31 days."""
    meter = Meter(MeterRules("UTC", 60 * netting, charge, 60 * peak_minutes), **held)
    return replace(problem, tariff=replace(problem.tariff, meter=meter))


def flatten(*homes, **keys):
    """A day with the flatten objective, and homes named h0, h1 and so on."""
    named = {f"h{number}": problem for number, problem in enumerate(homes)}
    return DayAheadProblem(homes[0].grid, named, CoordinatorSettings(**keys))


def market(*homes, price, premium=0.3, discount=0.3, market_keys=None, **keys):
    """A day with the market objective. `keys` are the coordinator's settings."""
    day, price = flatten(*homes, objective="market", **keys), np.array(price, dtype=float)
    prices = Prices(price, price + premium * abs(price), price - discount * abs(price))
    settings = MarketSettings(price=0.0, **(market_keys or {}))
    return DayAheadProblem(day.grid, day.homes, day.coordinator, settings, prices)
