"""A home's devices, limits and preferences. The keys are the same in a scenario and a gateway."""

from collections.abc import Mapping
from functools import cache
from math import inf
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, SerializeAsAny, ValidationInfo

from gridflock.agents.devices.battery import Battery
from gridflock.agents.devices.device import KINDS, Device
from gridflock.agents.devices.pv import Pv
from gridflock.agents.devices.water_heater import WaterHeater
from gridflock.config.explain import suggestion
from gridflock.config.settings import Limit, Settings, Share
from gridflock.series.quantity import Quantiles, Quantity


def _device_by_kind(table: Any, info: ValidationInfo) -> Any:
    if not isinstance(table, dict):
        return table
    keys = dict(table)
    kind = keys.pop("kind", None)
    if not isinstance(kind, str) or kind not in KINDS:
        raise ValueError(f"needs a known kind. The kinds are: {', '.join(KINDS) or 'none'}.")
    known = KINDS[kind].model_fields
    if unknown := [key for key in keys if key not in known]:
        hint = suggestion(unknown[0], known) or f" Its keys are {', '.join(known)}."
        raise ValueError(f"has {unknown[0]}, which is not a key of a {kind}.{hint}")
    return KINDS[kind].model_validate(keys, context=info.context)


@cache
def _pv_device(curtail: bool, inverter_kw: float) -> Pv:
    return Pv(curtail=curtail, inverter_kw=inverter_kw)


class TariffSettings(Settings):
    """A home's prices, in money per kWh."""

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
    battery: Battery | None = None
    water_heaters: tuple[WaterHeater, ...] = ()
    devices: tuple[Annotated[SerializeAsAny[Device], BeforeValidator(_device_by_kind)], ...] = ()

    @property
    def equipment(self) -> dict[str, Device]:
        """Every device by name, in the order in which real time adjusts them."""
        return {
            **({"battery": self.battery} if self.battery else {}),
            **{f"water_heaters[{i}]": heater for i, heater in enumerate(self.water_heaters)},
            **{f"devices[{i}]": device for i, device in enumerate(self.devices)},
            "pv": _pv_device(self.curtail, self.inverter_kw),
        }

    def stored_kwh(self, levels: Mapping[str, float]) -> float:
        """The electricity that the devices' stored energy can save, at these levels."""
        return sum(device.storage_kwh * levels[name] for name, device in self.equipment.items())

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
