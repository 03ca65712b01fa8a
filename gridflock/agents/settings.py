"""A home's devices, limits and preferences. The keys are the same in a scenario and a gateway."""

from collections.abc import Iterator, Mapping
from math import inf
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Discriminator, SerializeAsAny, Tag

from gridflock.agents.devices.battery import Battery
from gridflock.agents.devices.declarations import Balancing, Input, State
from gridflock.agents.devices.device import Device
from gridflock.agents.devices.electric_vehicle import ElectricVehicle
from gridflock.agents.devices.heat_pump import HeatPump
from gridflock.agents.devices.installed import InstalledDevice
from gridflock.agents.devices.plugins import device_by_kind
from gridflock.agents.devices.pv import Pv
from gridflock.agents.devices.standby import Standby
from gridflock.agents.devices.water_heater import WaterHeater
from gridflock.agents.metering import MeterRules
from gridflock.config.settings import Count, Limit, NonNegative, Settings, Share
from gridflock.series.quantity import Quantiles, Quantity
from gridflock.series.time_grid import Array


def divides_a_day(minutes: int) -> int:
    if 1440 % minutes:
        raise ValueError(f"is {minutes}, which does not divide a day. Try 15, 30 or 60.")
    return minutes


def _alone_if_one(batteries: tuple[Battery, ...]) -> tuple[Battery, ...] | Battery | None:
    return batteries if len(batteries) > 1 else next(iter(batteries), None)


PartOfDay = Annotated[Count, AfterValidator(divides_a_day)]
"""A number of minutes that divides a day."""
Batteries = Annotated[
    Annotated[Battery, Tag("<one>")]
    | Annotated[tuple[Battery, ...], AfterValidator(_alone_if_one), Tag("<several>")],
    Discriminator(lambda value: "<several>" if isinstance(value, list | tuple) else "<one>"),
]


class MeterSettings(Settings):
    """The keys of a tariff that are not prices per kWh."""

    peak_charge: NonNegative = 0.0
    peak_minutes: PartOfDay | None = None
    netting_minutes: PartOfDay | None = None

    def period_problems(self, control_minutes: int) -> Iterator[str]:
        """A message, which begins with its key, for each period that control steps do not fill."""
        for key in "peak_minutes", "netting_minutes":
            if (minutes := getattr(self, key)) and minutes % control_minutes:
                yield (
                    f"{key} is {minutes}, which is not a multiple of control_minutes "
                    f"{control_minutes}. Change one."
                )

    def meter_rules(
        self, timezone: str, plan_minutes: int, billed_since: float = -inf
    ) -> MeterRules | None:
        """None if the bill is a plain sum over the steps."""
        if not (self.peak_charge or self.netting_minutes):
            return None
        netting_seconds = 60 * (self.netting_minutes or 0)
        peak_seconds = 60 * (self.peak_minutes or plan_minutes)
        return MeterRules(timezone, netting_seconds, self.peak_charge, peak_seconds, billed_since)


class TariffSettings(MeterSettings):
    """A home's prices, in money per kWh, and how its meter counts."""

    buy: Quantity = 0.0
    sell: Quantity = 0.0


class HomeSettings(Settings):
    """The settings of one home. docs/scenario.md describes each key."""

    tariff: TariffSettings | None = None
    curtail: bool = False
    coordinated: bool = True
    planner: Literal["dive", "exact"] = "dive"
    solver: Literal["piqp", "highs", "osqp"] = "piqp"
    willingness: Limit | None = None
    allowance: Limit = 0.0
    soc_band: Share = 0.1
    realtime_willingness: Limit = inf
    import_limit_kw: Limit = inf
    export_limit_kw: Limit = inf
    inverter_kw: Limit = inf
    load_forecast: Quantiles | None = None
    pv_forecast: Quantiles | None = None
    battery: Batteries | None = None
    water_heaters: tuple[WaterHeater, ...] = ()
    devices: tuple[Annotated[SerializeAsAny[Device], BeforeValidator(device_by_kind)], ...] = ()
    evs: tuple[ElectricVehicle, ...] = ()
    heat_pump: HeatPump | None = None

    @property
    def batteries(self) -> dict[str, Battery]:
        """By name: "battery", then "battery[1]" and so on."""
        listed = (self.battery,) if isinstance(self.battery, Battery) else self.battery or ()
        return {f"battery[{i}]" if i else "battery": each for i, each in enumerate(listed)}

    @property
    def equipment(self) -> dict[str, Device]:
        """Every device by name, in the order in which real time adjusts them."""
        return {name: each.device for name, each in self.installed.items()}

    @property
    def installed(self) -> Mapping[str, InstalledDevice]:
        """As `equipment`, with the keys of each device's states and inputs."""
        # Pydantic would list a `cached_property` among the fields.
        installed: Mapping[str, InstalledDevice] | None = self.__dict__.get("_installed")
        if installed is None:
            installed = {name: InstalledDevice(name, each) for name, each in self._devices()}
            self.__dict__["_installed"] = installed
        return installed

    def _devices(self) -> Iterator[tuple[str, Device]]:
        batteries = self.batteries
        yield from batteries.items()
        yield from ((f"water_heaters[{i}]", each) for i, each in enumerate(self.water_heaters))
        yield from ((f"evs[{i}]", each) for i, each in enumerate(self.evs))
        if self.heat_pump:
            yield "heat_pump", self.heat_pump
        yield from ((f"devices[{i}]", each) for i, each in enumerate(self.devices))
        if standby_kw := sum(battery.standby_kw for battery in batteries.values()):
            yield "standby", Standby(power_kw=standby_kw)
        hybrid = bool(batteries) and self.inverter_kw < inf
        yield "pv", Pv(curtail=self.curtail, inverter_kw=self.inverter_kw, hybrid=hybrid)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A copy with some settings replaced, which are not validated."""
        copy = super().model_copy(update=update, deep=deep)
        copy.__dict__.pop("_installed", None)
        return copy

    @property
    def states(self) -> dict[str, State]:
        """The states of all devices, keyed like `HomeReading.levels`."""
        return {key: s for each in self.installed.values() for key, s in each.states.items()}

    @property
    def inputs(self) -> dict[str, Input]:
        """The inputs of all devices, keyed like `HomeReading.given_kw`."""
        return {key: i for each in self.installed.values() for key, i in each.inputs.items()}

    @property
    def balancing(self) -> dict[str, Balancing]:
        """The role of each device that takes up what the rest of the home leaves, by its name."""
        return {name: each.balancing for name, each in self.installed.items() if each.balancing}

    def stored_kwh(self, levels: Mapping[str, float]) -> float:
        """The electricity that the devices' stored energy can save, at these levels."""
        return sum(state.storage_kwh * levels[key] for key, state in self.states.items())

    def wear_cost(self, levels: Mapping[str, Array]) -> float:
        """The cost of the wear that these paths of the states cause."""
        return sum(each.wear_cost(levels) for each in self.installed.values())

    def effective_willingness(self, *, market: bool) -> float:
        """`willingness`, or its default for the community's objective."""
        if self.willingness is None:
            return inf if market else 0.1
        return self.willingness

    def cost_cap(self, own_cost: float, *, market: bool) -> float:
        """The maximum cost of an offer, given the cost of the home's own plan."""
        willingness = self.effective_willingness(market=market)
        if willingness == inf:
            return inf
        return own_cost + willingness * abs(own_cost) + self.allowance
