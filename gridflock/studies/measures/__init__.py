"""A measure is a function that a worker runs on a scenario. It returns JSON-ready figures."""

from typing import Any

Figures = dict[str, Any]
