"""docs/protocol.md is enough to write an agent, and lists every field."""

import re
from pathlib import Path
from typing import get_args

import numpy as np
import pytest

from gridflock.protocol.messages import Message, PlanTerms, encode
from gridflock.protocol.topics import COORDINATOR
from tests.protocol.community import END, START, InMemoryCommunity

PROTOCOL_DOC = (Path(__file__).parents[2] / "docs" / "protocol.md").read_text(encoding="utf-8")


def agent():
    names = {}
    exec(re.search(r"```python\n(.*?)```", PROTOCOL_DOC, re.DOTALL)[1], names)
    return names["Agent"]("c")


def relay(community, home, until):
    """Pass the messages for c, which is not running, to the documented agent as bytes."""
    while community.run(until).lost:
        if answer := home.hear(encode(community.lost.pop(0).message)):
            community.send("c", COORDINATOR, answer)


def test_the_documented_agent_negotiates_commits_and_follows_its_reference():
    community, home = InMemoryCommunity(running="ab"), agent()
    relay(community, home, "eve 23:00")
    member = community.commitment.members["c"]
    assert member.commit.round >= 3
    assert member.kw.tolist() == list(home.commit["kw"])
    assert np.ptp(member.kw) > 0.1

    relay(community, home, "00:00")
    community.send("c", COORDINATOR, home.begin_step(START, END, 7200))
    relay(community, home, "00:00")
    total_kw = home.grid_kw + sum(community.simulated_homes[name].aims_kw[START] for name in "ab")
    assert total_kw == pytest.approx(community.commitment.result.bid_kw[0])
    assert home.grid_kw == pytest.approx(member.kw[0] - 1, abs=1e-5)
    assert community.dropped(COORDINATOR) == {}


def test_the_documented_agent_joins_in_the_day():
    community, home = InMemoryCommunity(running="ab").run("00:10"), agent()
    community.lost.clear()
    community.send("c", COORDINATOR, home.begin_step(START + 600, END, 7200))
    relay(community, home, "00:10")
    assert home.commit["since"] == START + 900


@pytest.mark.parametrize("kind", get_args(Message), ids=lambda kind: kind.__name__)
def test_the_docs_list_exactly_the_fields_of_each_message(kind):
    name = kind.model_fields["type"].default
    section = re.search(rf"### `{name}`(.*?)\n#", PROTOCOL_DOC, re.DOTALL)[1]
    fields = [field for field in kind.model_fields if field not in ("v", "type")]
    fields += PlanTerms.model_fields if name == "call" else ()
    assert re.findall(r"^\| `(\w+)`", section, re.MULTILINE) == fields
