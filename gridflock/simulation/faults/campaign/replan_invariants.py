"""The invariants of re-plans."""

from collections.abc import Mapping

import numpy as np

from gridflock.agents.home_agent import HomeAgent
from gridflock.coordinator.coordinator import Coordinator
from gridflock.coordinator.replan_result import ReplanResults
from gridflock.protocol.messages import ReplanCommit
from gridflock.protocol.party import Party
from gridflock.protocol.store import PERMANENT, Store
from gridflock.protocol.timetable import Timetable
from gridflock.protocol.topics import COORDINATOR
from gridflock.series.time_grid import Array
from gridflock.simulation.faults.campaign.home_limits import check_devices
from gridflock.simulation.faults.campaign.violation import require
from gridflock.simulation.home_data import HomeData


class ReplanChecker:
    """Checks what the parties commit, follow and keep. Each time is by that party's clock."""

    def __init__(
        self, homes: Mapping[str, HomeData], timetable: Timetable, stores: Mapping[str, Store]
    ) -> None:
        self._homes, self._timetable, self._stores = homes, timetable, stores
        self._committed_kw: dict[tuple[str, int], list[Array]] = {}
        self._checked: dict[str, object] = {}

    def on_restart(self, name: str, previous: Party, party: Party, now: float) -> None:
        before, after = (self._replans(each, now) for each in (previous, party))
        require(before == after, "same re-plan", f"{name} had {before}, and has {after}")
        before, after = _debt(previous), _debt(party)
        require(before == after, "same ledger", f"{name} owed {before}, and owes {after}")

    def on_commit(self, home: str, commit: ReplanCommit, now: float, *, asked: bool) -> None:
        """`asked` is whether the coordinator answers a message, as when it repeats a commit."""
        stored = self._stores[COORDINATOR].read(PERMANENT)
        result = ReplanResults(self._timetable, stored).starting(commit.start)
        share = result.shares.get(home) if result else None
        require(share and share.commit == commit, "stored before spoken", f"{home}'s re-plan")
        assert share is not None
        require(asked or now < commit.start, "re-plan in time", f"{home}'s commit is late")
        self._committed_kw.setdefault((home, commit.start), []).append(share.kw)

    def on_home_turn(self, name: str, agent: HomeAgent) -> None:
        """Check a re-plan that the home has just put in force."""
        replans = agent.plan_store.replans
        if not replans or replans is self._checked.get(name):
            return
        self._checked[name], replan, home = replans, replans[-1], self._homes[name]
        check_devices(home, replan.plan)
        if replan.kind == "committed":
            kw = replan.plan.grid_kw
            committed = self._committed_kw.get((name, replan.start), [])
            known = any(np.array_equal(kw, each[: len(kw)]) for each in committed)
            require(known, "follows its commit", f"nobody committed {name}'s {replan.start}")

    def check_agreement(self, parties: Mapping[str, Party], now: float) -> None:
        """Check that each home is counted at the re-plan it follows, once the network is sound."""
        coordinator = parties[COORDINATOR]
        assert isinstance(coordinator, Coordinator)
        shares = coordinator.replans.results.shares(now)
        for name in self._homes:
            agent, share = parties[name], shares.get(name)
            assert isinstance(agent, HomeAgent)
            kw = agent.plan_store.replans[-1].plan.grid_kw
            same = share is not None and np.array_equal(kw, share.kw[: len(kw)])
            require(same, "rejoins re-plans", f"{name} follows {kw}, counted as {share}")

    def _replans(self, party: Party, now: float) -> object:
        """What a party has in force now, and from the next re-plan's start."""
        if isinstance(party, Coordinator):
            instants = now, self._timetable.next_replan(now)
            return [party.replans.results.shares_kw(instant) for instant in instants]
        assert isinstance(party, HomeAgent)
        return [(each.kind, each.plan.grid_kw.tolist()) for each in party.plan_store.replans]


def _debt(party: Party) -> float | None:
    ledger = party.ledger if isinstance(party, HomeAgent) else None
    return ledger.debt if ledger and ledger.accounts else None
