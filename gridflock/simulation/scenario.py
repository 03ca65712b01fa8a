"""The scenario file. docs/scenario.md is the reference."""

import os
from collections.abc import Iterator, Mapping
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    ConfigDict,
    Discriminator,
    Field,
    PrivateAttr,
    Tag,
    ValidationInfo,
    field_validator,
    model_validator,
)

from gridflock.agents.forecasting.methods import ForecastSettings
from gridflock.agents.settings import HomeSettings, TariffSettings, divides_a_day
from gridflock.config import toml
from gridflock.config.errors import InputError
from gridflock.config.settings import Count, NonNegative, Number, Settings, Timezone
from gridflock.coordinator.coordinator import MAX_HOMES
from gridflock.coordinator.settings import CoordinatorSettings, MarketSettings
from gridflock.feeder.settings import FeederSettings
from gridflock.protocol.replan_settings import HorizonHours, ReplanMinutes
from gridflock.protocol.topics import COORDINATOR
from gridflock.series.quantity import Quantity
from gridflock.simulation import examples
from gridflock.simulation.faults.settings import BROKER, FaultSettings
from gridflock.simulation.overrides import overridden

MAX_DAYS = 3660


def _check_year(start: date) -> date:
    if not 1971 <= start.year <= 2199:
        raise ValueError(f"is {start}, but it must lie from 1971 to 2199.")
    return start


def _not_empty(entries: tuple[Any, ...]) -> tuple[Any, ...]:
    if not entries:
        raise ValueError("is empty. Give at least one home.")
    return entries


def check_id(name: str) -> str:
    if name in (COORDINATOR, BROKER):
        raise ValueError(f"is {name!r}, which is taken by the {name}. Choose another id.")
    if not 0 < len(name) <= 200 or not name.isprintable():
        raise ValueError(f"is {name[:40]!r}, but an id has 1 to 200 printable characters.")
    return name


Ids = Annotated[
    Annotated[Literal["*"], Tag("<all>")]
    | Annotated[
        tuple[Annotated[str, AfterValidator(check_id)], ...],
        AfterValidator(_not_empty),
        Tag("<list>"),
    ],
    Discriminator(lambda value: "<all>" if value == "*" else "<list>"),
]


class HomeBlock(HomeSettings):
    """A `[[homes]]` table, for one home or many. Without a `load`, their profiles are generated."""

    ids: Ids = "*"
    count: Annotated[Count, Field(le=MAX_HOMES)] | None = None
    load: Quantity | None = None
    pv: Quantity | None = None
    pv_kwp: NonNegative | None = None
    """The peak power of a generated PV array."""
    flats: Annotated[Count, Field(le=1000)] = 1
    """How many generated households share the meter."""
    connections: tuple[str, ...] | None = None
    """For each id, the name of a load in the feeder's file. By default its loads in order."""

    @model_validator(mode="after")
    def _check_combinations(self) -> Self:
        if self.pv is not None and self.pv_kwp is not None:
            raise ValueError("has both pv and pv_kwp, which generates PV. Keep one.")
        if self.load is not None and self.flats > 1:
            raise ValueError(
                "has both load and flats. Give load as a list, one entry for each flat."
            )
        if self.load is not None:
            for index, heater in enumerate(self.water_heaters):
                if "demand" not in heater.model_fields_set:
                    raise ValueError(
                        f"has no water_heaters[{index}].demand. Add it, in kW of heat."
                    )
            for index, car in enumerate(self.evs):
                if not (car.sessions or car.habit):
                    raise ValueError(
                        f"has no evs[{index}].sessions. Add a file of them, or a daily habit."
                    )
            if self.heat_pump and self.heat_pump.outdoor is None:
                raise ValueError("has no heat_pump.outdoor. Add the temperature, in °C.")
        return self


