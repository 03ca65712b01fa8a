"""The whole check."""

import logging
import time
from collections.abc import Callable, Iterator

from gridflock.gateway.check.community import community
from gridflock.gateway.check.result import CheckResult
from gridflock.gateway.check.sensors import SensorCheck
from gridflock.gateway.settings import GatewaySettings


def check(
    settings: GatewaySettings, wait_seconds: float, clock: Callable[[], float] = time.time
) -> Iterator[CheckResult]:
    """Each finding as soon as it is made. It waits `wait_seconds` at most for the sensors."""
    logging.getLogger("mqtt").setLevel(logging.CRITICAL)
    yield from community(settings, wait_seconds, clock)
    yield from SensorCheck(settings, clock).check(wait_seconds)
