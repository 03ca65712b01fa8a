"""One line of the benchmark's table."""

from typing import NamedTuple


class Row(NamedTuple):
    """The cells of one line: the job, our result, the baseline, and whether the target is met."""

    job: str
    ours: str
    baseline: str
    ratio: str
    target: str
    met: bool
