"""What a worker can do with a scenario. Each measure returns figures that JSON can hold."""

from typing import Any

Figures = dict[str, Any]
