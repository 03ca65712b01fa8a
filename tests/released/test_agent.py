"""The agent of 0cfbfc5 itself, taken from the repository's history, with today's coordinator."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from gridflock.protocol.messages import decode_up
from gridflock.protocol.party import Outgoing, TurnOutput
from gridflock.protocol.topics import COORDINATOR
from tests.coordinator.lane import lane_limits, volts
from tests.protocol.community import TABLES, InMemoryCommunity, at

HERE = Path(__file__).parent


class ReleasedAgent:
    """A `Party` that passes each turn to the released agent's process."""

    def __init__(self, process, name, now):
        self._process = process
        self.source, self.wake_at = self._ask((name, TABLES, now))

    def wake(self, now):
        return self.receive(now, None, None)

    def receive(self, now, sender, payload):
        sent, warnings, self.wake_at = self._ask((now, payload))
        return TurnOutput([], [Outgoing(decode_up(each)) for each in sent], warnings)

    def _ask(self, request):
        pickle.dump(request, self._process.stdin)
        self._process.stdin.flush()
        return pickle.load(self._process.stdout)


@pytest.fixture
def released_agent(tmp_path, program):
    command = [program("git"), "-C", HERE.parents[1], "archive", "0cfbfc5", "gridflock"]
    archive = subprocess.run(command, capture_output=True)
    if archive.returncode:
        pytest.skip("this checkout lacks the commit 0cfbfc5")
    subprocess.run([program("tar"), "-xC", tmp_path], input=archive.stdout, check=True)
    with subprocess.Popen(
        [sys.executable, HERE / "agent_process.py"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
    ) as process:
        agent = ReleasedAgent(process, "c", at("eve 23:00"))
        assert agent.source.startswith(str(tmp_path))
        yield agent
        pickle.dump(None, process.stdin)


@pytest.mark.parametrize("replan_minutes", [None, 120])
def test_it_plans_a_day_ahead_and_in_real_time_and_is_fixed_in_re_plans(
    released_agent, replan_minutes
):
    community = InMemoryCommunity(running="ab", replan_minutes=replan_minutes)
    community.parties["c"] = released_agent
    community.run("12:00")
    member = community.commitment.members["c"]
    assert member.commit.round > 0
    assert not community.warnings and not community.dropped(COORDINATOR)

    ranges = [packet.message for packet in community.sent("range", "c")]
    dispatches = [packet.message for packet in community.sent("dispatch", recipient="c")]
    assert len(ranges) == len(dispatches) == 12 * 12 + 1
    assert not any(each.missed for each in dispatches)
    assert not community.sent("replan_call", recipient="c")
    if replan_minutes:
        replan = community.parties[COORDINATOR].replans.results.at(at("12:00"))
        assert replan.shares.keys() == {"a", "b"}
        others_kw = sum(share.kw[0] for share in replan.shares.values())
        assert replan.total_kw[0] - others_kw == pytest.approx(member.kw[6])
        assert ranges[-1].metered == pytest.approx(member.kw[5], abs=1e-3)


@pytest.mark.parametrize("replan_minutes", [None, 120])
def test_at_the_far_end_of_a_feeder_it_follows_its_own_calls_and_dispatches(
    released_agent, replan_minutes, tmp_path
):
    """No plan keeps this limit in the evening. At night, home a draws more than it planned."""
    limits = lane_limits(tmp_path, min_volts=228)
    community = InMemoryCommunity(
        running="ab", replan_minutes=replan_minutes, limits=limits, objective="limits"
    )
    community.parties["c"] = released_agent
    members = community.run("00:10").commitment.members
    own_kw = [community.sent("offer", home)[0].message.kw for home in "abc"]
    planned_kw = [members[home].kw for home in "abc"]
    assert volts(np.transpose(planned_kw)).min() > volts(np.transpose(own_kw)).min() + 3
    assert np.abs(planned_kw[2] - own_kw[2]).max() > 0.3
    declared, after = (packet.message for packet in community.sent("range", "c")[-2:])
    mu = community.sent("dispatch", recipient="c")[-2].message.mu
    assert mu < -0.01 and after.metered == pytest.approx(declared.best + mu)
    assert all("passes the feeder's min_volts" in warning for warning in community.warnings)
    assert not community.dropped(COORDINATOR)
