"""An extra margin for real time, which the meters show to be needed."""

from gridflock.coordinator.limits.feeder import VoltageExtremes
from gridflock.feeder.settings import FeederSettings

MAX_VOLTS, MAX_LOADING = 1.0, 0.05
HALF_LIFE_SECONDS = 2 * 3600


class BreachMargin:
    """Grows by each breach, and then fades. It covers surprises and homes that miss references."""

    def __init__(self) -> None:
        self.volts = self.loading = 0.0

    def update(self, metered: VoltageExtremes, limits: FeederSettings, seconds: int) -> None:
        """Take the extremes of one control step, which lasted `seconds`."""
        kept = 0.5 ** (seconds / HALF_LIFE_SECONDS)
        over = max(metered.max_volts - limits.max_volts, limits.min_volts - metered.min_volts, 0.0)
        self.volts = min(kept * self.volts + over, MAX_VOLTS)
        self.loading = min(kept * self.loading + max((metered.loading or 0) - 1, 0.0), MAX_LOADING)
