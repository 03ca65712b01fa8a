"""docs/protocol.md is enough to write an agent, and lists every field."""

import re
from pathlib import Path
from typing import get_args

import numpy as np
import pytest

from gridflock.protocol.messages import Message, PlanTerms, encode
from gridflock.protocol.topics import COORDINATOR
from tests.protocol.street import END, START, Street

PAGE = (Path(__file__).parents[2] / "docs" / "protocol.md").read_text(encoding="utf-8")


def agent():
    names = {}
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], names)
    return names["Agent"]("c")


def converse(street, home, until):
    """What the street could not deliver to c goes to the page's agent, as bytes."""
    while street.run(until).lost:
        if answer := home.hear(encode(street.lost.pop(0).message)):
            street.say("c", COORDINATOR, answer)


def test_the_pages_agent_negotiates_commits_and_follows_its_reference():
    street, home = Street(running="ab"), agent()
    converse(street, home, "eve 23:00")
    member = street.commitment.members["c"]
    assert member.commit.round >= 3
    assert member.kw.tolist() == list(home.commit["kw"])
    assert np.ptp(member.kw) > 0.1

    converse(street, home, "00:00")
    street.say("c", COORDINATOR, home.begin_step(START, END, 7200))
    converse(street, home, "00:00")
    total_kw = home.grid_kw + sum(street.houses[name].aims_kw[START] for name in "ab")
    assert total_kw == pytest.approx(street.commitment.result.bid_kw[0])
    assert home.grid_kw == pytest.approx(member.kw[0] - 1, abs=1e-5)
    assert street.dropped(COORDINATOR) == {}


def test_the_pages_agent_joins_in_the_day():
    street, home = Street(running="ab").run("00:10"), agent()
    street.lost.clear()
    street.say("c", COORDINATOR, home.begin_step(START + 600, END, 7200))
    converse(street, home, "00:10")
    assert home.commit["since"] == START + 900


@pytest.mark.parametrize("kind", get_args(Message), ids=lambda kind: kind.__name__)
def test_the_page_lists_exactly_the_fields_of_each_message(kind):
    name = kind.model_fields["type"].default
    section = re.search(rf"### `{name}`(.*?)\n#", PAGE, re.DOTALL)[1]
    fields = [field for field in kind.model_fields if field not in ("v", "type")]
    fields += PlanTerms.model_fields if name == "call" else ()
    assert re.findall(r"^\| `(\w+)`", section, re.MULTILINE) == fields
