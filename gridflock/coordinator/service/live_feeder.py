"""The feeder of a live coordinator, and the homes that have no place on it."""

from collections.abc import Collection, Iterable

from gridflock.config.errors import InputError
from gridflock.coordinator.limits.feeder import FeederLimits
from gridflock.coordinator.service.settings import LiveFeederSettings
from gridflock.feeder.wording import named


def read_live_feeder(settings: LiveFeederSettings) -> FeederLimits:
    """Raises `InputError`, with the table's name before each problem."""
    try:
        return FeederLimits.read(settings, settings.connections)
    except InputError as error:
        raise InputError(*(f"[feeder]: {problem}" for problem in error.problems)) from None


def start_warnings(feeder: FeederLimits, roster: Collection[str]) -> list[str]:
    warnings = feeder.warnings
    if roster and (unknown := [home for home in feeder.homes if home not in roster]):
        warnings.append(
            f"feeder.connections has {named('the home', 'the homes', unknown)}, which the roster "
            "lacks. Check the spelling."
        )
    return warnings


def unconnected_warning(homes: Iterable[str]) -> str:
    return (
        f"feeder.connections lacks {named('the home', 'the homes', sorted(homes))}. Such a home "
        "counts in the total, but the voltages leave it out. Add it, and restart."
    )
