"""The weather that a street shares: clouds by the instant, and a temperature by the day."""

from datetime import date
from functools import lru_cache
from math import cos, tau

import numpy as np

from gridflock.series.rng import keyed_rng
from gridflock.series.time_grid import Array

_HOUR = 3600
_KNOTS_PER_DRAW = 512


def sunshine(seed: int, instants: Array) -> Array:
    """The share of the clear sky's light that reaches the ground.

    Fronts set the cover for a day or so, and it drifts within hours. Single clouds then come and
    go within minutes, which shows only when the sky is neither clear nor closed.
    """
    cover = 0.9 * _drift(seed, "fronts", 20 * _HOUR, instants)
    cover += 0.45 * _drift(seed, "banks", 2 * _HOUR, instants)
    cloud = cover + 0.6 * _drift(seed, "clouds", 600, instants) - 0.35
    shade = 0.5 + 0.5 * np.tanh(2 * cloud)
    through_cloud = 0.42 - 0.25 * np.tanh(cover.clip(0))
    return np.asarray(1 - shade * (1 - through_cloud))


@lru_cache(maxsize=1024)
def mean_celsius(seed: int, latitude: float, day: date) -> float:
    """A day's mean: a maritime climate for the latitude, with warm and cold spells."""
    from_equator = abs(latitude)
    yearly_mean = min(27.0, 27 - 0.55 * (from_equator - 18))
    summer = cos(tau * (day.timetuple().tm_yday - 202) / 365.25) * np.sign(latitude)
    spell = _drift(seed, "spells", 4, np.array([float(day.toordinal())]))[0]
    return float(yearly_mean + from_equator * (0.17 * summer + 0.06 * spell))


def _drift(seed: int, name: str, period: float, times: Array) -> Array:
    """A smooth standard normal signal that forgets its value within about a period."""
    knot, part = np.divmod(times / period, 1)
    first, last = int(knot.min()) // _KNOTS_PER_DRAW, int(knot.max() + 1) // _KNOTS_PER_DRAW
    knots = np.concatenate(
        [keyed_rng(seed, name, n).standard_normal(_KNOTS_PER_DRAW) for n in range(first, last + 1)]
    )
    before = knot.astype(int) - first * _KNOTS_PER_DRAW
    # Weights whose squares sum to one keep the variance level between knots.
    angle = part * np.pi / 2
    return np.asarray(knots[before] * np.cos(angle) + knots[before + 1] * np.sin(angle))
