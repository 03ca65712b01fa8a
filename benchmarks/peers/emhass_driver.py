"""Runs in EMHASS's environment: its day-ahead optimisation alone, which needs no network."""

import asyncio
import json
import logging
import time
from pathlib import Path
from typing import Any

import emhass
import numpy as np
import pandas as pd
from emhass import utils
from emhass.optimization import Optimization

Home = dict[str, Any]


def answer(home: Home, surcharges: list[list[float]]) -> list[dict[str, Any]]:
    """One solve on the same model for each surcharge, which is money per kWh in each step."""
    optimization, solves = _optimization(home), []
    step = pd.Timedelta(seconds=home["step_seconds"])
    index = pd.date_range("2026-01-01", periods=len(home["buy"]), freq=step, tz="UTC")
    pv_w, load_w = (pd.Series(home[key], index) * 1000 for key in ("pv_kw", "load_kw"))
    for surcharge in surcharges:
        prices = pd.DataFrame({key: np.add(home[key], surcharge) for key in ("buy", "sell")}, index)
        started = time.perf_counter()
        plan = optimization.perform_dayahead_forecast_optim(prices, pv_w, load_w)
        seconds = time.perf_counter() - started
        if optimization.optim_status != "Optimal":
            raise RuntimeError(f"EMHASS ended as {optimization.optim_status}.")
        solves.append({"seconds": seconds, "grid_kw": (plan["P_grid"] / 1000).tolist()})
    return solves


def _optimization(home: Home) -> Optimization:
    data, logger = Path(emhass.__file__).with_name("data"), logging.getLogger("emhass")
    paths = {"associations_path": data / "associations.csv"}
    config = json.loads((data / "config_defaults.json").read_bytes()) | _settings(home)
    params = asyncio.run(utils.build_params(paths, {"time_zone": "UTC"}, config, logger))
    tables = utils.get_yaml_parse(params, logger)
    return Optimization(*tables, "buy", "sell", "profit", paths, logger)


def _settings(home: Home) -> dict[str, Any]:
    battery = home["battery"]
    # Wide enough never to bind, since the homes have no connection limit.
    max_w = 1000 * (max(home["load_kw"] + home["pv_kw"]) + battery["power_kw"])
    return {
        "optimization_time_step": home["step_seconds"] // 60,
        "num_threads": 1,
        "number_of_deferrable_loads": 0,
        "maximum_power_from_grid": max_w,
        "maximum_power_to_grid": max_w,
        "set_use_pv": True,
        "set_use_battery": True,
        "set_nodischarge_to_grid": False,
        "battery_nominal_energy_capacity": 1000 * battery["capacity_kwh"],
        "battery_charge_power_max": 1000 * battery["power_kw"],
        # EMHASS limits what leaves the cells, and gridflock what reaches the home.
        "battery_discharge_power_max": 1000 * battery["power_kw"] / battery["efficiency"],
        "battery_charge_efficiency": battery["efficiency"],
        "battery_discharge_efficiency": battery["efficiency"],
        "battery_minimum_state_of_charge": battery["soc_min"],
        "battery_maximum_state_of_charge": battery["soc_max"],
        "battery_target_state_of_charge": battery["soc_start"],
    }
