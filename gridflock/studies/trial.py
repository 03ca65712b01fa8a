"""One run of a study, and the key under which its figures are recorded."""

import glob
import hashlib
import json
from collections.abc import Callable
from functools import cache, cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from gridflock.simulation.scenario import Scenario
from gridflock.studies.measures import Figures

_LIBRARIES = "cvxpy", "highspy", "numpy", "osqp", "piqp", "pvlib", "pymoo", "rainflow", "scipy"


class Trial:
    """`measure(scenario, **options)`. The `labels` say which row of a table it fills."""

    def __init__(
        self,
        labels: dict[str, Any],
        measure: Callable[..., Figures],
        scenario: Scenario,
        **options: Any,
    ) -> None:
        self.labels, self.measure, self.scenario, self.options = labels, measure, scenario, options
        self.code = code_digest()

    @cached_property
    def key(self) -> str:
        """Changes with any setting, any byte of a data file, the code and its libraries."""
        measure = f"{self.measure.__module__}.{self.measure.__qualname__}"
        parts = [self.code, _library_versions(), measure, self.options, self.scenario]
        text = json.dumps(parts, default=_identity, sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()


def run_trial(key: str, trial: Trial) -> tuple[str, str]:
    """In a worker. Gives the key back, with the figures as JSON."""
    if trial.code != code_digest():
        raise ChildProcessError(
            "A worker has another version of gridflock. Install the same one everywhere."
        )
    figures = trial.measure(trial.scenario, **trial.options)
    return key, json.dumps(figures, default=lambda array: array.tolist())


@cache
def code_digest() -> str:
    """Of all the source that bears on a run's figures, but not on how they are shown."""
    studies = Path(__file__).parent
    package = studies.parent
    showing = {studies, studies / "papers", package / "cli"}
    showing |= {package / "report", package / "report" / "sections"}
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py"), key=Path.as_posix):
        if path.parent not in showing:
            digest.update(path.read_text(encoding="utf-8").encode())
    return digest.hexdigest()


@cache
def _library_versions() -> list[str]:
    return [version(name) for name in _LIBRARIES]


def _identity(value: Any) -> Any:
    if isinstance(value, BaseModel):
        # Whether a key was given can matter: a heater without a demand gets a generated one.
        return [type(value).__qualname__, dict(value), sorted(value.model_fields_set)]
    if isinstance(value, Path):
        pattern = "*".join(map(glob.escape, str(value).split("{id}")))
        files = sorted(path for path in map(Path, glob.glob(pattern)) if path.is_file())  # noqa: PTH207
        return [str(value), *([str(path), _content(path, *_stamp(path))] for path in files)]
    return repr(value)


def _stamp(path: Path) -> tuple[int, int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


@cache
def _content(path: Path, *stamp: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
