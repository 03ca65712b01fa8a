"""The config tables for Home Assistant: its address, its price entities, and setpoints."""

import json
import re
from collections.abc import Iterator
from typing import Annotated, Any, Literal, NamedTuple, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from gridflock.config.errors import InputError
from gridflock.config.secrets import read_secret
from gridflock.config.settings import LocalPath, NonNegative, Number, Settings
from gridflock.protocol.pinning import CertificateFingerprint
from gridflock.readers.payloads import as_list

POWER = "{power}"
"""Stands for the setpoint in an action."""
_OTHER_NUMBERS = {"{current}": "A", "{temperature}": "°C"}
"""These stand for a setpoint that is no power, and give its default unit."""
_NAME = r"[a-z0-9_]+\.[a-z0-9_]+"
WRITABLE = {
    "number": "set_value",
    "input_number": "set_value",
    "climate": "set_temperature",
    "select": "select_option",
    "input_select": "select_option",
    "switch": "turn",
    "input_boolean": "turn",
    "button": "press",
    "input_button": "press",
}
"""The domains whose entities take a value, each with its action."""


def _entity_id(name: str) -> str:
    if not re.fullmatch(_NAME, name):
        raise ValueError(f'is {name[:70]!r}, but an entity is like "sensor.grid_power".')
    return name


def _base_url(url: str) -> str:
    parts = urlsplit(url)
    scheme = {"ws": "http", "wss": "https"}.get(parts.scheme, parts.scheme)
    if scheme not in ("http", "https") or not parts.hostname or "@" in parts.netloc:
        raise ValueError("must be written like http://homeassistant.local:8123.")
    if parts.port == 0:
        raise ValueError("has no usable port.")
    # Home Assistant is always at the root, except behind the Supervisor. The rest is a page.
    return f"{scheme}://{parts.netloc}{'/core' * bool(re.match(r'/core(/|$)', parts.path))}"


def _secret_text(value: Any) -> Any:
    if not isinstance(value, str):
        raise ValueError("must be text in quotes.")
    return value


def _no_token(name: Any) -> Any:
    if isinstance(name, str) and name.startswith("eyJ"):
        raise ValueError("holds a token, and not a name. Put that under `token`.")
    return name


EntityId = Annotated[str, AfterValidator(_entity_id)]
SetpointUnit = Literal["W", "kW", "A", "°C", "°F"]
WriteSeconds = Annotated[NonNegative, Field(le=3600)]


class HomeAssistantSettings(Settings):
    """The `[device.homeassistant]` table."""

    url: Annotated[str, AfterValidator(_base_url)]
    token: Annotated[str, BeforeValidator(_secret_text)] | None = Field(default=None, repr=False)
    token_file: Annotated[LocalPath, BeforeValidator(_no_token)] | None = None
    token_env: Annotated[str, BeforeValidator(_no_token)] | None = None
    fingerprint: CertificateFingerprint | None = None
    prefix: Annotated[str, Field(pattern=r"^[a-z0-9]+(_[a-z0-9]+)*$", max_length=40)] = "gridflock"
    """How the ids of the agent's own entities begin."""
    watchdog: bool = True

    @model_validator(mode="after")
    def _has_one_token(self) -> Self:
        if sum(each is not None for each in (self.token, self.token_file, self.token_env)) != 1:
            raise ValueError("needs exactly one of token, token_file and token_env.")
        if self.token and self.token.endswith(".txt"):
            raise ValueError("has a file's name as its token. Put that under token_file.")
        if self.fingerprint and not self.url.startswith("https"):
            raise ValueError("has a fingerprint, but its url is not TLS. Begin it with https://.")
        return self

    def read_token(self) -> str:
        key = "device.homeassistant.token"
        token = (read_secret(key, self.token, self.token_file, self.token_env) or "").strip()
        if not re.fullmatch(r"[!-~]+", token):
            raise InputError(f"{key} is empty, or is not one word. Copy the token again.")
        return token


class EntityPrices(Settings):
    """Prices from an entity's state and attributes, as `value * scale + offset`."""

    entity: EntityId
    attribute: Annotated[tuple[str, ...], BeforeValidator(as_list)] = ()
    """The attributes that list prices. By default, all that do."""
    column: str | None = None
    scale: Number = 1.0
    """It applies to the price per kWh, in whole money, that the entity's unit gives."""
    offset: Number = 0.0


class EntityValue(NamedTuple):
    """A value to give an entity."""

    entity: str
    value: str | float


class Action(NamedTuple):
    """One of Home Assistant's actions, like `script.turn_on`, with its data."""

    name: str
    data: dict[str, Any]


