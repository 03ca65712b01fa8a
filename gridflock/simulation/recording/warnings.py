"""Warnings about a day's broken limits, each naming the home, the limit and the hours."""

from collections.abc import Iterator, Mapping

from gridflock.agents.settings import HomeSettings
from gridflock.series.time_grid import Array, TimeGrid
from gridflock.simulation.recording.community_day import CommunityDay
from gridflock.simulation.recording.tables import declared_columns

_TOLERANCE_KW = 1e-3


def of_day(
    day: CommunityDay, settings: Mapping[str, HomeSettings], actual: Mapping[str, dict[str, Array]]
) -> Iterator[str]:
    """The day's warnings. `actual` holds each home's columns of `actual.csv`."""
    if day.commitment is None:
        yield f"coordinator: it committed nothing on {day.grid.day}. Each home kept its own plan."
    elif late := [name for name, home in day.homes.items() if home.counted_since > day.grid.start]:
        yield (
            f"coordinator: {len(late)} of the homes, such as {late[0]}, were not counted from the "
            f"start of {day.grid.day}. A home follows its own plan until it is."
        )
    for name, home in day.homes.items():
        yield from (f"{name}: {warning}" for warning in home.plan.warnings)
    for name, columns in actual.items():
        for excess in _excesses(columns["grid_kw"], settings[name], day.control):
            yield f"{name}: in real time it passed {excess}."
        for key, column in declared_columns([settings[name]]).items():
            if column.warning and key in columns and (over := columns[key] > _TOLERANCE_KW).any():
                total, when = columns[key].sum(), day.control.describe(over)
                amounts = {"most": columns[key].max(), "energy": total * day.control.hours}
                text = column.warning.format(total=total, when=when, **amounts)
                yield f"{name}: in real time {text}"
    if actual:
        bounds = day.limits.transformer.over(day.control)
        excess_kw = bounds.excess_kw(day.totals_kw["actual"])
        for excess in bounds.breaches(excess_kw, day.control, _TOLERANCE_KW):
            yield f"coordinator: in real time the feeder passed the transformer's {excess}."
    yield from _feeder_breaches(day)


def _feeder_breaches(day: CommunityDay) -> Iterator[str]:
    if (feeder := day.limits.feeder) is None:
        return
    subjects = {}
    # The coordinator warns of a day-ahead plan itself, if it enforces the limits and has all of it.
    counted = all(home.counted_since <= day.grid.start for home in day.homes.values())
    if not (feeder.settings.enforce and day.commitment and counted):
        subjects[day.day_ahead_case] = "the day-ahead plan of all homes"
    if day.is_replanned:
        subjects["coordinated"] = "the plan in force"
    if "actual" in day.flows:
        subjects["actual"] = "the day as it happened"
    for case, subject in subjects.items():
        flow = day.flows[case]
        for breach in feeder.breaches(flow.grid_kw, flow.grid):
            yield f"coordinator: {subject} {breach}."


def _excesses(grid_kw: Array, limits: HomeSettings, grid: TimeGrid) -> Iterator[str]:
    for key, power_kw in (("import_limit_kw", grid_kw), ("export_limit_kw", -grid_kw)):
        excess_kw = power_kw - getattr(limits, key)
        if (over := excess_kw > _TOLERANCE_KW).any():
            amount = f"by up to {excess_kw.max():.3g} kW"
            yield f"{key} {getattr(limits, key):g} {amount} {grid.describe(over)}"
