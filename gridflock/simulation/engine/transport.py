"""Sets the stage for a transport: the broker, the processes and the seats."""

import secrets
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from gridflock.agents.forecasting.methods import libraries
from gridflock.broker.servers import Embedded, Mosquitto, Server
from gridflock.config.errors import InputError
from gridflock.protocol.community_client import COORDINATOR, Endpoint
from gridflock.protocol.timetable import Timetable
from gridflock.protocol.topics import Topics
from gridflock.simulation.engine.blocking_client import Wire
from gridflock.simulation.engine.host_router import Stage
from gridflock.simulation.engine.party_runners import CoordinatorSeat, HomeSeat, Seat
from gridflock.simulation.engine.process_tuning import collecting_seldom, cores
from gridflock.simulation.engine.worker_pool import Shards, Workforce
from gridflock.simulation.generated.street import Street
from gridflock.simulation.neighbourhood import Neighbourhood
from gridflock.simulation.simulated_home import House

MOST_PROCESSES = 250
"""With more homes than this, they share processes. Each keeps its own connection."""
MOST_CONNECTIONS = 10_000
_WORTH_WORKERS = 50
"""Home-days from which more cores win back the second that it takes to start them."""


@dataclass(frozen=True)
class Transport:
    kind: str = "mqtt"
    broker: str | None = None
    processes: int | None = None
    shards: Shards | None = None

    def __post_init__(self) -> None:
        if self.kind not in ("mqtt", "memory"):
            raise InputError(f"The transport is {self.kind!r}, but it must be mqtt or memory.")
        if self.kind == "memory" and (self.broker or self.shards):
            raise InputError("The memory transport has no broker or shards. Use --transport mqtt.")
        if self.shards and self.broker in (None, "mosquitto"):
            raise InputError("Shards need a broker that they can all reach. Give --broker.")
        if self.processes is not None and self.processes < 1:
            raise InputError(f"processes is {self.processes}, but it must be at least 1.")
        if self.broker not in (None, "mosquitto"):
            Endpoint.parse(str(self.broker))

    @property
    def owns_broker(self) -> bool:
        return self.broker in (None, "mosquitto")

    @contextmanager
    def stage(
        self,
        place: Neighbourhood,
        timetable: Timetable,
        tracing: bool,
        advance: Callable[[int], None],
    ) -> Iterator[Stage]:
        processes = self.processes or self._usual_processes(place)
        with collecting_seldom(), ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="gridflock-")))
            workforce = wire = server = None
            if self.kind == "mqtt" or processes > 1:
                modules = [*_modules_of(place), *libraries(place.scenario.forecast)]
                workforce = stack.enter_context(Workforce(folder, modules, self.shards))
            if self.kind == "mqtt":
                wire, server = self._wire(place, stack)
            stage = Stage(workforce, wire, server)
            stack.callback(stage.close)
            stage.seat(
                _seats(place, timetable, folder, tracing), place.script.mortal, processes, advance
            )
            yield stage

    def _usual_processes(self, place: Neighbourhood) -> int:
        homes = len(place.homes)
        if self.kind == "mqtt":
            return homes if homes <= MOST_PROCESSES else 4 * cores()
        # A worker cannot load a kind of device that the user's script defines.
        devices = (device for block in place.scenario.homes for device in block.devices)
        scripted = any(type(device).__module__ == "__main__" for device in devices)
        return 1 if scripted or homes * len(place.days) < _WORTH_WORKERS or homes < 20 else cores()

    def _wire(self, place: Neighbourhood, stack: ExitStack) -> tuple[Wire, Server | None]:
        if len(place.homes) > MOST_CONNECTIONS:
            raise InputError(
                f"MQTT is simulated for at most {MOST_CONNECTIONS:,} homes. Use --transport memory."
            )
        server: Server | None = None
        if self.owns_broker:
            server = Mosquitto() if self.broker else Embedded()
            stack.callback(server.stop)
            server.start()
        endpoint = server.endpoint if server else Endpoint.parse(str(self.broker))
        script = place.script
        longest = script.faults.delay_seconds[1] + max(script.slow_seconds.values(), default=0) + 1
        # A name of its own keeps the run apart from any other on the same broker.
        return Wire(endpoint, Topics(f"sim-{secrets.token_hex(4)}"), longest), server


def _modules_of(place: Neighbourhood) -> list[str]:
    """Those that a worker needs to unpickle the homes' profiles and forecasters."""
    homes = place.homes.values()
    parts = (part for home in homes for part in (*home.actual.values(), *home.forecasters.values()))
    return sorted({Street.__module__, *(type(part).__module__ for part in parts)})


def _seats(place: Neighbourhood, timetable: Timetable, folder: Path, tracing: bool) -> list[Seat]:
    seats: list[Seat] = [
        CoordinatorSeat(
            name=COORDINATOR,
            timetable=timetable,
            settings=place.scenario.coordinator,
            homes=list(place.homes),
            market=place.market,
            prices=place.prices,
        )
    ]
    skews, mortal = place.script.skew_seconds, place.script.mortal
    for name, dwelling in place.homes.items():
        house = House(dwelling, timetable, skews.get(name, 0.0))
        seats.append(HomeSeat(name=name, timetable=timetable, house=house))
    for number, seat in enumerate(seats):
        seat.skew_seconds, seat.tracing = skews.get(seat.name, 0.0), tracing
        seat.store_path = folder / f"{number}.sqlite" if seat.name in mortal else None
    return seats
