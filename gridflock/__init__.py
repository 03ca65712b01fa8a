"""Gets a neighbourhood's home batteries to work together.

The public API is the names in `__all__`, here and in two more modules:

- `gridflock.device`, for writing a device;
- `gridflock.reference`, for the central model and the papers' solvers.

Each name here is imported on first use, so that an agent does not load the simulator.
"""

from typing import TYPE_CHECKING

from gridflock._import_hook import keep_old_names
from gridflock._lazy import lazy_getattr

__all__ = ["InputError", "Results", "Scenario", "simulate"]

keep_old_names()

if TYPE_CHECKING:
    from gridflock.config.errors import InputError
    from gridflock.results.reader import Results
    from gridflock.simulation.scenario import Scenario
    from gridflock.simulation.simulate import simulate
else:
    __getattr__ = lazy_getattr(
        __name__,
        {
            "InputError": "gridflock.config.errors",
            "Results": "gridflock.results.reader",
            "Scenario": "gridflock.simulation.scenario",
            "simulate": "gridflock.simulation.simulate",
        },
    )


def __dir__() -> list[str]:
    return __all__
