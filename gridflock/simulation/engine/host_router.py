"""Where each party runs. The conductor gives orders here, and need not know the transport."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from typing import Any

from gridflock.broker.servers import Server
from gridflock.protocol.community_client import COORDINATOR
from gridflock.simulation.engine.blocking_client import Wire
from gridflock.simulation.engine.hosts import Host, LocalHost, Order, RemoteHost
from gridflock.simulation.engine.party_runners import Seat
from gridflock.simulation.engine.worker_pool import Workforce
from gridflock.simulation.faults.settings import BROKER

_AT_ONCE = 16


class Stage:
    """Without a workforce all is in this process; without a wire, mail goes by the conductor."""

    def __init__(
        self,
        workforce: Workforce | None = None,
        wire: Wire | None = None,
        server: Server | None = None,
    ) -> None:
        self._workforce, self._wire, self._server = workforce, wire, server
        self._local = LocalHost()
        self._hosts: dict[str, Host] = {}
        self._dead: set[str] = set()

    def seat(
        self,
        seats: Sequence[Seat],
        mortal: Collection[str],
        processes: int,
        advance: Callable[[int], None],
    ) -> None:
        """Over MQTT, the coordinator and each home that will crash get a process of their own."""
        apart = {COORDINATOR, *mortal}
        sharing = [seat for seat in seats if seat.name not in apart]
        groups = [[seat] for seat in seats if seat.name in apart]
        groups += [sharing[first::processes] for first in range(min(processes, len(sharing)))]
        for first in range(0, len(groups), _AT_ONCE):
            seated = self._take(groups[first : first + _AT_ONCE], apart)
            advance(len(seated))

    def do(self, orders: Sequence[Order]) -> list[Any]:
        """The answer to each order, in their order."""
        places: defaultdict[Host, list[int]] = defaultdict(list)
        for place, order in enumerate(orders):
            places[self._hosts[order[0]]].append(place)
        for host, own in places.items():
            host.ask([orders[place] for place in own])
        answers: list[Any] = [None] * len(orders)
        for host, own in places.items():
            for place, answer in zip(own, host.answers(), strict=True):
                answers[place] = answer
        return answers

    def crash(self, name: str) -> None:
        """A dead party's house and store wait in this process."""
        self._dead.add(name)
        if name == BROKER:
            if self._server:
                self._server.stop()
            return
        host = self._hosts[name]
        if self._workforce and isinstance(host, RemoteHost):
            [remains] = self.do([(name, "remains", ())])
            self._workforce.kill(host)
        else:
            [remains] = self.do([(name, "leave", ())])
        self._hosts[name] = self._local
        self.do([(name, "take", (remains,))])

    def revive(self, name: str) -> None:
        self._dead.remove(name)
        if name != BROKER:
            [remains] = self.do([(name, "leave", ())])
            self._take([[remains]], {name})
        elif self._server:
            self._server.start()
            self._connect([party for party in self._hosts if party not in self._dead])

    def close(self) -> None:
        self._local.close()

    def _take(self, groups: Sequence[Sequence[Seat]], apart: Collection[str]) -> list[Seat]:
        """Give each group a new process, unless it stays in this one."""
        seats = [seat for group in groups for seat in group]
        self._hosts |= {seat.name: self._local for seat in seats}
        if self._workforce:
            leaving = [group for group in groups if self._wire or group[0].name not in apart]
            hired = self._workforce.hire(self._wire, [group[0].name in apart for group in leaving])
            for group, host in zip(leaving, hired, strict=True):
                self._hosts |= {seat.name: host for seat in group}
        self.do([(seat.name, "take", (seat,)) for seat in seats])
        self._connect([seat.name for seat in seats])
        return seats

    def _connect(self, names: Sequence[str]) -> None:
        if self._wire and not (self._server and BROKER in self._dead):
            self.do([(name, "connect", ()) for name in names])
