"""The `[faults]` table."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from gridflock.config.settings import NonNegative, Number, Positive, Settings, Share

BROKER = "broker"
ROUND = re.compile(r"round (\d{1,3})")
CLOCK = re.compile(r"(?:day (\d{1,4}) )?([01]?\d|2[0-3]|24(?=:00)):([0-5]\d)")


def _check_moment(text: str) -> str:
    text = " ".join(text.lower().split())
    if not ROUND.fullmatch(text) and not CLOCK.fullmatch(text):
        raise ValueError(
            f'is {text!r}, but it is written like "10:00", "day 2 10:00" or "round 2".'
        )
    return text


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Moment = Annotated[str, AfterValidator(_check_moment)]
Delay = Annotated[NonNegative, Field(le=3600)]


class _FaultTargets(Settings):
    """The parties that a fault affects."""

    who: Annotated[tuple[str, ...], BeforeValidator(_as_list)] = ()
    share: Share = 0.0
    """A share of all homes, drawn by the seed, in addition to `who`."""

    @model_validator(mode="after")
    def _check_targets(self) -> Self:
        if not self.who and "share" not in self.model_fields_set:
            raise ValueError('names nobody. Give who = ["h001"], or a share of the homes.')
        return self


class OutageSettings(_FaultTargets):
    """A period in which parties are cut off, in one direction or both, or have crashed."""

    kind: Literal["silent", "crash", "deaf", "mute"] = "silent"
    begin: Moment = Field(alias="from")
    to: Moment | None = None


class SlowSettings(_FaultTargets):
    """Parties whose messages all arrive `seconds` late."""

    seconds: Delay


class SkewSettings(_FaultTargets):
    """Parties whose clocks run `seconds` ahead."""

    seconds: Annotated[Number, Field(ge=-3600, le=3600)]


class FaultSettings(Settings):
    """The faults to inject. docs/failures.md describes each key."""

    loss: Share = 0.0
    loss_up: Share | None = None
    loss_down: Share | None = None
    burst_seconds: Positive | None = None
    duplicate: Share = 0.0
    delay_seconds: tuple[Delay, Delay] = (0.0, 0.0)
    outages: tuple[OutageSettings, ...] = ()
    slow: tuple[SlowSettings, ...] = ()
    skew: tuple[SkewSettings, ...] = ()

    @model_validator(mode="after")
    def _check_delay_order(self) -> Self:
        if self.delay_seconds[0] > self.delay_seconds[1]:
            raise ValueError("has delay_seconds that fall. Give the least first, like [0, 2].")
        return self

    @property
    def configured(self) -> bool:
        """Whether any fault is configured."""
        chances = self.loss, self.loss_up, self.loss_down, self.duplicate, self.delay_seconds[1]
        return any((*chances, self.outages, self.slow, self.skew))
