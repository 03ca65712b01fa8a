"""One run of a study, and the key under which its figures are cached."""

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

_LIBRARIES = (
    "cvxpy",
    "highspy",
    "numpy",
    "osqp",
    "piqp",
    "pvlib",
    "pymoo",
    "rainflow",
    "scipy",
    "power-grid-model",
)


class Trial:
    """One call of `measure(scenario, **options)`. `labels` identify its row in a table."""

    def __init__(
        self,
        labels: dict[str, Any],
        measure: Callable[..., Figures],
        scenario: Scenario,
        **options: Any,
    ) -> None:
        self.labels, self.measure, self.scenario, self.options = labels, measure, scenario, options
        self.code_digest = code_digest()

    @cached_property
    def key(self) -> str:
        """A hash that changes with any setting, data file, source file or library version."""
        measure = f"{self.measure.__module__}.{self.measure.__qualname__}"
        parts = [self.code_digest, _library_versions(), measure, self.options, self.scenario]
        text = json.dumps(parts, default=_key_data, sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()


def run_trial(key: str, trial: Trial) -> tuple[str, str]:
    """Run a trial in a worker. Returns `key`, and the figures as JSON."""
    if trial.code_digest != code_digest():
        raise ChildProcessError(
            "A worker has another version of gridflock. Install the same one everywhere."
        )
    figures = trial.measure(trial.scenario, **trial.options)
    return key, json.dumps(figures, default=lambda array: array.tolist())


@cache
def code_digest() -> str:
    """A hash of the source that affects a run's figures, without the code that presents them."""
    studies = Path(__file__).parent
    package = studies.parent
    presentation = {studies, studies / "papers", package / "cli"}
    presentation |= {package / "report", package / "report" / "sections"}
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py"), key=Path.as_posix):
        if path.parent not in presentation:
            digest.update(path.read_text(encoding="utf-8").encode())
    return digest.hexdigest()


@cache
def _library_versions() -> list[str]:
    return [version(name) for name in _LIBRARIES]


def _key_data(value: Any) -> Any:
    if isinstance(value, BaseModel):
        # Whether a key was given can matter: a heater without a demand gets a generated one.
        return [type(value).__qualname__, dict(value), sorted(value.model_fields_set)]
    if isinstance(value, Path):
        pattern = "*".join(map(glob.escape, str(value).split("{id}")))
        if value.is_dir():
            pattern += "/*"
        files = sorted(path for path in map(Path, glob.glob(pattern)) if path.is_file())  # noqa: PTH207
        return [str(value), *([str(path), _file_digest(path, *_stat_key(path))] for path in files)]
    return repr(value)


def _stat_key(path: Path) -> tuple[int, int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


@cache
def _file_digest(path: Path, *stat_key: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
