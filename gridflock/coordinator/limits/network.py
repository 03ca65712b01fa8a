"""All the limits that a coordinator is given."""

from dataclasses import dataclass
from typing import Self

from gridflock.coordinator.limits.feeder import FeederLimits
from gridflock.coordinator.limits.transformer import TransformerLimits
from gridflock.coordinator.settings import CoordinatorSettings
from gridflock.readers.profile_loader import ProfileLoader


@dataclass(frozen=True)
class NetworkLimits:
    """The transformer's limits, and the feeder's if there is a `[feeder]` table."""

    transformer: TransformerLimits
    feeder: FeederLimits | None = None

    @classmethod
    def of(cls, settings: CoordinatorSettings, timezone: str) -> Self:
        """The limits of the `[coordinator]` table alone."""
        return cls(TransformerLimits.read(settings, ProfileLoader(timezone), None))

    @property
    def enforced_feeder(self) -> FeederLimits | None:
        """The feeder, unless its voltages are only computed."""
        return self.feeder if self.feeder and self.feeder.settings.enforce else None
