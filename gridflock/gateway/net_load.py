"""The load less PV, estimated so that the fast loop never reacts to its own commands.

The net load is the meter's reading less the devices' power. But the meter lags and a battery ramps,
so after a command nobody knows which of the devices' recent powers the reading includes. Taking the
latest would count the command as a change of load, and the loop would oscillate.

So the recent powers give an interval for the net load, and the estimate moves only as far as it
must to stay inside. With steady devices the interval is a point, so a kettle shows at once.
"""

from collections import deque
from collections.abc import Mapping
from math import inf

from gridflock.agents.devices.device import clip
from gridflock.gateway.following import RESPONSE_SECONDS
from gridflock.gateway.plant import PlantSample

_READING_ERROR, _READING_ERROR_KW = 0.15, 0.1
"""A battery's reading may differ this much from its setpoint, as one from the DC side does."""
_STEADY_KW = 0.02
_MAX_SAMPLES = 4000


class NetLoadEstimator:
    """Takes every sample. `lag_seconds` is the most that the meter lags."""

    def __init__(self, lag_seconds: float) -> None:
        self._lag_seconds = lag_seconds
        self._devices_kw: deque[tuple[float, float, float]] = deque(maxlen=_MAX_SAMPLES)
        """The time of each recent sample, and the least and most that the devices then drew."""
        self._written_kw: Mapping[str, float] = {}
        self._written_at = -inf
        self.kw = self._read_kw = 0.0

    def add(self, now: float, sample: PlantSample | None) -> None:
        recent = self._devices_kw
        if sample is None or (recent and now < recent[-1][0]):
            recent.clear()
        if sample is None:
            return
        if sample.written_kw != self._written_kw:
            self._written_kw, self._written_at = sample.written_kw, now
        recent.append((now, *self._devices_range(now, sample)))
        since = (now if sample.metered_at is None else sample.metered_at) - self._lag_seconds
        while len(recent) > 1 and recent[1][0] <= since:
            recent.popleft()
        low, high = min(each[1] for each in recent), max(each[2] for each in recent)
        self.kw = clip(self.kw, sample.grid_kw - high, sample.grid_kw - low)

    def _devices_range(self, now: float, sample: PlantSample) -> tuple[float, float]:
        devices_kw = sample.grid_kw - sample.load_kw + sample.pv_kw
        if not sample.written_kw:
            return devices_kw, devices_kw
        # Trusting the setpoint over a reading that is near it gives the loop integral action.
        read_kw = sum(sample.powers_kw[name] for name in sample.written_kw)
        error_kw = _READING_ERROR * abs(read_kw) + _READING_ERROR_KW
        ahead_kw = sum(sample.written_kw.values()) - read_kw
        likely_kw = devices_kw + clip(ahead_kw, -error_kw, error_kw)
        is_steady, self._read_kw = abs(read_kw - self._read_kw) < _STEADY_KW, read_kw
        if (is_steady and abs(ahead_kw) <= error_kw) or now - self._written_at > RESPONSE_SECONDS:
            return likely_kw, likely_kw
        # The battery is on its way, or has arrived and its reading lags.
        return min(devices_kw, devices_kw + ahead_kw), max(devices_kw, devices_kw + ahead_kw)
