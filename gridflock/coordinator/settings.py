"""The `[coordinator]` and `[market]` tables."""

from math import inf
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from gridflock.config.settings import Count, Limit, NonNegative, Positive, Settings, Share
from gridflock.coordinator.objectives import names
from gridflock.series.quantity import Quantity


def _known_objective(name: str) -> str:
    if name not in names():
        choices = " or ".join(f'"{known}"' for known in names())
        raise ValueError(f'is "{name}", but it must be {choices}.')
    return name


class CoordinatorSettings(Settings):
    """The `[coordinator]` table: the objective, the transformer's limits and ADMM's options."""

    objective: Annotated[str, AfterValidator(_known_objective)] = "flatten"
    realtime: Literal["coordinated", "individual", "none"] = "coordinated"
    import_limit_kw: Limit = inf
    export_limit_kw: Limit = inf
    rho: Positive | None = None
    """ADMM's penalty; the objective picks its own when this is absent."""
    step: Literal["full", "paper"] = "full"
    stop: Literal["default", "paper"] = "default"
    weighting: Literal["total", "paper"] = "total"
    max_rounds: Annotated[Count, Field(le=400)] = 100
    round_seconds: Annotated[Positive, Field(le=1800)] = 30.0
    """How long a round waits for stragglers."""
    max_home_kw: Positive = 1000.0
    """A message with more power than this is absurd, and is dropped."""


class UncertaintyBudgets(Settings):
    """The uncertainty budgets of a robust bid."""

    price: NonNegative = 0.0
    """The number of plan steps in which the price may move against the bid."""
    net_load: Share = 0.0
    hot_water: Share = 0.0


class MarketSettings(Settings):
    """The `[market]` table: day-ahead and imbalance prices, and the bidding strategy."""

    price: Quantity
    price_forecast: Literal["perfect", "last_week"] = "perfect"
    strategy: Literal["deterministic", "stochastic", "robust"] = "deterministic"
    shortfall_premium: NonNegative = 0.3
    surplus_discount: NonNegative = 0.3
    shortfall_price: Quantity | None = None
    surplus_price: Quantity | None = None
    price_spread: NonNegative = 0.1
    budgets: UncertaintyBudgets = UncertaintyBudgets()
