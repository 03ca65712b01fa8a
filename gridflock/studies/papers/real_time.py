"""The real-time experiments of Rigo-Mariani and Debusschere (2024), all in its scenario S1."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from gridflock.agents.forecasting.methods import ForecastSettings
from gridflock.simulation.scenario import Scenario
from gridflock.studies import plots
from gridflock.studies.experiment import Experiment, Finding, StudySetup
from gridflock.studies.measures.rounds import simulated
from gridflock.studies.measures.variants import coordinate_first, vary
from gridflock.studies.papers.comparison import require_batteries
from gridflock.studies.trial import Trial

_ERROR = 0.3
_DEVIATION = ["deviation_kwh", "deviation_share"]


def _with_error(scenario: Scenario, error: float = _ERROR) -> Scenario:
    return vary(
        scenario,
        {
            "forecast": ForecastSettings(method="perturbed", error=error),
            "homes.load_forecast": None,
            "homes.pv_forecast": None,
            "coordinator.realtime": "coordinated",
        },
    )


def _seeds(setup: StudySetup) -> int:
    return setup.pick(3, 1)


def _seed_trials(setup: StudySetup, labels: dict[str, Any], scenario: Scenario) -> Iterator[Trial]:
    """One day of three homes is a small sample, so each case runs with several seeds."""
    for seed in range(scenario.seed, scenario.seed + _seeds(setup)):
        yield Trial(labels, simulated, vary(scenario, {"seed": seed}), realtime=True)


def _describe(setup: StudySetup) -> str:
    return "Three homes" + (f", as a mean over {_seeds(setup)} seeds" if _seeds(setup) > 1 else "")


def _means(runs: pd.DataFrame, by: list[str], figures: list[str]) -> pd.DataFrame:
    return runs.groupby(by, sort=False)[figures].mean().reset_index()


def coordinated_homes(setup: StudySetup, scenario: Scenario) -> Experiment:
    homes = len(scenario.homes)
    counts = sorted(setup.pick({0, homes // 2, homes}, {0, homes}))
    runs = yield [
        Trial(
            {"error": error, "coordinating": count},
            simulated,
            coordinate_first(_with_error(scenario, error), count),
            realtime=True,
        )
        for error in setup.pick((0.1, 0.5), (_ERROR,))
        for count in counts
    ]
    first, last = runs.iloc[-len(counts)], runs.iloc[-1]
    return Finding(
        "Homes that join, in real time",
        "The same homes as the day turns out, with forecasts that are off by the error shown.",
        f"At an error of {last.error:.0%}, flatness ends at {last.flatness_actual:,.0f} with all "
        f"homes coordinated, and at {first.flatness_actual:,.0f} with none.",
        runs[["error", "coordinating", "flatness", "flatness_actual", *_DEVIATION]],
        [
            plots.lines("Actual flatness", runs, "coordinating", "flatness_actual", "error"),
            plots.lines("Deviation", runs, "coordinating", "deviation_kwh", "error"),
        ],
    )


def forecast_error(setup: StudySetup, scenario: Scenario) -> Experiment:
    runs = yield [
        trial
        for error in setup.pick((0.0, 0.1, 0.2, _ERROR, 0.4, 0.5), (0.0, _ERROR))
        for weighting in ("total", "paper")
        for trial in _seed_trials(
            setup,
            {"error": error, "weighting": weighting},
            vary(_with_error(scenario, error), {"coordinator.weighting": weighting}),
        )
    ]
    figures = [*_DEVIATION, "deviation_mean_relative"]
    modes = {
        "No correction": ("total", "none"),
        "Individual": ("total", "individual"),
        "Coordinated, the paper's weighting": ("paper", "coordinated"),
        "Coordinated": ("total", "coordinated"),
    }
    long = pd.concat(
        runs[runs["weighting"] == weighting].assign(
            correction=name, **{figure: runs[f"{figure}_{mode}"] for figure in figures}
        )
        for name, (weighting, mode) in modes.items()
    )
    table = _means(long, ["correction", "error"], figures)
    kwh = table[table["error"] == _ERROR].set_index("correction")["deviation_kwh"]
    return Finding(
        "Forecast error",
        f"{_describe(setup)}. The mean relative deviation is the paper's equation 25, and "
        "counts only days whose commitment never comes within 0.01 kW of zero.",
        f"At an error of {_ERROR:.0%} the homes miss their commitment by "
        f"{kwh['No correction']:,.1f} kWh with no correction, "
        f"{kwh['Individual']:,.1f} each alone, and {kwh['Coordinated']:,.1f} together.",
        table,
        [
            plots.lines("Energy off the commitment", table, "error", "deviation_kwh", "correction"),
            plots.lines("As a share", table, "error", "deviation_share", "correction"),
        ],
    )


def battery_and_band(setup: StudySetup, scenario: Scenario) -> Experiment:
    require_batteries(scenario)
    runs = yield [
        trial
        for kwh in (2.0, 6.0)
        for band in setup.pick((0.1, 0.2, 0.3), (0.1, 0.3))
        for trial in _seed_trials(
            setup,
            {"capacity_kwh": kwh, "soc_band": band},
            vary(
                _with_error(scenario), {"homes.battery.capacity_kwh": kwh, "homes.soc_band": band}
            ),
        )
    ]
    table = _means(runs, ["capacity_kwh", "soc_band"], _DEVIATION)
    kwh = table.set_index(["capacity_kwh", "soc_band"])["deviation_kwh"].to_dict()
    return Finding(
        "Battery size and band",
        f"{_describe(setup)}, at an error of {_ERROR:.0%}. The band is how far real time may "
        "stray from the planned state of charge.",
        f"A 2 kWh battery with a 10% band leaves {kwh[2, 0.1]:,.1f} kWh of deviation. Three times "
        f"the battery leaves {kwh[6, 0.1]:,.1f}, and three times the band {kwh[2, 0.3]:,.1f}.",
        table,
        [
            plots.bars(
                "Energy off the commitment", table, "soc_band", _DEVIATION[0], "capacity_kwh"
            ),
            plots.bars("As a share", table, "soc_band", _DEVIATION[1], "capacity_kwh"),
        ],
    )


def reserve(setup: StudySetup, scenario: Scenario) -> Experiment:
    require_batteries(scenario)
    limit = min(b.soc_max - b.soc_min for h in scenario.homes for b in h.batteries.values()) / 2
    shares = [share for share in setup.pick((0.0, 0.1, 0.25), (0.0, 0.25)) if share <= limit]
    runs = yield [
        trial
        for band in (0.1, 0.3)
        for share in shares
        for trial in _seed_trials(
            setup,
            {"soc_band": band, "reserve": share},
            vary(_with_error(scenario), {"homes.battery.reserve": share, "homes.soc_band": band}),
        )
    ]
    table = _means(runs, ["soc_band", "reserve"], ["flatness", "flatness_actual", *_DEVIATION])
    first, last = table.iloc[-len(shares)], table.iloc[-1]
    return Finding(
        "A reserve for real time",
        f"{_describe(setup)}, at an error of {_ERROR:.0%}. The plan leaves this share of "
        "each battery free at both ends. The paper names this as future work.",
        f"With a {last.soc_band:.0%} band, a reserve of {last.reserve:.0%} takes the deviation "
        f"from {first.deviation_kwh:,.1f} to {last.deviation_kwh:,.1f} kWh, and the actual "
        f"flatness from {first.flatness_actual:,.1f} to {last.flatness_actual:,.1f}.",
        table,
        [
            plots.lines("Deviation", table, "reserve", "deviation_kwh", "soc_band"),
            plots.lines("Actual flatness", table, "reserve", "flatness_actual", "soc_band"),
        ],
    )
