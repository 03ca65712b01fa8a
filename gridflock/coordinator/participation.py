"""What part each home plays at present, as far as its messages show."""

from typing import Literal, get_args

from gridflock.protocol.messages import Offer, Range, ReplanOffer, UpMessage

Participation = Literal["helps", "own_plan", "watching", "opted_out"]
PARTICIPATIONS: tuple[Participation, ...] = get_args(Participation)


class ParticipationTracker:
    """A home helps if its last offer followed the call, or its last range had room."""

    def __init__(self) -> None:
        self._responsive: dict[str, bool] = {}
        self._ranges: dict[str, Range] = {}

    def on_message(self, home: str, message: UpMessage) -> None:
        if isinstance(message, Range):
            self._ranges[home] = message
        elif isinstance(message, Offer | ReplanOffer):
            self._responsive[home] = message.responsive

    def __getitem__(self, home: str) -> Participation:
        declared = self._ranges.get(home)
        if declared and declared.monitor_only:
            return "opted_out" if declared.opted_out else "watching"
        has_room = declared is not None and declared.low < declared.high
        return "helps" if has_room or self._responsive.get(home) else "own_plan"
