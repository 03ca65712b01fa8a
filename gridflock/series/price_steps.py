"""Finds prices that change inside a plan step, where a plan can see only their mean."""

from math import gcd

import numpy as np

from gridflock.series.profile import Profile
from gridflock.series.time_grid import TimeGrid


def finer_prices_warning(key: str, prices: Profile, grid: TimeGrid) -> str | None:
    """A warning if the prices change inside any of the steps."""
    plan_minutes = grid.step_seconds // 60
    slot_minutes = gcd(plan_minutes, 5)
    values = prices.over(grid.with_step(60 * slot_minutes))
    changes = np.flatnonzero(np.abs(np.diff(values)) > 1e-9) + 1
    minutes = gcd(plan_minutes, *(changes * slot_minutes).tolist())
    if minutes == plan_minutes:
        return None
    return (
        f"{key} changes inside the plan's steps of {plan_minutes} minutes, so plans see only each "
        f"step's mean price. Set plan_minutes = {max(minutes, 5)} to plan on every price."
    )
