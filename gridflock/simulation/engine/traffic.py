"""Counts every message by its fate (delivered, duplicated, lost, cut off), and writes the trace."""

import json
from collections import Counter
from typing import TextIO

from gridflock.protocol.topics import COORDINATOR
from gridflock.series.time_grid import local
from gridflock.simulation.engine.party_runners import SentMessage

TRACE_FORMAT = 1


class TrafficLog:
    """Message and byte counts. A broadcast counts once for each home."""

    def __init__(self, timezone: str, trace: TextIO | None) -> None:
        self._timezone, self._trace = timezone, trace
        self.fates: Counter[str] = Counter()
        self.bytes_up = self.bytes_down = 0

    def record(
        self,
        at: float,
        sender: str,
        recipient: str,
        sent: SentMessage,
        fate: str,
        arrival: float | None = None,
    ) -> None:
        self.fates[fate] += 1
        if sender == COORDINATOR:
            self.bytes_down += sent.size
        else:
            self.bytes_up += sent.size
        if self._trace:
            line = {
                "format": TRACE_FORMAT,
                "time": local(at, self._timezone).isoformat(timespec="milliseconds"),
                "from": sender,
                "to": recipient,
                "type": sent.kind,
                "bytes": sent.size,
                "fate": fate,
                "delay_seconds": None if arrival is None else round(arrival - at, 3),
                "message": sent.fields,
            }
            print(json.dumps(line), file=self._trace)
