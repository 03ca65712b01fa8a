"""The keys `replan_minutes` and `horizon_hours`, which scenarios and live parties share.

A table must declare `plan_minutes`, `replan_minutes` and `horizon_hours` in that order.
"""

from typing import Annotated

from pydantic import AfterValidator, Field, ValidationInfo

from gridflock.config.settings import Count, Positive
from gridflock.protocol.messages import MAX_STEPS

MAX_HORIZON_HOURS = 72


def _check_interval(minutes: int, info: ValidationInfo) -> int:
    plan_minutes = info.data.get("plan_minutes", minutes)
    if minutes % plan_minutes:
        raise ValueError(
            f"is {minutes}, which is not a multiple of plan_minutes {plan_minutes}. "
            f"Try {plan_minutes}."
        )
    if 1440 % minutes:
        raise ValueError(f"is {minutes}, which does not divide a day. Try {plan_minutes}.")
    return minutes


def _check_horizon(hours: float, info: ValidationInfo) -> float:
    plan_minutes, replan_minutes = info.data.get("plan_minutes"), info.data.get("replan_minutes")
    if plan_minutes is None:
        return hours
    steps = 60 * hours / plan_minutes
    if abs(steps - round(steps)) > 1e-9 or not round(steps):
        raise ValueError(
            f"is {hours:g}, which is not a whole number of steps of plan_minutes {plan_minutes}. "
            "Try 24."
        )
    if steps > MAX_STEPS:
        raise ValueError(
            f"is {hours:g}, which makes {steps:.0f} steps of plan_minutes {plan_minutes}, but a "
            f"plan has at most {MAX_STEPS}. Shorten it, or raise plan_minutes."
        )
    if replan_minutes and 60 * hours < replan_minutes:
        raise ValueError(
            f"is {hours:g}, which ends before the next re-plan, replan_minutes {replan_minutes} "
            "later. Lengthen it."
        )
    return hours


ReplanMinutes = Annotated[Count, Field(le=1440), AfterValidator(_check_interval)]
HorizonHours = Annotated[Positive, Field(le=MAX_HORIZON_HOURS), AfterValidator(_check_horizon)]
