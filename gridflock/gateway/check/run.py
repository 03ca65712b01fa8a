"""Runs the checks of the store, the community and the sensors."""

import logging
import time
from collections.abc import Callable, Iterator

from gridflock.gateway.check.community import check_community
from gridflock.gateway.check.result import CheckResult
from gridflock.gateway.check.sensors import SensorCheck
from gridflock.gateway.check.state import check_state
from gridflock.gateway.settings import GatewaySettings


def check(
    settings: GatewaySettings, wait_seconds: float, clock: Callable[[], float] = time.time
) -> Iterator[CheckResult]:
    """Yield each result as soon as it is known. Waits at most `wait_seconds` for the sensors."""
    logging.getLogger("mqtt").setLevel(logging.CRITICAL)
    yield check_state(settings.state)
    yield from check_community(settings, wait_seconds, clock)
    yield from SensorCheck(settings, clock).check(wait_seconds)
