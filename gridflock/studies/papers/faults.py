"""How much of coordination's gain survives network faults. No paper has these experiments."""

from collections.abc import Callable

from gridflock.simulation.faults.settings import FaultSettings
from gridflock.studies import plots
from gridflock.studies.experiment import Experiment, Finding, Inapplicable, StudySetup
from gridflock.studies.measures.rounds import simulated
from gridflock.studies.measures.variants import sample_homes, vary
from gridflock.studies.papers import SCENARIOS
from gridflock.studies.trial import Trial

SCENARIO = SCENARIOS / "faults.toml"


def experiments(setup: StudySetup) -> dict[str, Experiment]:
    return {
        "message_loss": _gain_kept(
            setup,
            "Message loss",
            "Each message is lost with this chance, in each direction.",
            "loss",
            setup.pick((0.0, 0.1, 0.2, 0.4, 0.6, 0.8), (0.0, 0.2, 0.6)),
            lambda share: FaultSettings(loss=share),
        ),
        "homes_offline": _gain_kept(
            setup,
            "Homes offline",
            "These homes are cut off from before the planning to the end.",
            "offline",
            setup.pick((0.0, 0.1, 0.25, 0.5, 0.75, 1.0), (0.0, 0.5, 1.0)),
            lambda share: FaultSettings.model_validate(
                {"outages": [{"share": share, "from": "round 0"}]}
            ),
        ),
    }


def _gain_kept(
    setup: StudySetup,
    title: str,
    method: str,
    cause: str,
    shares: tuple[float, ...],
    faults: Callable[[float], FaultSettings],
) -> Experiment:
    scenario = vary(sample_homes(setup.scenario, 6), {"days": 1}) if setup.quick else setup.scenario
    if not any(home.coordinated for home in scenario.homes):
        raise Inapplicable("No home is coordinated.")
    if scenario.coordinator.objective == "limits":
        raise Inapplicable('The objective "limits" has no gain to measure.')
    seeds = range(scenario.seed, scenario.seed + setup.pick(3, 1))
    runs = yield [
        Trial(
            {cause: share, "seed": seed},
            simulated,
            vary(scenario, {"seed": seed, "faults": faults(share) if share else FaultSettings()}),
            realtime=seed == scenario.seed,
        )
        for share in shares
        for seed in seeds
    ]
    figure = "market_cost" if "market_cost" in runs else "flatness"
    fault_free = runs[runs[cause] == 0].set_index("seed")
    alone, best = (runs["seed"].map(fault_free[column]) for column in (f"{figure}_alone", figure))
    gain = (alone - best).where(alone - best > 1e-6 * alone.abs().clip(lower=1))
    cases = runs.assign(gain_kept=(alone - runs[figure]) / gain).groupby(cause)
    table = cases[["gain_kept", figure, "rounds", "deviation_kwh"]].mean()
    table.insert(1, "least_gain_kept", cases["gain_kept"].min())
    kept = [f"{kept:z.0%} at {share:.0%}" for share, kept in table["gain_kept"].dropna().items()]
    table = table.reset_index()
    return Finding(
        title,
        f"{method} The gain is that of the plan over each home alone. {len(scenario.homes)} homes"
        + (
            f", as a mean over {len(seeds)} seeds; real time runs on the first."
            if len(seeds) > 1
            else "."
        ),
        f"Gain kept: {', '.join(kept[1:])}." if kept else "Coordination gains nothing here.",
        table,
        [
            plots.lines("Gain kept by the plan", table, cause, "gain_kept"),
            plots.lines("Deviation in real time", table, cause, "deviation_kwh"),
        ],
        # The runs with faults would only warn about the injected faults.
        [warning for warnings in fault_free["warnings"] for warning in warnings],
    )
