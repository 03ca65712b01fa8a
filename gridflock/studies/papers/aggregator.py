"""What the stochastic and the robust study share: their homes, and their market."""

from gridflock.agents.forecasting.methods import ForecastSettings
from gridflock.simulation.scenario import Scenario
from gridflock.studies.experiment import StudySetup
from gridflock.studies.measures.variants import freeze_forecasts, sample_homes, vary
from gridflock.studies.papers import SCENARIOS

SCENARIO = SCENARIOS / "aggregator.toml"


def market_days(setup: StudySetup, *, quick_homes: int) -> list[Scenario]:
    """A scenario for each day, with a deterministic market bid and uncertain forecasts."""
    scenario = setup.scenario
    if setup.quick:
        scenario = vary(sample_homes(scenario, quick_homes), {"days": 1})
    if scenario.market is None:
        scenario = vary(scenario, {"market": Scenario.load(SCENARIO).market})
        setup.notes.append("The scenario has no [market], so the study's own prices stand in.")
    given = (home.load_forecast or home.pv_forecast for home in scenario.homes)
    if scenario.forecast.method == "perfect" and not any(given):
        scenario = vary(scenario, {"forecast": ForecastSettings(method="perturbed")})
        setup.notes.append("Perfect forecasts leave nothing to hedge, so these are perturbed.")
    bidding = {"coordinator.objective": "market", "market.strategy": "deterministic"}
    return freeze_forecasts(vary(scenario, bidding))


def scope(days: list[Scenario]) -> str:
    """The number of homes and days, as text for a finding."""
    homes = f"{len(days[0].homes)} homes"
    return f"{homes}, as a mean over {len(days)} days" if len(days) > 1 else f"{homes}, one day"
