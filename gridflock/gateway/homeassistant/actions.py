"""Turns a setpoint's steps into Home Assistant's actions, and checks that they can work."""

from collections.abc import Collection, Iterable, Iterator
from math import inf
from typing import Any

from gridflock.agents.devices.device import clip
from gridflock.config.explain import suggestion
from gridflock.gateway.device_topics import KW_PER_UNIT
from gridflock.gateway.homeassistant.api import HomeAssistantApi
from gridflock.gateway.homeassistant.entities import UNAVAILABLE, EntityState, EntityStates
from gridflock.gateway.homeassistant_settings import (
    POWER,
    WRITABLE,
    Action,
    ActionSetpointSettings,
    EntityValue,
    Steps,
)

_FIELDS = {"set_value": "value", "select_option": "option", "set_temperature": "temperature"}


def entities_of(steps: Steps) -> list[str]:
    return list(dict.fromkeys(step.entity for step in steps if isinstance(step, EntityValue)))


def as_action(step: EntityValue | Action) -> Action:
    if isinstance(step, Action):
        return step
    domain, target = step.entity.partition(".")[0], {"entity_id": step.entity}
    service = WRITABLE[domain]
    if service == "turn":
        return Action(f"{domain}.turn_{step.value}", target)
    field = _FIELDS.get(service)
    return Action(f"{domain}.{service}", target | ({field: step.value} if field else {}))


def with_power(
    step: EntityValue | Action, power_kw: float, unit: str, states: EntityStates
) -> EntityValue | Action:
    """The step with a power in place of `POWER`, as its entity takes one.

    If `unit` is that of a current or a temperature, so is `power_kw`.
    """
    if isinstance(step, Action):
        return Action(step.name, _replaced(step.data, _in_unit(power_kw, unit)))
    if step.value != POWER:
        return step
    entity = states.get(step.entity, EntityState(UNAVAILABLE, {}))
    low, high = _range_of(entity)
    value = _in_unit(power_kw, entity.unit or unit if unit in KW_PER_UNIT else unit)
    size = entity.attributes.get("step") or entity.attributes.get("target_temp_step")
    value = round(round(value / size) * size, 6) if size else value
    return EntityValue(step.entity, clip(value, low, high))


def shows(entity: EntityState | None, value: str | float) -> bool:
    """Whether an entity's state is this value. A thermostat has it in an attribute."""
    if entity is None or isinstance(value, str):
        return entity is not None and entity.state == value
    try:
        return abs(float(entity.attributes.get("temperature", entity.state)) - value) < 1e-6
    except (ValueError, TypeError):
        return False


async def known_actions(
    api: HomeAssistantApi, setpoints: Iterable[ActionSetpointSettings]
) -> set[str]:
    """All of Home Assistant's actions. The list is long, so it is fetched only if it is needed."""
    if not any(isinstance(step, Action) for each in setpoints for step in each.all_steps):
        return set()
    domains = await api.command("get_services")
    return {f"{domain}.{service}" for domain, services in domains.items() for service in services}


def problems_of(
    setpoint: ActionSetpointSettings,
    states: EntityStates,
    actions: Collection[str],
    *,
    signed: bool,
) -> Iterator[str]:
    """Why a setpoint cannot be written or released. `signed` is whether it can be negative."""
    for step in dict.fromkeys(each for each in setpoint.all_steps if isinstance(each, EntityValue)):
        if not states.is_available(step.entity):
            cause = "is unavailable" if step.entity in states else "does not exist"
            yield f"{step.entity} {cause} in Home Assistant."
        elif problem := _refusal(
            step, states[step.entity], setpoint.unit, signed and step in setpoint.write
        ):
            yield f"{step.entity} {problem}"
    for action in setpoint.all_steps:
        if isinstance(action, Action) and action.name not in actions:
            yield f"{action.name} is no action in Home Assistant.{suggestion(action.name, actions)}"


def _refusal(step: EntityValue, entity: EntityState, unit: str, signed: bool) -> str | None:
    options = entity.attributes.get("options")
    low, high = _range_of(entity)
    if step.value == POWER and unit not in KW_PER_UNIT:
        if entity.unit not in ("", unit):
            return f"is in {entity.unit!r}, but the setpoint is in {unit}."
    elif step.value == POWER:
        if step.entity.startswith("climate."):
            return 'is a thermostat, so write "{temperature}" to it.'
        if entity.unit and entity.unit not in KW_PER_UNIT:
            return f"is in {entity.unit!r}, but a power is in W or kW."
        if signed and low >= 0:
            return f"takes {low:g} to {high:g}, so it needs separate steps to charge and discharge."
    elif isinstance(step.value, str):
        if options is not None and step.value not in options:
            listed = ", ".join(map(repr, options))
            return (
                f"has no option {step.value!r}.{suggestion(step.value, options)} It has {listed}."
            )
    elif not low <= step.value <= high:
        return f"takes {low:g} to {high:g}, and not {step.value:g}."
    return None


def _range_of(entity: EntityState) -> tuple[float, float]:
    known = entity.attributes
    return known.get("min", known.get("min_temp", -inf)), known.get(
        "max", known.get("max_temp", inf)
    )


def _in_unit(power_kw: float, unit: str) -> float:
    if unit not in KW_PER_UNIT:
        return power_kw
    watts = round(1000 * power_kw)
    return watts / 1000 if unit == "kW" else watts


def _replaced(data: Any, power: float) -> Any:
    if isinstance(data, dict):
        return {key: _replaced(value, power) for key, value in data.items()}
    if isinstance(data, list):
        return [_replaced(value, power) for value in data]
    if data == POWER:
        return power
    return data.replace(POWER, str(power)) if isinstance(data, str) else data
