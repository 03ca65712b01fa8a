"""The add-on's options, and the agent's config that they stand for. DOCS.md describes them."""

import re
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from gridflock.config.settings import Number, Positive, Settings
from gridflock.gateway.homeassistant_settings import POWER, EntityId, WriteSeconds

_NUMBER = r"-?\d+(?:[.,]\d+)?"


def _entities(text: Any) -> Any:
    return text.replace(",", " ").split() if isinstance(text, str) else text


def _price(text: str) -> Any:
    """A number, prices from times of day, or an entity."""
    text = text.strip()
    if re.fullmatch(_NUMBER, text):
        return float(text.replace(",", "."))
    rate = rf"(\d\d?:\d\d)\s*=\s*({_NUMBER})"
    if re.fullmatch(rf"(?:{rate}(?:[,;]?\s+|;|,|$))+", text):
        return {time: float(price.replace(",", ".")) for time, price in re.findall(rate, text)}
    if re.fullmatch(r"[a-z_]+\.[a-z0-9_]+", text):
        return {"entity": text}
    raise ValueError(
        f"is {text[:60]!r}, but it is a price per kWh like 0.30, prices by the clock like "
        "07:00=0.30, 22:00=0.20, or an entity like sensor.nordpool."
    )


_Entities = Annotated[tuple[EntityId, ...], BeforeValidator(_entities)]
_Price = Annotated[str, Field(coerce_numbers_to_str=True, max_length=2000), AfterValidator(_price)]
_Entity = Annotated[EntityId, BeforeValidator(lambda text: str(text).strip())]


class AddonOptions(Settings):
    """What the Supervisor writes to options.json."""

    grid_power: _Entities
    grid_positive_on_export: bool = False
    solar_power: _Entities = ()
    battery_power: _Entities
    battery_positive_on_discharge: bool = False
    battery_level: _Entity
    battery_kwh: Positive
    battery_kw: Positive
    battery_min_percent: Annotated[Number, Field(ge=0, le=90)] = 10
    buy_price: _Price
    buy_surcharge: Number = 0.0
    sell_price: _Price = Field(default="0", validate_default=True)
    control: bool = False
    setpoint_entity: _Entity | None = None
    setpoint_positive_on_discharge: bool = False
    discharge_setpoint_entity: _Entity | None = None
    mode_entity: _Entity | None = None
    mode_controlled: str | None = None
    mode_discharging: str | None = None
    mode_self_use: str | None = None
    min_write_seconds: WriteSeconds = 0.0
    community_file: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _without_blanks(cls, options: Any) -> Any:
        if not isinstance(options, dict):
            return options
        return {key: value for key, value in options.items() if value not in ("", None)}

    @model_validator(mode="after")
    def _can_release(self) -> Self:
        needed = "setpoint_entity", "mode_entity", "mode_controlled", "mode_self_use"
        missing = [key for key in needed if getattr(self, key) is None]
        if missing and self.setpoint_entity:
            raise ValueError(
                f"setpoint_entity needs {', '.join(missing)} too, to hand the battery back."
            )
        if self.buy_surcharge and not (
            isinstance(self.buy_price, dict) and "entity" in self.buy_price
        ):
            raise ValueError("buy_surcharge is for a price entity. Add it to buy_price itself.")
        return self

    def tables(self) -> dict[str, Any]:
        """The agent's config, but for what Home Assistant itself knows."""
        buy: Any = self.buy_price
        battery = {"capacity_kwh": self.battery_kwh, "power_kw": self.battery_kw}
        home = {
            "battery": battery | {"soc_min": self.battery_min_percent / 100},
            "tariff": {
                "buy": buy | {"offset": self.buy_surcharge} if self.buy_surcharge else buy,
                "sell": self.sell_price,
            },
            "allowance": 0.1,
        }
        powers = {
            "grid": (self.grid_power, self.grid_positive_on_export),
            "pv": (self.solar_power, False),
            "battery": (self.battery_power, self.battery_positive_on_discharge),
        }
        readings: dict[str, Any] = {
            name: [{"entity": entity, "invert": invert} for entity in entities]
            for name, (entities, invert) in powers.items()
            if entities
        }
        device = {
            "preset": "homeassistant",
            "control": self.control,
            "readings": readings | {"soc": {"entity": self.battery_level}},
            "setpoints": {"battery": self._setpoint()} if self.setpoint_entity else {},
        }
        community = {"community_file": self.community_file} if self.community_file else {}
        return {"home": home, "device": device, **community}

    def _setpoint(self) -> dict[str, Any]:
        mode, power, other = self.mode_entity, self.setpoint_entity, self.discharge_setpoint_entity
        table = {"release": {mode: self.mode_self_use}, "min_write_seconds": self.min_write_seconds}
        charge = {power: POWER, mode: self.mode_controlled}
        if not (other or self.mode_discharging):
            return table | {"write": charge, "invert": self.setpoint_positive_on_discharge}
        discharge = {other or power: POWER, mode: self.mode_discharging or self.mode_controlled}
        if other and not self.mode_discharging:  # Both powers then count at once.
            return table | {"charge": {other: 0} | charge, "discharge": {power: 0} | discharge}
        return table | {"charge": charge, "discharge": discharge}
