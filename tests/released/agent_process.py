"""Runs inside a checkout of 0cfbfc5: one home's agent, driven by pickles on stdin and stdout."""

import pickle
import sys

from gridflock.agents.home import Home
from gridflock.simulation.house import House

import gridflock
from gridflock.protocol.messages import encode
from gridflock.simulation.neighbourhood import Neighbourhood
from gridflock.simulation.scenario import Scenario


def reply(value):
    pickle.dump(value, sys.stdout.buffer)
    sys.stdout.buffer.flush()


if __name__ == "__main__":
    name, tables, now = pickle.load(sys.stdin.buffer)
    street = Neighbourhood(Scenario.model_validate(tables))
    timetable = street.timetable(realtime=True)
    house = House(street.homes[name], timetable)
    agent = Home.resume(name, house.dwelling.settings, timetable, house, {}, now)
    reply((gridflock.__file__, agent.wake_at))
    while request := pickle.load(sys.stdin.buffer):
        now, payload = request
        out = agent.receive(now, None, payload) if payload else agent.wake(now)
        reply(([encode(each.message) for each in out.letters], out.notes, agent.wake_at))
