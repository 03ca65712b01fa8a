"""Installs another tool from PyPI on first use, and calls its driver in a subprocess."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gridflock.agents.planning.problem import Problem

HOMES = Path(__file__).with_name("homes.toml")


@dataclass(frozen=True)
class Peer:
    """A tool to compare with, and the pinned packages that it needs."""

    name: str
    requirements: tuple[str, ...]

    @contextmanager
    def driver(self) -> Iterator[Callable[..., Any]]:
        """Yields a function that calls the driver's `answer` with keyword arguments."""
        command = [self._python(), "-I", Path(__file__).with_name("serve.py"), self.name]
        pipe = subprocess.PIPE
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as process:

            def call_driver(**arguments: Any) -> Any:
                print(json.dumps(arguments), file=process.stdin, flush=True)
                if not (line := process.stdout.readline()):
                    raise RuntimeError(f"The driver of {self.name} stopped. Its error is above.")
                return json.loads(line)

            yield call_driver

    def _python(self) -> Path:
        cache = Path(os.environ.get("GRIDFLOCK_PEERS", "~/.cache/gridflock/peers")).expanduser()
        folder = cache / self.name
        python, installed = folder / "bin" / "python", folder / "requirements.txt"
        wanted = "\n".join(self.requirements)
        if not installed.exists() or installed.read_text() != wanted:
            print(f"Installing {', '.join(self.requirements)} into {folder}", file=sys.stderr)
            subprocess.run([sys.executable, "-m", "venv", folder], check=True)
            install = [python, "-m", "pip", "install", "--quiet", *self.requirements]
            subprocess.run(install, check=True, stdout=sys.stderr)
            installed.write_text(wanted)
        return python


def problem_as_json(problem: Problem) -> dict[str, Any]:
    """A battery home's day as JSON, for a driver."""
    [given], battery = problem.scenarios, problem.home.battery
    return {
        "step_seconds": problem.grid.step_seconds,
        "load_kw": given["load"].tolist(),
        "pv_kw": given["pv"].tolist(),
        "buy": problem.tariff.buy.tolist(),
        "sell": problem.tariff.sell.tolist(),
        "battery": battery.model_dump(
            include={"capacity_kwh", "power_kw", "efficiency", "soc_min", "soc_max", "soc_start"}
        ),
    }
