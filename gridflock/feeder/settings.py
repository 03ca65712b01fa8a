"""The `[feeder]` table."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from gridflock.config.settings import LocalPath, Positive, Settings, Share


def _per_unit(value: float) -> float:
    if not 0.5 <= value <= 1.5:
        raise ValueError(
            f"is {value:g}, but it must be from 0.5 to 1.5. It is a share of the source's "
            "rated voltage, such as 1.02."
        )
    return value


class FeederSettings(Settings):
    """The feeder's file and its limits. Voltages are from phase to neutral."""

    file: LocalPath
    source_pu: Annotated[Positive, AfterValidator(_per_unit)] | None = None
    min_volts: Positive = 207.0
    max_volts: Positive = 253.0
    enforce: Annotated[bool, Field(strict=True)] = True
    power_factor: Annotated[Share, Field(gt=0)] = 1.0
    ratings_amps: dict[str, Positive] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _limits_are_in_order(self) -> Self:
        if self.min_volts >= self.max_volts:
            raise ValueError(
                f"has min_volts = {self.min_volts:g} and max_volts = {self.max_volts:g}. "
                "Put min_volts below max_volts."
            )
        return self
