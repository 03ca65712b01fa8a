"""Checks the readings against the setpoints, to notice a device that ignores them."""

from collections import defaultdict, deque
from collections.abc import Container, Mapping
from math import inf

from gridflock.agents.devices.battery import Battery
from gridflock.agents.devices.device import clip
from gridflock.agents.settings import HomeSettings
from gridflock.gateway.device_settings import DeviceSettings
from gridflock.gateway.plant import PlantSample
from gridflock.gateway.sensors import IDLE_KW
from gridflock.gateway.setpoints import SetpointWriter
from gridflock.gateway.settings import SWITCH

TOLERANCE_KW = 0.3
RESPONSE_SECONDS = 60
"""A reading may still show any setpoint of this long ago."""
FIRST_RETRY_SECONDS, MAX_RETRY_SECONDS = 1800, 6 * 3600
_HEAT_PUMP_SECONDS = 3600
"""A heat pump finishes its cycle, defrosts and heats water, whatever it is told."""
_READING_ERROR = 0.2
_TAPER = 0.1
"""This near to full or empty, a battery may give any part of its setpoint."""

PowerRange = tuple[float, float]


def expected_powers(
    writers: Mapping[str, SetpointWriter],
    sample: PlantSample | None,
    home: HomeSettings,
    device: DeviceSettings,
) -> dict[str, PowerRange]:
    """For each device that has a setpoint, the powers that would show that it follows."""
    ranges: dict[str, PowerRange] = {}
    for name, writer in writers.items():
        kw, mode = writer.written_kw, writer.written_mode
        if sample is None or (kw is None and mode in (None, "normal", "on")):
            continue
        if name.endswith(SWITCH):
            name = name.removesuffix(SWITCH)
            # In a pause, evcc still charges from a surplus and for its own plans.
            if not getattr(device.tables[name], "loadpoint", None):
                ranges[name] = -inf, 0.0
        elif battery := home.batteries.get(name):
            if kw is not None and writer.setpoint is device.setpoints.grid:
                kw += sample.powers_kw[name] - sample.grid_kw
            ranges[name] = _battery_range(battery, kw, mode, sample.levels[name])
        else:
            ranges[name] = -inf, kw or 0.0  # A thermostat, or a cloud, may make it less.
    return ranges


def _battery_range(battery: Battery, kw: float | None, mode: str | None, soc: float) -> PowerRange:
    if mode == "hold":
        return 0.0, inf  # Some inverters go on storing a surplus, and others do not.
    low = high = clip(inf if kw is None else kw, -battery.max_discharge_kw, battery.max_charge_kw)
    if mode == "charge":
        high = inf
    if isinstance(battery.charge_kw, dict):
        low = min(low, *battery.charge_kw.values())
    if soc > battery.soc_max - _TAPER:
        low = min(low, 0.0)
    if soc < battery.soc_min + _TAPER:
        high = max(high, 0.0)
    return low, high


class FollowingMonitor:
    """Sets `fault` once a device has been off its setpoint for `patience_seconds`.

    The devices are then released, so only another try can show that it is mended. The fault is
    cleared for that after half an hour, and after twice as long each time that it returns.
    """

    def __init__(self, patience_seconds: float, batteries: Container[str]) -> None:
        self._patience_seconds, self._batteries = patience_seconds, batteries
        self._recent: defaultdict[str, deque[tuple[float, float, float]]] = defaultdict(deque)
        self._off_seconds: defaultdict[str, float] = defaultdict(float)
        self._updated_at = self._failed_at = -inf
        self._retry_seconds = 0.0
        self.fault: str | None = None

    def update(
        self, now: float, expected: Mapping[str, PowerRange], sample: PlantSample | None
    ) -> None:
        if self.fault and abs(now - self._failed_at) < self._retry_seconds:
            return
        self.fault = None
        seconds, self._updated_at = clip(now - self._updated_at, 0, RESPONSE_SECONDS), now
        if sample:
            for name, powers in expected.items():
                self._compare(now, seconds, name, powers, sample)

    def _compare(
        self, now: float, seconds: float, name: str, powers: PowerRange, sample: PlantSample
    ) -> None:
        kw = sample.pv_kw if name == "pv" else sample.powers_kw[name]
        # A battery that gives less than it is asked still follows. One in self-use does not.
        is_battery = name in self._batteries
        in_self_use = is_battery and abs(sample.grid_kw) < IDLE_KW

        share = _READING_ERROR if in_self_use else 0.5

        def is_within(powers: PowerRange) -> bool:
            nearest_kw = clip(kw, *powers)
            return abs(kw - nearest_kw) <= max(TOLERANCE_KW, share * abs(nearest_kw))

        recent = self._recent_range(name, now, *powers)
        has_responded = is_within(recent) and abs(kw) > TOLERANCE_KW
        if has_responded and not in_self_use:
            self._off_seconds[name] = 0.0
        elif has_responded or is_within(powers):
            # One that ignores its setpoint might do the same, so this proves little.
            self._off_seconds[name] = max(self._off_seconds[name] - seconds / 10, 0.0)
        else:
            # A reversed battery buys when it should sell, so it gets less time.
            is_reversed = is_battery and not in_self_use and is_within((-recent[1], -recent[0]))
            self._off_seconds[name] += seconds * (3 if is_reversed else 1)
            least_seconds = _HEAT_PUMP_SECONDS if name == "heat_pump" else 0
            if self._off_seconds[name] > max(self._patience_seconds, least_seconds):
                self._fail(now, name, kw, clip(kw, *powers), is_reversed=is_reversed)

    def _recent_range(self, name: str, now: float, low: float, high: float) -> PowerRange:
        recent = self._recent[name]
        recent.append((now, low, high))
        while not 0 <= now - recent[0][0] <= RESPONSE_SECONDS:
            recent.popleft()
        return min(each[1] for each in recent), max(each[2] for each in recent)

    def _fail(
        self, now: float, name: str, kw: float, wanted_kw: float, *, is_reversed: bool
    ) -> None:
        is_again = abs(now - self._failed_at) < self._retry_seconds + MAX_RETRY_SECONDS
        longer = min(2 * self._retry_seconds, MAX_RETRY_SECONDS)
        self._failed_at, self._retry_seconds = now, longer if is_again else FIRST_RETRY_SECONDS
        self._off_seconds.clear()
        remedy = "Check that it accepts control, that its meter works, and the signs."
        if is_reversed:
            remedy = "Change `invert` on its setpoint, or else on its reading."
        self.fault = (
            f"{name} does not follow its setpoint: it reads {kw:z.2f} kW instead of "
            f"{wanted_kw:z.2f} kW. {remedy} "
            f"The next try is in {self._retry_seconds / 60:.0f} minutes."
        )
