"""The ledger that caps what a home really pays. It never leaves the home.

It runs two shadows of the home on the measured load and PV: one in self-use, and one in its own
closed loop. The home's debt is what it has paid over the cheaper of them, less what it allows.
"""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace

import numpy as np

from gridflock.agents.closed_loop.fast_loop import grid_power
from gridflock.agents.closed_loop.targets import TargetCalculator
from gridflock.agents.devices.declarations import State
from gridflock.agents.devices.device import clip
from gridflock.agents.home_io import HomeIO, HomeReading
from gridflock.agents.metering import Meter
from gridflock.agents.planning.plan import Plan
from gridflock.agents.planning.problem import Problem, Tariff
from gridflock.agents.planning.replan_program import OwnPlanner
from gridflock.agents.replans import Replan, latest_at, with_replan
from gridflock.agents.settings import HomeSettings
from gridflock.config.errors import InputError
from gridflock.protocol.codec import FrozenModel
from gridflock.protocol.party import StoreWrite
from gridflock.protocol.store import PERMANENT, StoredRecords, load_record
from gridflock.protocol.timetable import Timetable
from gridflock.series.time_grid import TimeGrid

CASES = "actual", "self_use", "own"


@dataclass
class Account:
    """What the home, or one of its shadows, has paid. Stored energy is priced in."""

    levels: dict[str, float]
    before_today: float = 0.0
    bill_today: float = 0.0
    stored_today: float = 0.0
    """The value of the energy that was added to the stores today."""
    turns: dict[str, list[float]] = field(default_factory=dict)
    """For each device that wears, the levels at which it has turned today."""
    meter: Meter | None = None

    def pay(self, grid: TimeGrid, tariff: Tariff, at: int, grid_kw: float) -> None:
        """Add the control step of `grid` that begins `at` to the bill."""
        buy, sell = tariff.buy.item(grid.index(at)), tariff.sell.item(grid.index(at))
        if tariff.meter is None:
            self.bill_today += grid_kw * (buy if grid_kw > 0 else sell) * grid.hours
        else:
            meter = (self.meter or tariff.meter)._replace(rules=tariff.meter.rules)
            self.meter, cost = meter.add(at, grid.step_seconds, grid_kw, buy, sell)
            self.bill_today += cost


class LedgerRecord(FrozenModel):
    """The ledger as it is stored, once for each re-plan."""

    day_end: int
    accounts: dict[str, Account]
    allowed: float
    """What the home has allowed on earlier days, less the credit that has lapsed."""
    seconds_today: int
    daily_allowance: float
    own_plans: tuple[Replan, ...]


