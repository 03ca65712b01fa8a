"""Where each party runs. The conductor gives orders here, and need not know the transport."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from typing import Any

from gridflock.broker.servers import BrokerServer
from gridflock.protocol.topics import COORDINATOR
from gridflock.simulation.engine.blocking_client import BrokerAccess
from gridflock.simulation.engine.hosts import Host, LocalHost, RemoteHost, Request
from gridflock.simulation.engine.party_runners import PartyRunner
from gridflock.simulation.engine.worker_pool import WorkerPool
from gridflock.simulation.faults.settings import BROKER

_AT_ONCE = 16


class HostRouter:
    """Without a workforce all is in this process; without a wire, mail goes by the conductor."""

    def __init__(
        self,
        pool: WorkerPool | None = None,
        access: BrokerAccess | None = None,
        server: BrokerServer | None = None,
    ) -> None:
        self._pool, self._access, self._server = pool, access, server
        self._local = LocalHost()
        self._hosts: dict[str, Host] = {}
        self._dead: set[str] = set()

    def assign(
        self,
        runners: Sequence[PartyRunner],
        crashing: Collection[str],
        processes: int,
        advance: Callable[[int], None],
    ) -> None:
        """Over MQTT, the coordinator and each home that will crash get a process of their own."""
        apart = {COORDINATOR, *crashing}
        sharing = [runner for runner in runners if runner.name not in apart]
        groups = [[runner] for runner in runners if runner.name in apart]
        groups += [sharing[first::processes] for first in range(min(processes, len(sharing)))]
        for first in range(0, len(groups), _AT_ONCE):
            seated = self._take(groups[first : first + _AT_ONCE], apart)
            advance(len(seated))

    def call(self, requests: Sequence[Request]) -> list[Any]:
        """The answer to each order, in their order."""
        places: defaultdict[Host, list[int]] = defaultdict(list)
        for place, request in enumerate(requests):
            places[self._hosts[request[0]]].append(place)
        for host, own in places.items():
            host.submit([requests[place] for place in own])
        answers: list[Any] = [None] * len(requests)
        for host, own in places.items():
            for place, answer in zip(own, host.results(), strict=True):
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
        if self._pool and isinstance(host, RemoteHost):
            [after_crash] = self.call([(name, "after_crash", ())])
            self._pool.kill(host)
        else:
            [after_crash] = self.call([(name, "remove", ())])
        self._hosts[name] = self._local
        self.call([(name, "add", (after_crash,))])

    def revive(self, name: str) -> None:
        self._dead.remove(name)
        if name != BROKER:
            [after_crash] = self.call([(name, "remove", ())])
            self._take([[after_crash]], {name})
        elif self._server:
            self._server.start()
            self._connect([party for party in self._hosts if party not in self._dead])

    def close(self) -> None:
        self._local.close()

    def _take(
        self, groups: Sequence[Sequence[PartyRunner]], apart: Collection[str]
    ) -> list[PartyRunner]:
        """Give each group a new process, unless it stays in this one."""
        runners = [runner for group in groups for runner in group]
        self._hosts |= {runner.name: self._local for runner in runners}
        if self._pool:
            leaving = [group for group in groups if self._access or group[0].name not in apart]
            hired = self._pool.start_workers(
                self._access, [group[0].name in apart for group in leaving]
            )
            for group, host in zip(leaving, hired, strict=True):
                self._hosts |= {runner.name: host for runner in group}
        self.call([(runner.name, "add", (runner,)) for runner in runners])
        self._connect([runner.name for runner in runners])
        return runners

    def _connect(self, names: Sequence[str]) -> None:
        if self._access and not (self._server and BROKER in self._dead):
            self.call([(name, "connect", ()) for name in names])
