"""The `[coordinator]` and `[market]` tables."""

from math import inf
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag

from gridflock.config.settings import LARGEST, Count, Limit, NonNegative, Positive, Settings, Share
from gridflock.coordinator.objectives import names
from gridflock.series.quantity import Quantity


def _known_objective(name: str) -> str:
    if name not in names():
        choices = " or ".join(f'"{known}"' for known in names())
        raise ValueError(f'is "{name}", but it must be {choices}.')
    return name


def _finite_limits(value: Any) -> Any:
    """In a table or a sum, `inf` is no limit. It is kept as the largest number."""
    if isinstance(value, list | tuple):
        if not value:
            raise ValueError("is an empty list. Give a limit, or leave the key out.")
        return [_finite_limits(term) for term in value]
    if isinstance(value, dict) and "file" not in value:
        return {key: _finite_limits(each) for key, each in value.items()}
    if not isinstance(value, int | float):
        return value
    if value < 0:
        raise ValueError(f"has {value}, but a limit is at least 0, on export too.")
    return LARGEST if value > LARGEST else value


def _limit_tag(value: Any) -> str:
    return "<varying>" if isinstance(value, dict | list | tuple | Settings) else "<constant>"


VaryingLimit = Annotated[
    Annotated[Limit, Tag("<constant>")]
    | Annotated[Quantity, BeforeValidator(_finite_limits), Tag("<varying>")],
    Discriminator(_limit_tag),
]
"""A limit in kW: a number, where `inf` is none, or a quantity that varies in time."""


class CoordinatorSettings(Settings):
    """The `[coordinator]` table: the objective, the transformer's limits and ADMM's options."""

    objective: Annotated[str, AfterValidator(_known_objective)] = "flatten"
    realtime: Literal["coordinated", "individual", "none"] = "coordinated"
    import_limit_kw: VaryingLimit = inf
    export_limit_kw: VaryingLimit = inf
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
