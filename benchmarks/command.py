"""Runs `gridflock simulate` as a user would, and measures all its processes together."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil


class Cost(NamedTuple):
    """The time and memory that one run took, and its summary."""

    seconds: float
    cpu_seconds: float
    mib: float
    """The peak of the summed proportional set size."""
    summary: dict[str, Any]


def simulate(
    *arguments: str, changes: dict[str, object] | None = None, sample_seconds: float = 1
) -> Cost:
    """Samples memory every `sample_seconds`. With 100 processes a sample takes half a second."""
    settings = [f"--set={key}={value}" for key, value in (changes or {}).items()]
    with tempfile.TemporaryDirectory() as out, tempfile.TemporaryFile() as errors:
        command = [sys.executable, "-m", "gridflock", "simulate", *arguments, *settings]
        started, cpu_before, peak = time.perf_counter(), _cpu_of_children(), 0
        run = psutil.Popen([*command, "--out", out], stdout=subprocess.DEVNULL, stderr=errors)
        while run.returncode is None:
            with suppress(psutil.TimeoutExpired):
                run.wait(sample_seconds)
            with suppress(psutil.Error):
                processes = [run, *run.children(recursive=True)]
                peak = max(peak, sum(process.memory_full_info().pss for process in processes))
        seconds = time.perf_counter() - started
        if run.returncode:
            errors.seek(0)
            raise RuntimeError(errors.read().decode())
        summary = json.loads(Path(out, "summary.json").read_bytes())
    return Cost(seconds, _cpu_of_children() - cpu_before, peak / 2**20, summary)


def _cpu_of_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
