"""Gets a neighbourhood's home batteries to work together.

The names in `__all__` are the whole public API. They load on first use, so an agent stays small.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gridflock.config.errors import InputError
    from gridflock.results.reader import Results
    from gridflock.simulation.scenario import Scenario
    from gridflock.simulation.simulate import simulate

__all__ = ["InputError", "Results", "Scenario", "simulate"]

_MODULES = {
    "InputError": "config.errors",
    "Results": "results.reader",
    "Scenario": "simulation.scenario",
    "simulate": "simulation.simulate",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'gridflock' has no attribute {name!r}")
    return getattr(import_module(f"gridflock.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
