"""One line of the benchmark's table."""

from collections.abc import Iterable
from typing import NamedTuple


class Row(NamedTuple):
    """The cells of one line: the job, our result, the baseline, and whether the target is met."""

    job: str
    ours: str
    baseline: str
    ratio: str
    target: str
    met: bool


def print_table(rows: Iterable[Row]) -> None:
    """Print each row as soon as it is measured."""
    print("| work | gridflock | beside | ratio | target | met |" + "\n" + "| --- " * 6 + "|")
    for *cells, met in rows:
        print("|", " | ".join([*cells, "yes" if met else "**no**"]), "|", flush=True)
