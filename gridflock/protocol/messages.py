"""Every message on the community's broker. docs/protocol.md is the reference."""

import zlib
from functools import cache, lru_cache
from typing import Annotated, Any, Literal, Self

import msgpack
import numpy as np
from pydantic import AfterValidator, Field, TypeAdapter, ValidationError, model_validator

from gridflock.protocol.codec import Floats, FrozenModel, to_bytes, unpack
from gridflock.series.time_grid import Array, TimeGrid

VERSION = 1
MAX_UP_BYTES = 32 * 2**10
MAX_DOWN_BYTES = 2**20
MAX_STEPS = 400
MAX_ROUNDS = 400
MAX_MAGNITUDE = 1e12


class ProtocolError(Exception):
    """A fault in a peer's message, not a bug here. It is counted under `reason` and dropped."""

    def __init__(self, reason: str, detail: str = "") -> None:
        super().__init__(f"{reason}: {detail}" if detail else reason)
        self.reason = reason


def _bounded(array: Array) -> Array:
    if not (np.abs(array) <= MAX_MAGNITUDE).all():
        raise ValueError("must be finite")
    return array


Real = Annotated[
    float, Field(strict=True, allow_inf_nan=False, ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)
]
Reals = Annotated[Floats, AfterValidator(_bounded)]
Fraction = Annotated[Real, Field(ge=0, le=1)]
Instant = Annotated[int, Field(strict=True, ge=0, lt=2**34)]
Round = Annotated[int, Field(strict=True, ge=0, le=MAX_ROUNDS)]
Steps = Annotated[int, Field(strict=True, ge=1, le=MAX_STEPS)]
Flag = Annotated[bool, Field(strict=True)]
StepSeconds = Annotated[int, Field(strict=True, ge=60, le=86400)]
Digest = Annotated[int, Field(strict=True, ge=0, lt=2**32)]
RealTimeMode = Literal["coordinated", "individual", "none"]


class _Versioned(FrozenModel):
    v: Annotated[int, Field(strict=True)] = VERSION


class PlanTerms(FrozenModel):
    """What a plan asks of every home, the same in all its rounds."""

    market: Flag = False
    """If true, a home does not minimise its retail bill, which only bounds what it accepts."""
    scenarios: Literal[1, 9] = 1
    net_margin: Fraction | None = None
    """Plan on the middle of the net load's forecast interval, plus this share of half its width."""
    heat_margin: Fraction | None = None
    """The same for hot water."""
    limits_only: Flag | None = None
    """True if the community has no goal but its limits. Within them a home serves itself."""


class Call(_Versioned):
    """Asks for an offer. Round 0 asks for the home's own plan, and has empty arrays."""

    type: Literal["call"] = "call"
    plan: Instant
    round: Round
    start: Instant
    step: StepSeconds
    steps: Steps
    terms: PlanTerms
    rho: Annotated[Real, Field(ge=1e-9)] = 1.0
    multiplier: Reals = np.empty(0)
    shift: Reals = np.empty(0)

    @model_validator(mode="after")
    def _fits_its_grid(self) -> Self:
        size = self.steps * self.terms.scenarios if self.round else 0
        if not self.multiplier.size == self.shift.size == size:
            raise ValueError(f"needs arrays of {size} numbers")
        return self

    @classmethod
    def first(cls, plan: int, grid: TimeGrid, terms: PlanTerms) -> Self:
        """The call of round 0."""
        start, step, steps = grid.start, grid.step_seconds, grid.steps
        return cls(plan=plan, round=0, start=start, step=step, steps=steps, terms=terms)

    @property
    def end(self) -> int:
        return self.start + self.step * self.steps

    def check(self, offer: "Offer") -> None:
        """Raise ProtocolError if the offer has the wrong length for this call."""
        if offer.kw.size != self.steps * self.terms.scenarios:
            raise ProtocolError("malformed", "an offer of the wrong length")


class Offer(_Versioned):
    """The grid power that a home proposes in one round, for each scenario and plan step."""

    type: Literal["offer"] = "offer"
    plan: Instant
    round: Round
    end: Instant
    """The end of the day, which identifies the day in every message."""
    kw: Reals
    responsive: Flag = True
    """False if the home will not move from its own plan."""
    replans: Flag | None = None
    """True if the home takes part in re-plans."""


class Commit(_Versioned):
    """Tells one home which of its offers counted, and from which control step on."""

    type: Literal["commit"] = "commit"
    plan: Instant
    round: Round
    end: Instant
    steps: Steps
    digest: Digest
    since: Instant
    realtime: RealTimeMode


class CommitRequest(_Versioned):
    """A home's request for a commitment that it lacks, for the day that ends at `end`.

    `lost` is the id of a plan whose committed offer the home no longer holds.
    """

    type: Literal["ask"] = "ask"
    end: Instant
    lost: Instant | None = None


