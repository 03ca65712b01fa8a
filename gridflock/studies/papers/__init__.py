"""A module for each study, with its `SCENARIO` and its `experiments(setup)`."""

from pathlib import Path

SCENARIOS = Path(__file__).parents[1] / "scenarios"
