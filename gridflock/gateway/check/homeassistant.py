"""Checks Home Assistant: the token, the entities, the actions and the recorder's history."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from difflib import SequenceMatcher
from urllib.parse import urlsplit

from gridflock.config.errors import InputError
from gridflock.gateway.check.result import CheckResult
from gridflock.gateway.check.tls import offer_to_pin
from gridflock.gateway.device_topics import KW_PER_UNIT
from gridflock.gateway.homeassistant.actions import entities_of, known_actions, problems_of
from gridflock.gateway.homeassistant.api import (
    AccessError,
    HomeAssistantApi,
    HomeAssistantError,
    connect,
)
from gridflock.gateway.homeassistant.entities import EntityState, EntityStates
from gridflock.gateway.homeassistant.inputs import EntityInputs
from gridflock.gateway.homeassistant.statistics import RecordedPowers, recorded_powers
from gridflock.gateway.homeassistant_settings import ActionSetpointSettings
from gridflock.gateway.prices_and_forecasts import PricesAndForecasts
from gridflock.gateway.real_plant import RealPlant
from gridflock.gateway.sensors import PowerSensor, Sensor
from gridflock.gateway.settings import GatewaySettings
from gridflock.gateway.value_sensors import DepartureSensor, PluggedSensor, ValueSensor
from gridflock.series.time_grid import local

SUBJECT = "assistant"
_SHOWN = 8


class HomeAssistantCheck:
    """Reads every entity once, and passes those of the config to the sensors and the prices."""

    def __init__(
        self, settings: GatewaySettings, plant: RealPlant | None, prices: PricesAndForecasts
    ) -> None:
        assert settings.device.homeassistant is not None
        self._settings, self._connection = settings, settings.device.homeassistant
        self._plant, self._states = plant, EntityStates()
        self._inputs = EntityInputs(
            settings, prices, plant.on_message if plant else lambda *_: None
        )
        self._setpoints = {
            name: each
            for name, each in settings.setpoints.items()
            if isinstance(each, ActionSetpointSettings)
        }
        self.is_connected = False

    async def run(self, now: float) -> list[CheckResult]:
        url = self._connection.url
        try:
            async with connect(self._connection) as api:
                return await self._check(api, now)
        except InputError as error:
            text = str(error)
        except AccessError as error:
            text = f"{url} answers, but {error}."
        except HomeAssistantError as error:
            text = f"no connection to {url} ({error}). Check device.homeassistant.url."
            if "CERTIFICATE_VERIFY_FAILED" in str(error):
                address = urlsplit(url)
                host, port = address.hostname or "", address.port or 443
                text += offer_to_pin(host, port, "device.homeassistant")
        return [CheckResult("FAIL", SUBJECT, text)]

    async def _check(self, api: HomeAssistantApi, now: float) -> list[CheckResult]:
        config = await api.command("get_config")
        await api.command("test_condition", condition={"condition": "and", "conditions": []})
        for each in await api.command("get_states"):
            self._states[each["entity_id"]] = EntityState(each["state"], each["attributes"])
        self._inputs.pass_all(now, self._states)
        text = f"Home Assistant {config['version']} at {self._connection.url} takes the token."
        results = [CheckResult("ok", SUBJECT, text)]
        results += self._check_timezone(config["time_zone"], now)
        if self._plant and self._inputs.readings:
            self._plant.readings.entities_fault = None
            results += self._check_units(self._plant.sensors)
            if misused := list(self._check_roles()):
                results += misused
            elif self._inputs.readings <= self._states.keys():
                past = await recorded_powers(api, self._plant.readings, self._settings.site, now)
                results += self._check_history(past)
        actions = await known_actions(api, self._setpoints.values())
        for name, setpoint in self._setpoints.items():
            results += self._check_setpoint(name, setpoint, actions)
        self.is_connected = True
        return results

    def nearest(self, sensor: Sensor) -> str:
        """A sentence that lists the entities that could be the one that a sensor means."""
        wanted = f"{sensor.settings.entity} {sensor.name}"
        if isinstance(sensor, PluggedSensor | DepartureSensor):
            return self._same_domain(sensor.settings.entity or "")
        units = tuple(KW_PER_UNIT) if isinstance(sensor, PowerSensor) else ("%", "°C")
        units = sensor.units if isinstance(sensor, ValueSensor) else units
        return self._listing(
            wanted, lambda e, state: state.unit in units and "number." not in e, " or ".join(units)
        )

    def nearest_prices(self, entity: str) -> str:
        return self._listing(
            entity, lambda _, state: state.unit.endswith(("/kWh", "/MWh")), "prices"
        )

    def _same_domain(self, entity: str) -> str:
        domain = entity.partition(".")[0].removeprefix("input_")
        return self._listing(entity, lambda each, _: f"{domain}." in each, f"the domain {domain}")

    def _listing(self, wanted: str, fits: Callable[[str, EntityState], bool], kind: str) -> str:
        own = f"sensor.{self._connection.prefix}_"
        found = [e for e, state in self._states.items() if fits(e, state) and own not in e]
        found.sort(key=lambda entity: -SequenceMatcher(None, entity, wanted).ratio())
        listed = [f"{e} = {self._states[e].state} {self._states[e].unit}".strip() for e in found]
        more = f"; and {len(found) - _SHOWN} more" * (len(found) > _SHOWN)
        return f"Found in {kind}: {'; '.join(listed[:_SHOWN]) or 'nothing'}{more}."

    def _check_timezone(self, zone: str, now: float) -> Iterator[CheckResult]:
        own = self._settings.timezone
        if local(now, zone).utcoffset() != local(now, own).utcoffset():
            text = f"its time zone is {zone}, but timezone is {own}. Prices by the clock follow"
            yield CheckResult(
                "note", SUBJECT, f"{text} the latter, where it is {local(now, own):%H:%M}."
            )

    def _check_roles(self) -> Iterator[CheckResult]:
        read = Counter(each.sources[0] for each in self._settings.device.sensors if each.entity)
        for entity, count in read.items():
            if count > 1:
                yield CheckResult("FAIL", "sensors", f"{entity} is named for two readings.")
            elif any(entity in entities_of(each.all_steps) for each in self._setpoints.values()):
                text = f"{entity} is a setpoint, and cannot be a reading too."
                yield CheckResult("FAIL", "sensors", text)

    def _check_units(self, sensors: Iterable[Sensor]) -> Iterator[CheckResult]:
        for sensor in sensors:
            entity = sensor.settings.entity or ""
            if isinstance(sensor, PowerSensor) and (state := self._states.get(entity)):
                if not state.unit:
                    text = f"{sensor.name}: {entity} has no unit, so it is read in {sensor.unit}."
                    yield CheckResult("note", "sensors", text)
                elif state.unit != sensor.unit:
                    text = f"{entity} is in {state.unit}, but its `unit` is {sensor.unit}."
                    yield CheckResult("FAIL", "sensors", f"{sensor.name}: {text} Remove that key.")

    def _check_history(self, past: RecordedPowers) -> Iterator[CheckResult]:
        for text in past.wrong_signs():
            yield CheckResult("FAIL", "sensors", text)
        if past.days:
            text = f"the recorder has {past.days:.1f} days for the forecasts."
            yield CheckResult("ok", "history", text)
        elif missing := past.unrecorded:
            text = f"the recorder has no statistics for {', '.join(missing)}. An entity gets them"
            yield CheckResult("note", "history", f"{text} if its state_class is measurement.")

    def _check_setpoint(
        self, name: str, setpoint: ActionSetpointSettings, actions: set[str]
    ) -> Iterator[CheckResult]:
        signed = name in self._settings.home.batteries
        problems = list(problems_of(setpoint, self._states, actions, signed=signed))
        for problem in dict.fromkeys(problems):
            entity = problem.split()[0]
            if entity in entities_of(setpoint.all_steps) and entity not in self._states:
                problem += f" {self._same_domain(entity)}"
            yield CheckResult("FAIL", "control", f"{name}: {problem}")
        if not problems:
            text = f"{name}: its entities and actions exist. A check does not try them."
            yield CheckResult("ok", "control", text)
