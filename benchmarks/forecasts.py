"""Scores `method = "history"` on the last week of the Ausgrid summer and winter files.

    python benchmarks/forecasts.py AUSGRID_FOLDER

The folder holds summer_load.csv, summer_pv.csv, winter_load.csv and winter_pv.csv: a column of
times, then a column of kW for each home. Exits with 1 if "same as yesterday" wins anywhere, or if
a home's day takes too long. Also compares the generated homes with the measured ones.
"""

import argparse
import sys
import time
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from gridflock.agents.forecasting.day_table import QUANTILE_LEVELS
from gridflock.agents.forecasting.methods import (
    HISTORY_SECONDS,
    ForecastSettings,
    Weather,
    forecaster,
)
from gridflock.series.profile import Series, Sum
from gridflock.series.solar import Site, clear_sky
from gridflock.series.time_grid import TimeGrid, local
from gridflock.simulation.generated.street import StreetGenerator

TIMEZONE = "Australia/Sydney"
SITE = Site.of_timezone(TIMEZONE)
HISTORY = ForecastSettings(method="history")
MAX_CPU_SECONDS = 0.15
DAYLIGHT_W_M2 = 50


def read(path, homes):
    frame = pd.read_csv(path, index_col=0).iloc[:, :homes]
    starts = pd.to_datetime(frame.index, utc=True).as_unit("s").astype("int64").to_numpy(float)
    edges = np.append(starts, 2 * starts[-1] - starts[-2])
    return [Series(edges, frame[home].to_numpy(float)) for home in frame]


def pinball(actual, quantiles):
    """The mean pinball (quantile) loss."""
    error = actual[:, None] - quantiles
    return np.maximum(
        QUANTILE_LEVELS[:, None] * error, (QUANTILE_LEVELS[:, None] - 1) * error
    ).mean()


def score(kind, homes):
    """Each day is forecast at 23:00. "Same as yesterday" is given that last hour too."""
    start, end = homes[0].edges[[0, -1]]
    weather, last = Weather(clear_sky(SITE, start, end)), local(end - 1, TIMEZONE).date()
    days = [TimeGrid.for_day(last - timedelta(back), TIMEZONE, 30) for back in range(7, -1, -1)]
    measured = np.array([[home.over(day) for day in days] for home in homes])
    actual, yesterday = np.concatenate(measured[:, 1:]), np.concatenate(measured[:, :-1])
    forecasters = [forecaster(HISTORY, kind, home, weather, seed=0, home="") for home in homes]
    quantiles = np.array([f.forecast(d, d.start - 3600) for f in forecasters for d in days[1:]])
    low, median, high = quantiles.transpose(1, 0, 2)
    # At night a PV forecast of zero is always right, which would flatter the coverage.
    irradiance = np.tile([weather.clear_sky.over(day) for day in days[1:]], (len(homes), 1))
    counted = (irradiance > DAYLIGHT_W_M2) | (kind != "pv")
    return {
        "pinball": pinball(actual, quantiles),
        "pinball, yesterday": pinball(actual, yesterday[:, None]),
        "MAE": np.abs(actual - median).mean(),
        "MAE, yesterday": np.abs(actual - yesterday).mean(),
        "coverage": ((low <= actual) & (actual <= high))[counted].mean(),
        "energy": median.sum() / actual.sum(),
    }


def cpu_seconds(step_minutes, homes=5):
    """Load, PV and hot water of a generated home's day, with a full history and all weather."""
    day = TimeGrid.for_day(date(2026, 1, 15), TIMEZONE, step_minutes)
    generator = StreetGenerator(0, SITE, TIMEZONE, day.start - HISTORY_SECONDS, day.end)
    clear = clear_sky(SITE, generator.start, generator.end)
    clearness = np.random.default_rng(0).uniform(0.3, 1, len(clear.values))
    weather = Weather(
        clear,
        Series(clear.edges, 15 + 15 * clearness),
        Series(clear.edges, clearness * clear.values),
    )
    kinds = {"load": generator.load, "pv": generator.pv, "heat": generator.hot_water}
    forecasters = [
        forecaster(HISTORY, kind, profile(str(home)), weather, seed=0, home="")
        for home in range(homes)
        for kind, profile in kinds.items()
    ]
    started = time.process_time()
    for each in forecasters:
        each.forecast(day, day.start - 3600)
    return (time.process_time() - started) / homes


def load_statistics(homes, grid):
    kw = np.array([home.over(grid) for home in homes]).reshape(len(homes), -1, 48)
    low, median, high = np.quantile(24 * kw.mean(axis=(1, 2)), QUANTILE_LEVELS)
    return {
        "kWh a day, 10 %": low,
        "50 %": median,
        "90 %": high,
        "daily peak": np.median(kw.max(axis=2)),
        "base load": np.median(np.quantile(kw, 0.05, axis=2)),
        "coincidence": np.mean(kw.mean(axis=0).max(axis=1) / kw.max(axis=2).mean(axis=0)),
    }


def compare_with_generated(measured):
    """Load statistics of measured homes, and of as many generated for the same place and dates."""
    grid = TimeGrid(int(measured[0].edges[0]), 1800, len(measured[0].values), TIMEZONE)
    generator = StreetGenerator(0, SITE, TIMEZONE, grid.start, grid.end)
    ids = [f"h{number:03}" for number in range(len(measured))]
    with_water = [Sum((generator.load(home), generator.hot_water(home))) for home in ids]
    groups = {
        "measured": measured,
        "generated": [generator.load(home) for home in ids],
        "with hot water": with_water,
    }
    return pd.DataFrame({name: load_statistics(homes, grid) for name, homes in groups.items()}).T


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="the Ausgrid files")
    parser.add_argument("--homes", type=int, help="only the first so many")
    arguments = parser.parse_args()
    paths = {
        (season, kind): arguments.folder / f"{season}_{kind}.csv"
        for kind in ("load", "pv")
        for season in ("summer", "winter")
    }
    if missing := [str(path) for path in paths.values() if not path.is_file()]:
        parser.error(f"there is no {', '.join(missing)}")
    rows = {key: score(key[1], read(path, arguments.homes)) for key, path in paths.items()}
    table = pd.DataFrame(rows).T
    print(table.round(3).to_string())
    for season in ("summer", "winter"):
        compared = compare_with_generated(read(paths[season, "load"], arguments.homes))
        print(compared.rename_axis(columns=season).round(2).to_string())
    seconds = {minutes: cpu_seconds(minutes) for minutes in (60, 30, 15)}
    for minutes, taken in seconds.items():
        print(f"{minutes}-minute steps: {taken:.3f} s of CPU for a home's day")
    beats_yesterday = (table["pinball"] < table["pinball, yesterday"]).all()
    return 0 if beats_yesterday and max(seconds.values()) < MAX_CPU_SECONDS else 1


if __name__ == "__main__":
    sys.exit(main())