def _steps(table: Any) -> Iterator[EntityValue | Action]:
    if not isinstance(table, dict) or not table:
        raise ValueError('must be a table like { "select.battery_mode" = "Manual" }.')
    if re.search(r"\{[{%#]", json.dumps(table, default=str)):
        raise ValueError(f'holds a template, which is not run. For the setpoint, write "{POWER}".')
    if "action" in table:
        name, data = table["action"], table.get("data", {})
        if table.keys() - {"action", "data"} or not isinstance(data, dict):
            raise ValueError("has an action, which takes only a table of `data` beside it.")
        if not isinstance(name, str) or not re.fullmatch(_NAME, name):
            raise ValueError(f'has the action {name!r}, but one is like "script.turn_on".')
        yield Action(name, json.loads(json.dumps(data, default=str)))
        return
    for key, value in table.items():
        # TOML reads an entity's id without quotes as two keys.
        nested = {f"{key}.{k}": v for k, v in value.items()} if isinstance(value, dict) else {}
        for entity, each in (nested or {key: value}).items():
            yield _entity_value(entity, each)


def _entity_value(entity: str, value: Any) -> EntityValue:
    service = WRITABLE.get(_entity_id(entity).partition(".")[0])
    if service is None:
        raise ValueError(f"names {entity}, but only these take a value: {', '.join(WRITABLE)}.")
    if isinstance(value, bool):
        value = "on" if value else "off"
    takes_number = service in ("set_value", "set_temperature")
    if takes_number and not (value == POWER or isinstance(value, int | float)):
        raise ValueError(f'gives {entity} {value!r}, but it takes a number or "{POWER}".')
    if service == "turn" and value not in ("on", "off"):
        raise ValueError(f'gives {entity} {value!r}, but it takes "on" or "off".')
    return EntityValue(entity, value if takes_number else str(value))


Steps = tuple[EntityValue | Action, ...]
_Steps = Annotated[
    Steps, PlainValidator(lambda value: tuple(s for each in as_list(value) for s in _steps(each)))
]
STEP_KEYS = "write", "charge", "discharge", "hold", "on", "off"


def takes_power(steps: Steps) -> bool:
    return any(POWER in json.dumps(step[1]) for step in steps)


class ActionSetpointSettings(Settings):
    """A setpoint that is written with Home Assistant's actions."""

    write: _Steps = ()
    """For a device that takes a signed power."""
    charge: _Steps = ()
    discharge: _Steps = ()
    hold: _Steps = ()
    on: _Steps = ()
    off: _Steps = ()
    release: _Steps = ()
    unit: SetpointUnit = "W"
    """Of an action's power, and of an entity that states no unit."""
    invert: bool = False
    min_write_seconds: WriteSeconds = 0.0
    repeat: bool = False
    """Write an entity again even if it shows the value, for a device that has a timeout."""

    @model_validator(mode="before")
    @classmethod
    def _with_one_placeholder(cls, table: Any) -> Any:
        if not isinstance(table, dict) or "write" not in table:
            return table
        text = json.dumps(table["write"], default=str)
        for placeholder, unit in _OTHER_NUMBERS.items():
            if placeholder in text:
                write = json.loads(text.replace(placeholder, POWER))
                return {"unit": unit, **table, "write": write}
        return table

    @model_validator(mode="after")
    def _can_be_released(self) -> Self:
        if not self.release:
            raise ValueError(
                "has no release, which hands the device back to its own control. Add one, like "
                'release = { "select.battery_mode" = "Self-use" }.'
            )
        for steps in (self.write, self.charge, self.discharge):
            if all(step in steps for step in self.release):
                raise ValueError(
                    "has a release that sets only what control sets too. Give it the mode in "
                    "which the device controls itself."
                )
        return self

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        given = {key for key in STEP_KEYS if getattr(self, key)}
        with_power = {key for key in (*given, "release") if takes_power(getattr(self, key))}
        if (given - {"hold"}, with_power) == ({"charge", "discharge"},) * 2 or (
            (given, with_power) in _OTHER_KINDS
        ):
            return self
        raise ValueError(
            f'needs one of these beside its release: write, with "{POWER}"; charge and discharge, '
            f'each with "{POWER}"; charge and hold; or on and off.'
        )

    @property
    def modes(self) -> dict[str, str] | None:
        """For a device that takes no power: the key that holds each mode's steps."""
        if self.write or self.discharge:
            return None
        if self.on:
            return {"on": "on", "off": "off"}
        return {"charge": "charge", "hold": "hold", "normal": "release"}

    @property
    def all_steps(self) -> Steps:
        return tuple(step for key in (*STEP_KEYS, "release") for step in getattr(self, key))

    def payload(self, power_kw: float) -> str:
        """The power in W, with gridflock's sign."""
        return str(round(1000 * power_kw))

    def number_payload(self, number: float) -> str:
        """For a current or a temperature."""
        return str(number)


_OTHER_KINDS: list[tuple[set[str], set[str]]] = [
    ({"write"}, {"write"}),
    ({"charge", "hold"}, set()),
    ({"on", "off"}, set()),
]
"""The keys that a kind of device has, and those of them that take a power."""
