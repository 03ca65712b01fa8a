"""How a check reports that an invariant does not hold."""

import numpy as np
from numpy.typing import NDArray

TOLERANCE = 1e-4


class InvariantViolation(Exception):
    """An invariant does not hold. The text begins with its name."""


def require(holds: object, invariant: str, detail: str) -> None:
    if not holds:
        raise InvariantViolation(f"{invariant}: {detail}")


def require_in_every_step(
    holds: NDArray[np.bool_], invariant: str, what: str, values: NDArray[np.float64]
) -> None:
    if not holds.all():
        steps = np.flatnonzero(~holds)
        raise InvariantViolation(f"{invariant}: {what} {values[steps]} in the steps {steps}")
