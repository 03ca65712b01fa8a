"""Settings of the interpreter and the operating system that a large run needs."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
"""There are many processes, each with small solves, so more threads would only slow them."""
_OBJECTS_PER_COLLECTION = 50_000


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def raise_open_file_limit() -> None:
    """Each home takes a few descriptors, and the usual soft limit is 1,024 or less."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        with suppress(ValueError, OSError):
            ceiling = 65536 if hard == resource.RLIM_INFINITY else hard
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(ceiling, 65536)), hard))


@contextmanager
def batch_scheduling() -> Iterator[None]:
    """Let each process started from here finish its turn before the one that it wakes runs.

    By default a wake-up preempts, and with 100 processes on few cores that empties the caches.
    """
    with ExitStack() as stack:
        if sys.platform == "linux" and os.sched_getscheduler(0) == os.SCHED_OTHER:
            with suppress(OSError):
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
                stack.callback(os.sched_setscheduler, 0, os.SCHED_OTHER, os.sched_param(0))
        yield


@contextmanager
def rare_garbage_collection() -> Iterator[None]:
    """Collect seldom enough that a step's messages are freed before the collector sees them.

    By default, the messages of a thousand homes live long enough to reach the oldest generation.
    Then every few steps a full collection scans all the homes, and stalls the step.
    """
    threshold, *older = gc.get_threshold()
    gc.set_threshold(threshold and max(threshold, _OBJECTS_PER_COLLECTION), *older)
    try:
        yield
    finally:
        gc.set_threshold(threshold, *older)
