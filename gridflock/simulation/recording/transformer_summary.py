"""The transformer's limits as `summary.json` states them."""

from typing import Any

from gridflock.coordinator.limits.transformer import LIMIT_KEYS
from gridflock.coordinator.settings import CoordinatorSettings
from gridflock.simulation.neighbourhood import Neighbourhood


def varying(settings: CoordinatorSettings) -> list[str]:
    """The keys of the limits that are given as more than one number."""
    return [key for key in LIMIT_KEYS if not isinstance(getattr(settings, key), int | float)]


def figures(neighbourhood: Neighbourhood) -> dict[str, Any]:
    """Each limit as one number, in kW. For one that varies, it is the lowest of the run."""
    settings, transformer = neighbourhood.scenario.coordinator, neighbourhood.limits.transformer
    limits: dict[str, Any] = {key: getattr(settings, key) for key in LIMIT_KEYS}
    for key in (keys := varying(settings)):
        daily = (getattr(transformer.over(day), key).min() for day in neighbourhood.days)
        limits[key] = float(min(daily))
    return limits | ({"varying_limits": keys} if keys else {})
