"""Tracks which process hosts each party, so that the scheduler need not know the transport."""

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

_GROUPS_PER_BATCH = 16


class HostRouter:
    """Routes each request to the host of its party, and crashes and restarts parties.

    Without a `pool`, every party runs in this process. Without `access`, payloads pass through the
    scheduler and not through a broker.
    """

    def __init__(
        self,
        pool: WorkerPool | None = None,
        access: BrokerAccess | None = None,
        server: BrokerServer | None = None,
    ) -> None:
        self._pool, self._access, self._server = pool, access, server
        self._local = LocalHost()
        self._hosts: dict[str, Host] = {}
        self._crashed: set[str] = set()

    def assign(
        self,
        runners: Sequence[PartyRunner],
        crashing: Collection[str],
        processes: int,
        advance: Callable[[int], None],
    ) -> None:
        """Over MQTT, the coordinator and each home that will crash get a process of their own."""
        isolated = {COORDINATOR, *crashing}
        sharing = [runner for runner in runners if runner.name not in isolated]
        groups = [[runner] for runner in runners if runner.name in isolated]
        groups += [sharing[first::processes] for first in range(min(processes, len(sharing)))]
        for first in range(0, len(groups), _GROUPS_PER_BATCH):
            started = self._start_groups(groups[first : first + _GROUPS_PER_BATCH], isolated)
            advance(len(started))

    def call(self, requests: Sequence[Request]) -> list[Any]:
        """Run the requests, and return their results in the same order."""
        by_host: defaultdict[Host, list[int]] = defaultdict(list)
        for index, request in enumerate(requests):
            by_host[self._hosts[request[0]]].append(index)
        for host, indices in by_host.items():
            host.submit([requests[index] for index in indices])
        results: list[Any] = [None] * len(requests)
        for host, indices in by_host.items():
            for index, result in zip(indices, host.results(), strict=True):
                results[index] = result
        return results

    def crash(self, name: str) -> None:
        """Stop a party or the broker. A party's runner stays in this process until its restart."""
        self._crashed.add(name)
        if name == BROKER:
            if self._server:
                self._server.stop()
            return
        host = self._hosts[name]
        if self._pool and isinstance(host, RemoteHost):
            [runner] = self.call([(name, "after_crash", ())])
            self._pool.kill(host)
        else:
            [runner] = self.call([(name, "remove", ())])
        self._hosts[name] = self._local
        self.call([(name, "add", (runner,))])

    def restart(self, name: str) -> None:
        self._crashed.remove(name)
        if name != BROKER:
            [runner] = self.call([(name, "remove", ())])
            self._start_groups([[runner]], {name})
        elif self._server:
            self._server.start()
            self._connect([party for party in self._hosts if party not in self._crashed])

    def close(self) -> None:
        self._local.close()

    def _start_groups(
        self, groups: Sequence[Sequence[PartyRunner]], isolated: Collection[str]
    ) -> list[PartyRunner]:
        """Start a process for each group, except those that run in this process."""
        runners = [runner for group in groups for runner in group]
        self._hosts |= {runner.name: self._local for runner in runners}
        if self._pool:
            remote = [group for group in groups if self._access or group[0].name not in isolated]
            hosts = self._pool.start_workers(
                self._access, [group[0].name in isolated for group in remote]
            )
            for group, host in zip(remote, hosts, strict=True):
                self._hosts |= {runner.name: host for runner in group}
        self.call([(runner.name, "add", (runner,)) for runner in runners])
        self._connect([runner.name for runner in runners])
        return runners

    def _connect(self, names: Sequence[str]) -> None:
        if self._access and not (self._server and BROKER in self._crashed):
            self.call([(name, "connect", ()) for name in names])
