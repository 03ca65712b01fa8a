"""Runs in pycity-scheduling's environment: its exchange ADMM, on SCIP."""

import time
from typing import Any

import numpy as np
import pyomo.environ as pyomo
from pycity_scheduling import classes
from pycity_scheduling.algorithms import ExchangeADMM

Home = dict[str, Any]


@pyomo.SolverFactory.register("scip_for_pycity")
def _scip(node_ids: list[int]) -> Any:
    """pycity-scheduling hands every solver `node_ids`, which Pyomo's SCIP interface refuses."""
    return pyomo.SolverFactory("scip_direct")


class RecordingADMM(ExchangeADMM):
    """Records each round's feeder power, and stops when that is flat enough or time is up."""

    def run(self, beta: float, started: float, target: float, max_seconds: float) -> list[Any]:
        self._started, self._target, self._max_seconds = started, target, max_seconds
        self._rounds: list[dict[str, Any]] = []
        self.solve(beta=beta)
        return self._rounds

    def _is_last_iteration(self, results: Any, params: Any, debug: bool) -> bool:
        district, seconds = self.city_district, time.perf_counter() - self._started
        total_kw = sum(home.p_el_schedule for home in district.get_lower_entities())
        self._rounds.append({"seconds": seconds, "total_kw": total_kw.tolist()})
        flatness = total_kw @ total_kw * district.time_slot
        return flatness <= self._target or seconds >= self._max_seconds


def answer(homes: list[Home], rho: float, enough: float, most_seconds: float) -> list[Any]:
    """The seconds and the feeder's power after each round."""
    district = _district(homes)
    started = time.perf_counter()
    admm = RecordingADMM(district, "scip_for_pycity", {}, mode="convex", rho=rho)
    # It divides prices by their mean. This weight undoes that, and gives gridflock's objective.
    return admm.run(float(np.abs(homes[0]["buy"]).mean()), started, enough, most_seconds)


def _district(homes: list[Home]) -> classes.CityDistrict:
    prices = homes[0]["buy"]
    timer = classes.Timer(step_size=homes[0]["step_seconds"], op_horizon=len(prices))
    environment = classes.Environment(
        timer, classes.Weather(timer), classes.Prices(timer, prices, prices, prices)
    )
    district = classes.CityDistrict(environment, objective="peak-shaving")
    for number, home in enumerate(homes):
        district.addEntity(_building(environment, home), position=[number, 0])
    return district


def _building(environment: classes.Environment, home: Home) -> classes.Building:
    battery, net_kw = home["battery"], np.subtract(home["load_kw"], home["pv_kw"])
    system, apartment = classes.BuildingEnergySystem(environment), classes.Apartment(environment)
    system.addDevice(
        classes.Battery(
            environment,
            battery["capacity_kwh"],
            battery["power_kw"],
            soc_init=battery["soc_start"],
            eta=battery["efficiency"],
            storage_end_equality=True,
        )
    )
    apartment.addEntity(classes.FixedLoad(environment, method=0, demand=net_kw))
    building = classes.Building(environment, objective="price")
    building.addMultipleEntities([system, apartment])
    return building
