"""Each home's bill over a whole run, against self-use and against its shadow.

A bill here is the home's cost less the value of the energy that it added to its stores, so that
emptying a battery is no saving. A home's shadow is the cheaper of `self_use` and `alone_actual`.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gridflock.results.comparison import HALF_CENT
from gridflock.series.time_grid import Array

BILL_CASES = "actual", "self_use", "alone_actual"


def figures(
    homes: Sequence[str], bills: Mapping[str, Array], allowed: Array, days: int
) -> dict[str, Any]:
    """The summary's `bills`. Each array has a total per home; `allowed` is infinite with no cap."""
    over_self_use = bills["actual"] - bills["self_use"]
    over_shadow = bills["actual"] - np.minimum(bills["self_use"], bills["alone_actual"])
    worst, worst_over_shadow = int(over_self_use.argmax()), int(over_shadow.argmax())
    noticeable = HALF_CENT * days
    return {
        "over_self_use": {
            "mean": over_self_use.mean(),
            "worst": over_self_use[worst],
            "worst_home": homes[worst],
            "homes_paying_more": int((over_self_use > noticeable).sum()),
        },
        "over_shadow": {
            "worst": over_shadow[worst_over_shadow],
            "worst_home": homes[worst_over_shadow],
            "allowed": allowed[worst_over_shadow],
            "homes_over_allowed": int((over_shadow > allowed + noticeable).sum()),
            "most_over_allowed": max((over_shadow - allowed).max(), 0.0),
        },
    }
