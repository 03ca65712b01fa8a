"""The roster, reloaded when its file changes."""

from collections.abc import Collection, Iterator
from datetime import date
from pathlib import Path

from gridflock.config.errors import InputError
from gridflock.config.explain import first_few
from gridflock.config.toml import load
from gridflock.protocol.roster import Roster

WARN_DAYS = 90


class RosterFile(Collection[str]):
    """The ids of the enrolled homes. Without a file it is empty, and no home is expected."""

    def __init__(self, path: Path | None) -> None:
        self._path, self._problem = path, ""
        self._signature = self._file_signature()
        self.roster = load(Roster, path) if path else Roster()

    def __iter__(self) -> Iterator[str]:
        return iter(self.roster.homes)

    def __len__(self) -> int:
        return len(self.roster.homes)

    def __contains__(self, home: object) -> bool:
        return home in self.roster.homes

    def refresh(self) -> None:
        if self._path and (signature := self._file_signature()) != self._signature:
            self._signature = signature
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

    def _file_signature(self) -> tuple[int, int, int] | None:
        try:
            found = self._path.stat() if self._path else None
        except OSError:
            return None
        return None if found is None else (found.st_ino, found.st_mtime_ns, found.st_size)
