"""The weather that all generated homes share: cloud at any instant, and a daily temperature."""

from datetime import date
from functools import lru_cache
from math import cos, tau

import numpy as np

from gridflock.series.rng import keyed_rng
from gridflock.series.time_grid import Array

_HOUR = 3600
_KNOTS_PER_DRAW = 512


def sunshine(seed: int, instants: Array) -> Array:
    """The share of the clear-sky irradiance that reaches the ground.

    Fronts set the cloud cover for about a day, and it drifts within hours. Single clouds pass
    within minutes, which has an effect only when the sky is neither clear nor overcast.
    """
    cover = 0.9 * _drift(seed, "fronts", 20 * _HOUR, instants)
    cover += 0.45 * _drift(seed, "banks", 2 * _HOUR, instants)
    cloud = cover + 0.6 * _drift(seed, "clouds", 600, instants) - 0.35
    shade = 0.5 + 0.5 * np.tanh(2 * cloud)
    through_cloud = 0.42 - 0.25 * np.tanh(cover.clip(0))
    return np.asarray(1 - shade * (1 - through_cloud))


@lru_cache(maxsize=1024)
def mean_celsius(seed: int, latitude: float, day: date) -> float:
    """A day's mean temperature: a maritime climate for the latitude, with warm and cold periods."""
    from_equator = abs(latitude)
    yearly_mean = min(27.0, 27 - 0.55 * (from_equator - 18))
    summer = cos(tau * (day.timetuple().tm_yday - 202) / 365.25) * np.sign(latitude)
    anomaly = _drift(seed, "spells", 4, np.array([float(day.toordinal())]))[0]
    return float(yearly_mean + from_equator * (0.17 * summer + 0.06 * anomaly))


def _drift(seed: int, name: str, period: float, times: Array) -> Array:
    """Smooth standard normal noise, with a correlation time of about `period`."""
    knot, part = np.divmod(times / period, 1)
    first, last = int(knot.min()) // _KNOTS_PER_DRAW, int(knot.max() + 1) // _KNOTS_PER_DRAW
    knots = np.concatenate(
        [keyed_rng(seed, name, n).standard_normal(_KNOTS_PER_DRAW) for n in range(first, last + 1)]
    )
    before = knot.astype(int) - first * _KNOTS_PER_DRAW
    # Weights whose squares sum to one keep the variance constant between knots.
    angle = part * np.pi / 2
    return np.asarray(knots[before] * np.cos(angle) + knots[before + 1] * np.sin(angle))