class Scenario(Settings):
    """What to simulate: the homes, the days, the objective and the faults.

    The attributes are the keys of a scenario file, and docs/scenario.md lists those of each table.
    Read a file with `Scenario.load`, or pass the same tables to `Scenario.model_validate`.

    Attributes
    ----------
    timezone : str
        An IANA name. Days and clock times are local to it.
    start : datetime.date
        The first day, from 1971 to 2199.
    latitude, longitude : float, optional
        In degrees north and east, for the clear sky and generated homes. Give both or neither.
        The default is the time zone's main city.
    days : int, default 1
        How many days to run, at most 3,660.
    plan_minutes : int, default 30
        The length of a plan step, from 5 to 240 minutes. It must divide every day of the run.
    control_minutes : int, default 5
        The length of a control step, from 1 to 60 minutes. It must divide `plan_minutes`.
    replan_minutes : int, optional
        The time between re-plans, which turns the closed loop on. It must be a multiple of
        `plan_minutes`, and divide a day. Without it there is one plan a day.
    horizon_hours : float, default 24
        How far each re-plan looks ahead: whole plan steps, at most 400 of them and 72 hours.
    sensing : {"last_step", "ideal"}, optional
        What an agent reads of its load and PV: the means of the control step that has just ended,
        or of the one to come. The default is "last_step" with `replan_minutes`, and else "ideal".
    seed : int, default 0
        The seed of the generated homes, the forecast errors and the faults.
    tariff : TariffSettings
        The prices per kWh for each home that has no tariff of its own. Zero by default.
    forecast : ForecastSettings
        How the homes forecast. Perfectly by default.
    coordinator : CoordinatorSettings
        The objective, the transformer's limits in kW, the rounds and the real-time mode.
    market : MarketSettings, optional
        The market's prices and the bidding strategy. Required if the objective is `market`.
    feeder : FeederSettings, optional
        The feeder's file and its voltage limits.
    homes : tuple of HomeBlock
        At least one block, each of one home or many.
    faults : FaultSettings
        The faults to inject. None are injected by default.
    """

    model_config = ConfigDict(validate_default=True)

    timezone: Timezone
    start: Annotated[date, AfterValidator(_check_year)]
    latitude: Annotated[Number, Field(ge=-90, le=90)] | None = None
    longitude: Annotated[Number, Field(ge=-180, le=180)] | None = None
    days: Annotated[Count, Field(le=MAX_DAYS)] = 1
    plan_minutes: Annotated[Count, Field(ge=5, le=240), AfterValidator(divides_a_day)] = 30
    control_minutes: Annotated[Count, Field(le=60)] = 5
    replan_minutes: ReplanMinutes | None = None
    horizon_hours: HorizonHours = 24
    sensing: Literal["last_step", "ideal"] | None = None
    seed: Annotated[int, Field(strict=True)] = 0
    tariff: TariffSettings = TariffSettings()
    forecast: ForecastSettings = ForecastSettings()
    coordinator: CoordinatorSettings = CoordinatorSettings()
    market: MarketSettings | None = None
    feeder: FeederSettings | None = None
    homes: Annotated[tuple[HomeBlock, ...], AfterValidator(_not_empty)]
    faults: FaultSettings = FaultSettings()
    _name: str = PrivateAttr("scenario")

    # Field validators, unlike a model validator, report their errors together with all the others.
    @field_validator("control_minutes")
    @classmethod
    def _divides_a_plan_step(cls, minutes: int, info: ValidationInfo) -> int:
        if info.data.get("plan_minutes", 0) % minutes:
            plan_minutes = info.data["plan_minutes"]
            raise ValueError(f"is {minutes}, which does not divide plan_minutes {plan_minutes}.")
        return minutes

    @field_validator("longitude")
    @classmethod
    def _goes_with_latitude(cls, longitude: float | None, info: ValidationInfo) -> float | None:
        if (info.data.get("latitude", longitude) is None) != (longitude is None):
            raise ValueError("and latitude go together. Give both, or neither.")
        return longitude

    @field_validator("tariff", "homes")
    @classmethod
    def _periods_are_whole_steps(cls, value: Any, info: ValidationInfo) -> Any:
        tariffs = [home.tariff for home in value] if isinstance(value, tuple) else [value]
        for tariff in filter(None, tariffs):
            for problem in tariff.period_problems(info.data.get("control_minutes", 1)):
                raise ValueError(f"has a period that does not fit: {problem}")
        return value

    @field_validator("market")
    @classmethod
    def _present_if_needed(cls, market: object, info: ValidationInfo) -> object:
        if market is None and getattr(info.data.get("coordinator"), "objective", "") == "market":
            raise ValueError('is missing, and objective = "market" needs it. Add market.price.')
        return market

    @field_validator("homes")
    @classmethod
    def _connections_need_a_feeder(
        cls, homes: tuple[HomeBlock, ...], info: ValidationInfo
    ) -> tuple[HomeBlock, ...]:
        if info.data.get("feeder", "wrong") is None and any(home.connections for home in homes):
            raise ValueError("has connections, but there is no [feeder]. Add it.")
        return homes

    @property
    def ideal_sensing(self) -> bool:
        """Whether an agent reads the load and PV of the control step to come."""
        return self.sensing == "ideal" if self.sensing else self.replan_minutes is None

    @classmethod
    def load(cls, source: str | os.PathLike[str], changes: Mapping[str, Any] | None = None) -> Self:
        """Read and validate a scenario file or a packaged example.

        The data files that it names are read later, by `simulate` or `Neighbourhood`.

        Parameters
        ----------
        source : str or path-like
            A TOML file, or the name of an example, such as "street".
        changes : mapping, optional
            Values to override, with the keys of `--set`, such as `{"forecast.error": 0.3}`. A key
            under `homes` applies to every block, and one under `homes[1]` only to that block.

        Returns
        -------
        Scenario
            Its data files' paths are taken as relative to the scenario file.

        Raises
        ------
        InputError
            If the file cannot be read, a change cannot be applied, or a key or a value is wrong.
            All the wrong keys and values are listed together.
        """
        path = examples.resolve(source)
        tables = overridden(toml.read_tables(path), changes or {})
        try:
            scenario = toml.validate(cls, tables, path)
        except InputError as error:
            absent = [
                f"{path.name}: {problem}" for problem in _absent_files(tables, "", path.parent)
            ]
            raise InputError(*error.problems, *absent) from None
        scenario._name = path.name
        return scenario


def name_of(scenario: Scenario) -> str:
    """The name of the scenario's file, for messages."""
    return scenario._name


def _absent_files(value: Any, key: str, folder: Path) -> Iterator[str]:
    if isinstance(value, list):
        for index, entry in enumerate(value):
            yield from _absent_files(entry, f"{key}[{index}]", folder)
    elif isinstance(value, dict):
        for name, entry in value.items():
            yield from _absent_files(entry, f"{key}.{name}".lstrip("."), folder)
    elif key.endswith(".file") and isinstance(value, str) and "{id}" not in value:
        path = os.path.expanduser(value.replace("\\", "/"))  # noqa: PTH111 (Path's can raise)
        if not os.path.exists(folder / path):  # noqa: PTH110
            yield f"{key} is {value!r}, but there is no such file. Check the path."
