"""More homes and more days, on the memory transport, with every result file written.

Time is the CPU time of all processes. The homes are those of the example `s2`, as it stands.
"""

from itertools import pairwise

from benchmarks.command import Cost, simulate
from benchmarks.row import Row


def _run(changes: dict[str, object]) -> Cost:
    return simulate("s2", "--transport", "memory", changes=changes)


def more_homes() -> Row:
    runs = [_run({"homes.count": homes}) for homes in (100, 1000, 10_000)]
    time_ratios = [more.cpu_seconds / less.cpu_seconds for less, more in pairwise(runs)]
    mib_ratios = [more.mib / less.mib for less, more in pairwise(runs)]
    rounds = [run.summary["rounds"][0] for run in runs]
    return Row(
        "100, 1,000 and 10,000 homes",
        "; ".join(f"{run.cpu_seconds:,.0f} s, {run.mib:,.0f} MiB" for run in runs),
        "each other",
        "time {:.1f} and {:.1f}; memory {:.1f} and {:.1f}; rounds {}, {} and {}".format(
            *time_ratios, *mib_ratios, *rounds
        ),
        "at most 12, and 2 more rounds",
        max(time_ratios + mib_ratios) <= 12
        and all(more <= less + 2 for less, more in pairwise(rounds)),
    )


def a_year() -> Row:
    day, month, year = (_run({"days": days}) for days in (1, 30, 365))
    # One day is mostly start-up, so the cost of a further day is what must stay level.
    early = (month.cpu_seconds - day.cpu_seconds) / 29
    late = (year.cpu_seconds - month.cpu_seconds) / 335
    return Row(
        "A year of 100 homes",
        f"{year.cpu_seconds:,.0f} s, {year.mib:,.0f} MiB; {late:.1f} s a further day",
        f"one day: {day.cpu_seconds:.0f} s, {day.mib:,.0f} MiB; {early:.1f} s a further day in "
        "the first month",
        f"time a day {late / early:.2f}; memory {year.mib / day.mib:.2f}",
        "linear and flat: both at most 1.25",
        late <= 1.25 * early and year.mib <= 1.25 * day.mib,
    )
