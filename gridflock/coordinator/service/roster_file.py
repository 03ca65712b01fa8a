"""The roster, reloaded when its file changes."""

from collections.abc import Collection, Iterator
from datetime import date
from pathlib import Path

from gridflock.config.errors import InputError
from gridflock.config.explain import first_few
from gridflock.config.toml import load
from gridflock.protocol.roster import Roster
from gridflock.readers.live_profile import file_version

WARN_DAYS = 90


class RosterFile(Collection[str]):
    """The ids of the enrolled homes. Without a file it is empty, and no home is expected."""

    def __init__(self, path: Path | None) -> None:
        self._path, self._problem = path, ""
        self._version = file_version(path) if path else None
        self.roster = load(Roster, path) if path else Roster()

    def __iter__(self) -> Iterator[str]:
        return iter(self.roster.homes)

    def __len__(self) -> int:
        return len(self.roster.homes)

    def __contains__(self, home: object) -> bool:
        return home in self.roster.homes

    def refresh(self) -> None:
        if self._path and (version := file_version(self._path)) != self._version:
            self._version = version
            try:
                self.roster, self._problem = load(Roster, self._path), ""
            except InputError as error:
                self._problem = f"it keeps the last roster that it could read. {error}"

    def warnings(self, today: date) -> list[str]:
        """Warnings about a roster that cannot be read, and about certificates that expire soon."""
        warnings = [self._problem] if self._problem else []
        ends = sorted((day, party) for party, day in self.roster.expires.items())
        if due := [party for day, party in ends if (day - today).days <= WARN_DAYS]:
            remedy = "Set up a new deployment" if "authority" in due else "Run gridflock renew"
            warnings.append(
                f"its certificates run out from {ends[0][0]} on, for {first_few(due)}. {remedy}."
            )
        return warnings
