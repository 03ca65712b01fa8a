"""A home's side of real time. It follows the reference, else its commitment, else its own plan."""

from math import inf

from gridflock.agents.feasible_range import Controller, Leeway
from gridflock.agents.plan_store import Day
from gridflock.agents.problem_builder import Outlook
from gridflock.protocol.messages import Dispatch, Down, ProtocolError, Range
from gridflock.protocol.party import Letter, Output

REPEAT_SECONDS = 5.0
PATIENCE_SECONDS = 45.0
"""How long a home waits for its reference; never past the middle of the step."""


class Follower:
    def __init__(self, name: str, outlook: Outlook, now: float) -> None:
        self._name, self._premises = name, outlook.premises
        self._agenda, self._timetable = outlook.agenda, outlook.timetable
        self._seconds = self._timetable.control_seconds
        self._controller = Controller(outlook.home, self._seconds)
        self._step, self._patient_until = -1, -inf
        self._waiting: tuple[Leeway, Range] | None = None
        self._planless = False
        self.wake_at = max(now, self._timetable.start) if self._timetable.realtime else inf

    def wake(self, now: float, out: Output) -> None:
        step = self._timetable.step_of(now)
        if step != self._step or (self._planless and self._today(now).followed):
            self._step, self._waiting = step, None
            self._patient_until = min(now + PATIENCE_SECONDS, step + self._seconds / 2)
            self._begin(now, out)
        elif self._waiting and now < self._patient_until:
            out.letters.append(Letter(self._waiting[1]))
        if self._waiting and now >= self._patient_until:
            self._follow(self._waiting[0], mu=0.0)
        self._set_alarm(now)

    def hear(self, now: float, message: Down, out: Output) -> None:
        if not isinstance(message, Dispatch):
            return
        if message.at != self._step:
            raise ProtocolError("stale")
        # A home whose clock runs ahead has lost patience, but is still in time for its step.
        if self._waiting and now <= self._step + self._seconds / 2:
            self._follow(self._waiting[0], 0.0 if self._name in message.missed else message.mu)
            self._waiting = None
            self._set_alarm(now)

    def _today(self, now: float) -> Day:
        return self._agenda[self._timetable.day_of(now).end]

    def _begin(self, now: float, out: Output) -> None:
        day, reading = self._today(now), self._premises.read(now)
        plan, commitment = day.followed, day.commitment
        self._planless = plan is None
        if plan is None or reading is None:
            self._premises.release(self._step)
            return
        tomorrow = self._today(plan.grid.end).followed
        mode = commitment.realtime if commitment else "individual"
        leeway = self._controller.leeway(
            self._step, reading, plan, tomorrow, correct=mode != "none"
        )
        if commitment and commitment.since <= self._step:
            low, best, high = leeway.low, leeway.best, leeway.high
            if reading.hands_off_kw is not None:
                low = best = high = reading.hands_off_kw
            declared = Range(
                at=self._step, low=low, best=best, high=high, metered=reading.metered_kw
            )
            out.letters.append(Letter(declared))
            if mode == "coordinated":
                self._waiting = leeway, declared
                return
        self._follow(leeway, mu=0.0)

    def _follow(self, leeway: Leeway, mu: float) -> None:
        grid_kw = leeway.reference(mu)
        self._premises.command(self._step, leeway.setpoints(grid_kw), grid_kw)

    def _set_alarm(self, now: float) -> None:
        next_step = self._step + self._seconds
        self.wake_at = next_step if next_step < self._timetable.end else inf
        if self._waiting and now < self._patient_until:
            self.wake_at = min(now + REPEAT_SECONDS, self._patient_until)
        elif self._planless:
            # On a gateway the plan is being made in another thread, and may come any moment.
            self.wake_at = min(now + REPEAT_SECONDS, self.wake_at)