class Ledger:
    """Settles each control step, and tells the debt.

    A step without readings or control adds nothing to the debt, and earns no allowance.
    """

    def __init__(
        self, home: HomeSettings, timetable: Timetable, home_io: HomeIO, stored: StoredRecords
    ) -> None:
        self._home, self._timetable, self._home_io = home, timetable, home_io
        self._targets = TargetCalculator(home, timetable.control_seconds)
        self._states = home.states
        cycles = dict.fromkeys(self._states, np.array([0.0, 1.0, 0.0]))
        self._wearing = [each for each in home.installed.values() if each.wear_cost(cycles)]
        self._last: tuple[int, HomeReading] | None = None
        self._prices: tuple[TimeGrid, Tariff] | None = None
        self._stored_price: tuple[TimeGrid, float] | None = None
        self.accounts: dict[str, Account] = {}
        self.daily_allowance = self._allowed = 0.0
        self._day_end = self._seconds_today = 0
        self._own_plans: tuple[Replan, ...] = ()
        if record := load_record(stored, LedgerRecord, PERMANENT, "ledger"):
            self._restore(record)

    def _restore(self, record: LedgerRecord) -> None:
        self.accounts, self._allowed = deepcopy(record.accounts), record.allowed
        self._day_end, self._seconds_today = record.day_end, record.seconds_today
        self.daily_allowance = record.daily_allowance
        # The debt outlasts a change of devices. The shadows' levels start again from the home's.
        if self.accounts["actual"].levels.keys() == self._states.keys():
            self._own_plans = record.own_plans

    def record(self) -> StoreWrite:
        record = LedgerRecord.model_construct(
            day_end=self._day_end,
            accounts={
                case: replace(account, turns=deepcopy(account.turns) if account.turns else {})
                for case, account in self.accounts.items()
            },
            allowed=self._allowed,
            seconds_today=self._seconds_today,
            daily_allowance=self.daily_allowance,
            own_plans=self._own_plans,
        )
        return StoreWrite(PERMANENT, "ledger", record)

    def paid(self, case: str) -> float:
        account = self.accounts[case]
        wear = sum(
            each.wear_cost({key: np.array(account.turns[key]) for key in each.states})
            for each in self._wearing
            if each.states.keys() <= account.turns.keys()
        )
        return account.before_today + account.bill_today - account.stored_today + wear

    @property
    def shadow(self) -> str:
        """The shadow that has paid less so far."""
        return min("self_use", "own", key=self.paid)

    @property
    def allowed(self) -> float:
        """What the home has allowed so far, less the credit that has lapsed."""
        return self._allowed + self.daily_allowance * self._seconds_today / 86400

    @property
    def debt(self) -> float:
        return self.paid("actual") - self.paid(self.shadow) - self.allowed

    def limit_credit(self, max_credit: float) -> None:
        """Let credit lapse, so that an allowance saved for months is not spent in a week."""
        self._allowed -= max(-self.debt - max_credit, 0.0)

    def add_readings(self, readings: Sequence[tuple[int, HomeReading]], willingness: float) -> None:
        """Settle the control step that ends at each reading's time."""
        self._prices = None  # A price may be published as late as its hour.
        for at, reading in readings:
            self._add_reading(at, reading, willingness)

    def _add_reading(self, at: int, reading: HomeReading, willingness: float) -> None:
        if self._last and self._last[0] == at:
            return
        try:
            settled = self._settle(at, reading)
        except InputError:
            settled = False  # The re-plan warns of missing prices.
        if not settled:
            self._skip(reading.levels)
        self._last = at, reading
        if (day_end := self._timetable.day_of(at).end) != self._day_end:
            self._close_day(willingness)
            self._day_end = day_end

    def skip_steps(self) -> None:
        """Settle nothing from the last reading until the next."""
        self._last = None

    def shadow_levels(self, case: str, start: int) -> Mapping[str, float]:
        """The levels that a shadow is expected to have at `start`."""
        assert self._last is not None
        at, reading = self._last
        plans = self._own_plans if case == "own" else ()
        return self._targets.levels_at(
            start,
            int(max(at, self._timetable.start)),
            reading._replace(levels=self.accounts[case].levels),
            lambda step: latest_at(plans, step),
        )

    def shadow_problem(self, case: str, problem: Problem) -> Problem:
        """The home's problem, from a shadow's levels and meter."""
        levels = self.shadow_levels(case, problem.grid.start)
        tariff = problem.tariff.resumed(self.accounts[case].meter)
        return replace(problem, levels=levels, tariff=tariff)

    def replan_shadow(self, problem: Problem, planner: OwnPlanner) -> Plan:
        """Make the own shadow's next plan, on the home's forecasts and prices."""
        start = problem.grid.start
        before = latest_at(self._own_plans, start - 1)
        powers = before.plan.powers_before(start) if before else {}
        problem = replace(self.shadow_problem("own", problem), powers=powers)
        plan = planner.plan(problem)
        seconds = self._timetable.replan_seconds + problem.grid.step_seconds
        replan = Replan.of("own", plan, problem.tariff, seconds)
        self._own_plans = with_replan(self._own_plans, replan)
        return plan

    def _settle(self, at: int, reading: HomeReading) -> bool:
        seconds, given_kw = self._timetable.control_seconds, reading.measured_kw
        if self._last is None or given_kw is None or reading.metered_kw is None:
            return False
        step, before = self._last
        if step + seconds != at or before.monitor_only_kw is not None:
            return False
        grid, tariff, stored_price = self._prices_at(step)
        fast_loop = self._targets.fast_loop
        for case, account in self.accounts.items():
            grid_kw, levels = reading.metered_kw, dict(reading.levels)
            if case != "actual":
                plan = latest_at(self._own_plans, step) if case == "own" else None
                target = self._targets.target(step, before._replace(levels=account.levels), plan)
                powers = fast_loop.powers(target, given_kw, account.levels)
                grid_kw = grid_power(given_kw, powers)
                levels = fast_loop.advance(powers, given_kw, account.levels)
            account.pay(grid, tariff, step, grid_kw)
            for key, state in self._states.items():
                added_kwh = state.storage_kwh * (levels[key] - account.levels[key])
                account.stored_today += stored_price * added_kwh
            for each in self._wearing:
                for key in each.states:
                    _extend(account.turns.setdefault(key, [account.levels[key]]), levels[key])
            account.levels = levels
        self._seconds_today += seconds
        return True

    def _skip(self, levels: Mapping[str, float]) -> None:
        """Move the shadows' levels as the home's have moved."""
        before = self.accounts["actual"].levels if self.accounts else {}
        for case in CASES:
            account = self.accounts.setdefault(case, Account({}))
            moved = dict(levels)
            for name in moved.keys() & before.keys():
                offset = account.levels[name] - before[name]
                moved[name] = shadow_level(self._states[name], levels[name], offset)
            account.levels = moved

    def _close_day(self, willingness: float) -> None:
        """Replace the day's estimated allowance with the real one."""
        shadow = self.shadow
        shadow_cost = self.paid(shadow) - self.accounts[shadow].before_today
        day_seconds = 86400
        if self._day_end:
            day_seconds = self._day_end - self._timetable.day_of(self._day_end - 1).start
        self._allowed += self._home.allowance * self._seconds_today / day_seconds
        self._allowed += willingness * abs(shadow_cost)
        self._seconds_today = 0
        self.accounts = {
            case: Account(account.levels, self.paid(case), meter=account.meter)
            for case, account in self.accounts.items()
        }

    def _prices_at(self, at: int) -> tuple[TimeGrid, Tariff, float]:
        """The prices of some control steps from `at` on, and the day's price of stored energy."""
        timetable, seconds = self._timetable, self._timetable.control_seconds
        if self._prices is None or not self._prices[0].covers(at):
            grid = TimeGrid(at, seconds, timetable.replan_seconds // seconds, timetable.timezone)
            self._prices = grid, self._home_io.tariff(grid)
        if self._stored_price is None or not self._stored_price[0].covers(at):
            day = timetable.day_of(at)
            self._stored_price = day, self._home_io.tariff(day).stored_price
        return *self._prices, self._stored_price[1]


def shadow_level(state: State, level: float, offset: float) -> float:
    """A shadow's level, `offset` from the real one, and no further out of range than that is."""
    return clip(level + offset, min(state.lowest, level), max(state.highest, level))


def _extend(turns: list[float], level: float) -> None:
    """Add a level to a path that keeps only its turning points, as rainflow counting needs."""
    if len(turns) > 1 and (turns[-1] - turns[-2]) * (level - turns[-1]) >= 0:
        turns.pop()
    turns.append(level)
