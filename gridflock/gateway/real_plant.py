"""Real devices, read and commanded through the home's own broker or through Home Assistant."""

from collections.abc import Mapping
from math import inf

from gridflock.gateway.controls.orders import Order, Orders
from gridflock.gateway.controls.selection import device_controls
from gridflock.gateway.following import FollowingMonitor, expected_powers
from gridflock.gateway.home_broker_client import Publication
from gridflock.gateway.plant import PlantCommand, PlantSample
from gridflock.gateway.readings import HomeSensors
from gridflock.gateway.sensors import IDLE_KW, SocTimes
from gridflock.gateway.setpoints import SetpointPublisher, setpoint_writers
from gridflock.gateway.settings import GatewaySettings

KEEPALIVE_SECONDS = 30


class RealPlant:
    """A `Plant` that takes samples from sensors, and turns commands into setpoint payloads."""

    def __init__(
        self,
        settings: GatewaySettings,
        levels: Mapping[str, float],
        soc_times: SocTimes | None = None,
    ) -> None:
        """`levels` are the last good levels from before the restart."""
        self._home, self._device = settings.home, settings.device
        self._controls = device_controls(settings) if self._device.control else {}
        self._orders: dict[str, Orders] = {}
        self.readings = HomeSensors(settings, levels, soc_times)
        self.sensors = self.readings.all
        on_topics = [t for s in self.sensors if not s.settings.entity for t in s.topics]
        self.topics = [*dict.fromkeys(on_topics), *filter(None, [self._device.status_topic])]
        self.writers = setpoint_writers(settings) if self._device.control else {}
        self.publishers = {
            name: each for name, each in self.writers.items() if isinstance(each, SetpointPublisher)
        }
        self._following = FollowingMonitor(self._device.stale_seconds, self._home.batteries)
        self._keepalive_at = -inf
        self._last_sample: PlantSample | None = None
        self._command: PlantCommand | None = None
        self._pv_limit_kw = inf

    @property
    def faults(self) -> list[str]:
        return self.readings.faults + list(filter(None, [self._following.fault]))

    @property
    def reachable(self) -> bool:
        return all(writer.connected for writer in self.writers.values())

    @property
    def follows(self) -> bool:
        return self._following.fault is None

    @property
    def levels(self) -> Mapping[str, float]:
        return self.readings.levels

    def on_message(self, now: float, topic: str, payload: bytes, retained: bool) -> None:
        self.readings.on_message(now, topic, payload, retained)

    def keepalive(self, now: float, *, new_connection: bool) -> list[Publication]:
        """The keep-alive message, if one is due. Some systems publish only while they get it."""
        topic = self._device.keepalive_topic
        if not topic or (not new_connection and abs(now - self._keepalive_at) < KEEPALIVE_SECONDS):
            return []
        self._keepalive_at = now
        return [Publication(topic, "")]

    def sample(self, now: float) -> PlantSample | None:
        written_kw = {
            name: writer.written_kw
            for name, writer in self.writers.items()
            if name in self._home.batteries and writer.written_kw is not None
            if writer.setpoint is not self._device.setpoints.grid
        }
        sample = self.readings.sample(now, sets_battery=bool(written_kw))
        expected = expected_powers(self.writers, sample, self._home, self._device)
        self._following.update(now, expected, sample)
        if sample:
            # A throttled inverter hides the available PV, so keep the last unthrottled value.
            throttled, pv_kw = sample.pv_kw > self._pv_limit_kw - IDLE_KW, sample.pv_kw
            if throttled and self._last_sample:
                pv_kw = max(pv_kw, self._last_sample.pv_kw)
            sample = sample._replace(pv_kw=pv_kw, throttled=throttled, written_kw=written_kw)
        self._last_sample = sample
        return sample

    def apply(self, now: float, command: PlantCommand | None, sample: PlantSample | None) -> None:
        is_new, self._command = command != self._command, command
        for name, control in self._controls.items():
            if command is None or sample is None or name in command.released:
                self._orders[name] = {}
            elif is_new or control.follows_samples:
                self._orders[name] = control.orders(now, command, sample)
        orders = {name: order for each in self._orders.values() for name, order in each.items()}
        for name, writer in self.writers.items():
            writer.payload, writer.power_kw = orders.get(name, (None, None))
        limit_kw = orders.get("pv", Order("")).power_kw
        self._pv_limit_kw = inf if limit_kw is None else limit_kw
