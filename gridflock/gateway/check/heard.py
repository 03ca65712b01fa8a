"""What a check heard on the home's broker, to show in place of a reading that it missed."""

from collections.abc import Iterator
from contextlib import suppress
from difflib import SequenceMatcher
from itertools import islice
from typing import Any

from gridflock.gateway.sensors import Sensor
from gridflock.readers.payloads import PayloadError, number, value_at

_MAX_TOPICS, _MAX_PATHS, _SHOWN = 5000, 60, 6


class HeardTopics:
    """The numbers in each topic's last payload, by their paths."""

    def __init__(self) -> None:
        self._numbers: dict[str, dict[str, float]] = {}

    def add(self, topic: str, payload: bytes) -> None:
        is_own = topic.startswith("gridflock-home/") or topic.endswith("/config")
        if not is_own and (topic in self._numbers or len(self._numbers) < _MAX_TOPICS):
            with suppress(PayloadError, RecursionError):
                if numbers := dict(islice(_numbers(value_at(payload), ""), _MAX_PATHS)):
                    self._numbers[topic] = numbers

    def nearest(self, sensor: Sensor) -> str:
        """A sentence that lists the numbers whose topics and paths are most like the sensor's."""
        topic, path = sensor.settings.topic[0], sensor.settings.path

        def likeness(place: tuple[str, str]) -> tuple[float, float]:
            like_path = _likeness(place[1].rpartition(".")[2], path.rpartition(".")[2])
            return like_path + 2 * _likeness(place[0], topic), -len(place[1])

        topics = sorted(self._numbers, key=lambda each: -_likeness(each, topic))[: 4 * _SHOWN]
        places = [(each, path) for each in topics for path in self._numbers[each]]
        listed = [
            f"{each!r}{f' with path {path!r}' * bool(path)} = {self._numbers[each][path]:g}"
            for each, path in sorted(places, key=likeness, reverse=True)[:_SHOWN]
        ]
        return f"It heard {'; '.join(listed)}." if listed else "It heard no number on any topic."


def _likeness(one: str, other: str) -> float:
    return SequenceMatcher(None, one.lower()[:200], other.lower()[:200]).ratio()


def _numbers(value: Any, path: str) -> Iterator[tuple[str, float]]:
    if isinstance(value, dict | list):
        for key, each in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _numbers(each, f"{path}.{key}".lstrip("."))
    else:
        with suppress(PayloadError):
            yield path, number(value)
