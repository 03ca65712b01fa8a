"""The base class of the community's objectives."""

import importlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gridflock.coordinator.prices import Prices
from gridflock.coordinator.settings import CoordinatorSettings, MarketSettings
from gridflock.protocol.codec import FrozenModel
from gridflock.protocol.messages import PlanTerms
from gridflock.series.time_grid import Array, TimeGrid


class RoundStats(FrozenModel):
    """The figures of one finished round.

    Attributes
    ----------
    round : int
        The round's number. Round 0 holds each home's own plan.
    value : float
        `Objective.value` of the sum of the offers.
    excess_kw : float
        The most by which the offers break a limit, in kW. For a voltage or a current, it is the
        change at the most effective home that would meet the limit.
    primal, dual : float
        ADMM's residuals, relative to the size of the sum and of the multiplier. Both are 1 in
        round 0.
    rho : float
        The penalty in this round's call.
    answered : int
        The number of homes that answered this round.
    stragglers : int
        The number of homes that are still waited for but sent no new offer, plus those that
        joined a negotiation under way in this round.
    """

    round: int
    value: float
    excess_kw: float
    primal: float
    dual: float
    rho: float
    answered: int
    stragglers: int


@dataclass(frozen=True)
class Objective(ABC):
    """What the community minimises, as a function of its total grid power.

    To add an objective, put a file in `gridflock/coordinator/objectives/`. The file's name is the
    value of `coordinator.objective`. In it, subclass `Objective` with `value`, `nearest` and
    `settled`, and define a function `choose(market)` that returns the subclass. `flatten.py` is
    a short example.

    A total is the sum of the homes' grid power in kW, positive on import. It has a row for each
    scenario (`terms.scenarios`, by default one) and a column for each plan step.

    Attributes
    ----------
    grid : TimeGrid
        The plan steps: a whole day, or the rest of one. `grid.hours` is the length of a step.
    settings : CoordinatorSettings
        The `[coordinator]` table.
    market : MarketSettings or None
        The `[market]` table, if there is one.
    prices : Prices or None
        The forecast prices in each plan step, if there is a market.
    binding : bool
        A class attribute. If true, the community follows `bid` even when homes join later.
        If false, the default, it follows the sum of the homes' committed offers.
    """

    grid: TimeGrid
    settings: CoordinatorSettings
    market: MarketSettings | None
    prices: Prices | None

    binding: ClassVar[bool] = False

    @property
    def terms(self) -> PlanTerms:
        """What the homes plan on. By default: one scenario, and their retail bills."""
        return PlanTerms()

    def start(self) -> tuple[Array, float]:
        """Give ADMM's starting point.

        Returns
        -------
        multiplier : numpy.ndarray
            The multiplier of round 1 in each plan step, in units of `value` per kW. Zero by
            default.
        rho : float
            The penalty of round 1, by default 1. `settings.rho` overrides it.
        """
        return np.zeros(self.grid.steps), 1.0

    @property
    def tolerances(self) -> tuple[float, float] | None:
        """The primal and dual residuals under which `settled` holds, if it tests them.

        If they are given, ADMM adapts rho so that both are reached. By default it does not.
        """
        return None

    @abstractmethod
    def value(self, total_kw: Array) -> float:
        """Evaluate the objective. Lower is better.

        Parameters
        ----------
        total_kw : numpy.ndarray
            The total in kW, of shape (scenarios, steps).

        Returns
        -------
        float
            The value, as a mean over the scenarios. ADMM minimises it together with the homes'
            own costs, which are in money, so its scale sets the balance between the two.
        """

    @abstractmethod
    def nearest(self, aim_kw: Array, weight: float, low_kw: float, high_kw: float) -> Array:
        """Take the proximal step: minimise `value(total) + weight/2 |total - aim_kw|²`.

        The squared distance is a sum over the steps and a mean over the scenarios.

        Parameters
        ----------
        aim_kw : numpy.ndarray
            The total to stay near, in kW, of shape (scenarios, steps).
        weight : float
            ADMM's penalty rho, divided by the number of homes that respond.
        low_kw, high_kw : float
            Bounds on every element of the result, in kW, from the transformer's limits. They are
            infinite where there is no limit. A limit that varies in time gives an array, with a
            value for each step.

        Returns
        -------
        numpy.ndarray
            The minimising total in kW, of the same shape as `aim_kw`.
        """

    @abstractmethod
    def settled(self, rounds: Sequence[RoundStats]) -> bool:
        """Decide whether the rounds have converged.

        It is not called after a round that breaks a limit or has too many stragglers.
        The rounds also end at `settings.max_rounds` and at their deadline.

        Parameters
        ----------
        rounds : sequence of RoundStats
            Every round so far, oldest first. It may hold only round 0.

        Returns
        -------
        bool
            True to stop and commit the best round.
        """

    def prefers(self, later: RoundStats, earlier: RoundStats) -> bool:
        """Decide which of two rounds to commit.

        It is called only if both keep the limits, or break them about equally.

        Parameters
        ----------
        later, earlier : RoundStats
            The round that has just closed, and the best one before it.

        Returns
        -------
        bool
            True if `later` is better: by default, if its value is lower.
        """
        return later.value < earlier.value

    def bid(self, total_kw: Array) -> Array:
        """Give the grid power that the community commits to.

        Parameters
        ----------
        total_kw : numpy.ndarray
            The total in kW, of shape (scenarios, steps).

        Returns
        -------
        numpy.ndarray
            The power in each plan step, in kW. By default it is the median scenario's row.
        """
        return np.asarray(total_kw[len(total_kw) // 2])

    def costs(self, total_kw: Array) -> dict[str, float]:
        """Itemise what the community expects to pay.

        Parameters
        ----------
        total_kw : numpy.ndarray
            The total in kW, of shape (scenarios, steps).

        Returns
        -------
        dict of str to float
            Money by item, such as "energy" and "imbalance". Empty by default.
        """
        return {}


def objective_for(
    grid: TimeGrid,
    settings: CoordinatorSettings,
    market: MarketSettings | None,
    prices: Prices | None,
) -> Objective:
    """Build the objective that `settings.objective` names, through its file's `choose`."""
    module = importlib.import_module(f"{__package__}.{settings.objective}")
    found: Objective = module.choose(market)(grid, settings, market, prices)
    return found
