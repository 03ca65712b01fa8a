"""When each outage begins and ends, by the clock or by the rounds of the first plan."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

from gridflock.simulation.faults.fault_plan import Scene


@dataclass
class Spell:
    scene: Scene
    begins: float
    ends: float
    begun: bool = False
    ended: bool = False

    @property
    def due(self) -> float:
        return inf if self.ended else self.ends if self.begun else self.begins


class Outages:
    def __init__(self, scenes: Sequence[Scene], opening: float, round_seconds: float) -> None:
        self.spells = [
            Spell(scene, max(scene.begin.at, opening), max(scene.end.at, opening))
            for scene in scenes
        ]
        self._round_seconds, self._over = round_seconds, False

    @property
    def due(self) -> float:
        return min([spell.due for spell in self.spells], default=inf)

    def changes(self, now: float) -> list[tuple[Scene, int]]:
        """Each outage that begins now, with 1, and then each that ends, with -1."""
        beginning = [spell for spell in self.spells if not spell.begun and spell.due <= now]
        for spell in beginning:
            spell.begun, scene = True, spell.scene
            if scene.end.round is not None:
                # Without a coordinator no round comes, so the rounds are counted by the clock too.
                rounds = scene.end.round - (scene.begin.round or 0)
                spell.ends = min(spell.ends, now + rounds * self._round_seconds)
        ending = [spell for spell in self.spells if spell.begun and spell.due <= now]
        for spell in ending:
            spell.ended = True
        return [(spell.scene, 1) for spell in beginning] + [(spell.scene, -1) for spell in ending]

    def reach_round(self, now: float, round: int) -> None:
        for spell in self.spells if not self._over else ():
            begin, end = spell.scene.begin.round, spell.scene.end.round
            if begin is not None and begin <= round:
                spell.begins = min(spell.begins, now)
            if end is not None and end <= round:
                spell.ends = min(spell.ends, now)

    def close_rounds(self) -> None:
        self._over = True
