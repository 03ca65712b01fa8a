"""Gives each home one of the feeder's connections."""

from collections import defaultdict
from collections.abc import Mapping

from gridflock.config.errors import InputError
from gridflock.config.explain import suggestion
from gridflock.feeder.network import Feeder
from gridflock.feeder.wording import listing


def assign_connections(feeder: Feeder, wanted: Mapping[str, str | None]) -> dict[str, str]:
    """Each home's connection by name. None takes the file's next load that no home names."""
    known = dict.fromkeys(connection.name for connection in feeder.connections)
    homes_at = defaultdict(list)
    for home, name in wanted.items():
        if name is not None:
            homes_at[name].append(home)

    problems = []
    for name, homes in homes_at.items():
        if name not in known:
            hint = suggestion(name, known) or f" It has {listing(known)}."
            problems.append(
                f"The feeder has no connection {name!r}, which is given for {listing(homes)}.{hint}"
            )
        elif len(homes) > 1:
            problems.append(
                f"The connection {name!r} is given for {listing(homes)}. Give each home its own."
            )
    free = [name for name in known if name not in homes_at]
    waiting = [home for home, name in wanted.items() if name is None]
    if len(waiting) > len(free):
        problems.append(
            f"The feeder has too few connections: {len(known):,} for {len(wanted):,} homes. None "
            f"is left for {listing(waiting[len(free) :])}. Add loads to the feeder's file, or "
            "use fewer homes."
        )
    if problems:
        raise InputError(*problems)
    remaining = iter(free)
    return {home: next(remaining) if name is None else name for home, name in wanted.items()}