class Range(_Versioned):
    """A home's lowest, preferred and highest grid power in kW, in the control step from `at`."""

    type: Literal["range"] = "range"
    at: Instant
    low: Real
    best: Real
    high: Real
    metered: Real | None = None
    """The mean grid power in the step before."""
    replans: Flag | None = None
    """True if the home takes part in re-plans."""
    spill: Annotated[Real, Field(ge=0)] | None = None
    """How far above `high` the home can go by curtailing PV, if the network needs that."""
    monitor_only: Flag | None = None
    """True if the agent does not control the home's devices at present."""
    opted_out: Flag | None = None
    """True if that is because the household has opted out."""

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if not self.low <= self.best <= self.high:
            raise ValueError("needs low <= best <= high")
        return self


class Dispatch(_Versioned):
    """The shift `mu` in kW for the control step from `at`. Homes in `missed` do not apply it."""

    type: Literal["dispatch"] = "dispatch"
    at: Instant
    mu: Real
    missed: Annotated[tuple[Annotated[str, Field(strict=True)], ...], Field(fail_fast=True)] = ()
    spill: Fraction | None = None
    """If a limit on export binds: the share of its `spill` that each home adds."""
    hold: Flag | None = None
    """True if homes that re-plan must hold their references even at a `mu` of 0."""
    export_limit_kw: Annotated[Real, Field(ge=0)] | None = None
    """On a feeder: the most that a home that re-plans may export, whatever its PV and load do."""


class ReplanCall(_Versioned):
    """Asks for an offer in one round of the re-plan from `start`, which identifies it."""

    type: Literal["replan_call"] = "replan_call"
    start: Instant
    round: Annotated[Round, Field(ge=1)]
    step: StepSeconds
    steps: Steps
    market: Flag = False
    """As in `PlanTerms`."""
    scale: Annotated[Real, Field(ge=0)]
    """A typical size of the multiplier, against which a home weighs its own bill."""
    reserve: Flag | None = None
    """True if a home should keep a part of its cap for the limits of a feeder."""
    rho: Annotated[Real, Field(ge=1e-9)]
    multiplier: Reals
    shift: Reals

    @model_validator(mode="after")
    def _fits_its_grid(self) -> Self:
        if not self.multiplier.size == self.shift.size == self.steps:
            raise ValueError(f"needs arrays of {self.steps} numbers")
        return self


class ReplanOffer(_Versioned):
    """The grid power that a home proposes for each step of a re-plan."""

    type: Literal["replan_offer"] = "replan_offer"
    start: Instant
    round: Annotated[Round, Field(ge=1)]
    kw: Reals
    responsive: Flag = True
    """False if the home follows this offer whatever is committed."""


class ReplanCommit(_Versioned):
    """Tells one home which of its offers in a re-plan is in force from `start`."""

    type: Literal["replan_commit"] = "replan_commit"
    start: Instant
    round: Round
    digest: Digest


class Goodbye(_Versioned):
    """A home has disconnected. This is also its MQTT last will."""

    type: Literal["goodbye"] = "goodbye"


UpMessage = Offer | CommitRequest | Range | Goodbye | ReplanOffer
DownMessage = Call | Commit | Dispatch | ReplanCall | ReplanCommit
Message = UpMessage | DownMessage


def digest(kw: Array) -> int:
    """An offer's CRC-32, which shows that both ends mean the same offer."""
    return zlib.crc32(to_bytes(kw))


def fields_of(message: Message) -> dict[str, Any]:
    """A message's fields. Those that were added after version 1 are left out while not in use."""
    fields = message.model_dump()
    for name in (
        "replans",
        "spill",
        "hold",
        "monitor_only",
        "opted_out",
        "export_limit_kw",
        "reserve",
    ):
        if fields.get(name, True) is None:
            del fields[name]
    if isinstance(message, Call) and message.terms.limits_only is None:
        del fields["terms"]["limits_only"]
    return fields


def encode(message: Message) -> bytes:
    return bytes(msgpack.packb(fields_of(message)))


def decode_up(payload: bytes) -> UpMessage:
    """Decode a message from a home. Raises only ProtocolError."""
    message: UpMessage = _decode(payload, MAX_UP_BYTES, up=True)
    return message


@lru_cache(maxsize=1)
def decode_down(payload: bytes) -> DownMessage:
    """Decode a message from the coordinator. Raises only ProtocolError.

    The cache lets simulated homes that share a process decode each broadcast once.
    """
    message: DownMessage = _decode(payload, MAX_DOWN_BYTES, up=False)
    return message


@cache
def _adapter(up: bool) -> TypeAdapter[Any]:
    kinds: Any = UpMessage if up else DownMessage
    return TypeAdapter(Annotated[kinds, Field(discriminator="type")])


def _decode(payload: bytes, max_bytes: int, *, up: bool) -> Any:
    if len(payload) > max_bytes:
        raise ProtocolError("oversized", f"{len(payload)} bytes")
    try:
        fields = unpack(payload)
    except (ValueError, TypeError, OverflowError) as error:
        raise ProtocolError("malformed", type(error).__name__) from None
    if not isinstance(fields, dict):
        raise ProtocolError("malformed", "not a map")
    if fields.get("v") != VERSION:
        raise ProtocolError("version")
    try:
        return _adapter(up).validate_python(fields)
    except ValidationError as error:
        first = error.errors(include_input=False)[0]
        raise ProtocolError("malformed", f"{first['loc']} {first['type']}") from None
