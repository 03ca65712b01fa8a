"""Where a gateway gets each input of its devices from."""

from typing import Literal

from gridflock.agents.devices.declarations import Input
from gridflock.agents.devices.installed import InstalledDevice
from gridflock.gateway.plant import PlantSample
from gridflock.gateway.settings import GatewaySettings
from gridflock.gateway.units import unit_of

Origin = Literal["measured", "inferred", "given", "fitted", "sessions"]
"""By a sensor, from how the device's state moves, by the config, by a fit, or from a charger."""


def input_origins(settings: GatewaySettings) -> dict[str, Origin]:
    """Keyed like `HomeSettings.inputs`."""
    return {
        key: _origin(settings, each, given)
        for each in settings.home.installed.values()
        for key, given in each.inputs.items()
    }


def _origin(settings: GatewaySettings, each: InstalledDevice, given: Input) -> Origin:
    if given.forecast != "history":
        return "given" if given.forecast == "known" else given.forecast
    table = settings.device.tables.get(each.name)

    def is_read(reading: str | None) -> bool:
        return reading is not None and (table is None or reading in table.readings)

    if is_read(given.reading):
        return "measured"
    unread = [other for other in each.inputs.values() if other.forecast == "history"]
    unread = [other for other in unread if not is_read(other.reading)]
    has_states = all(is_read(state.reading) for state in each.states.values())
    is_inferred = len(unread) == 1 and has_states and unit_of(given) == "kW"
    return "inferred" if is_inferred else "given"


def inferred_value(
    each: InstalledDevice, key: str, before: PlantSample, after: PlantSample, hours: float
) -> float:
    """The input that best explains how the device's states moved, such as the hot water drawn."""

    def advanced(value: float) -> dict[str, float]:
        level, given, _ = each.at(before.levels, {**before.inputs, key: value}, hours)
        return each.keyed(each.device.advance(level, before.powers_kw[each.name], given, hours))

    # A draw of -1 kW never meets the floor at which an empty store's level is cut.
    without, probed = advanced(0.0), advanced(-1.0)
    slopes = {state: without[state] - probed[state] for state in without}
    moved = sum(slope * (after.levels[state] - without[state]) for state, slope in slopes.items())
    squares = sum(slope**2 for slope in slopes.values())
    return moved / squares if squares else 0.0
