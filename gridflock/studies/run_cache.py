"""The figures of every finished run, kept in the output folder so that a study can resume."""

import json
import sqlite3
from collections.abc import Iterable
from pathlib import Path

from gridflock.config.errors import InputError
from gridflock.studies.measures import Figures

FORMAT = 1
FILE_NAME = "runs.sqlite"


class RunCache:
    """An SQLite table of figures by `Trial.key`."""

    def __init__(self, out: Path, outputs: Iterable[str]) -> None:
        """Refuses a folder that has any of the files `outputs` but no cache, to keep them safe."""
        path = out / FILE_NAME
        try:
            foreign = [name for name in outputs if (out / name).exists() and not path.exists()]
            if foreign:
                raise InputError(
                    f"{out / foreign[0]} is not a study's, and would be lost. Choose another --out."
                )
            out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{out}: {error.strerror}. Choose another folder for --out.") from None
        try:
            self._open(path)
        except sqlite3.Error as error:
            raise InputError(f"{path}: {error}. Remove it, or choose another --out.") from None

    def _open(self, path: Path) -> None:
        self._database = sqlite3.connect(path, timeout=60, isolation_level=None)
        try:
            [(found,)] = self._database.execute("PRAGMA user_version")
            if not self._database.execute("SELECT 1 FROM sqlite_master").fetchall():
                self._database.executescript(
                    "BEGIN; CREATE TABLE IF NOT EXISTS runs (key TEXT PRIMARY KEY, figures TEXT);"
                    f"PRAGMA user_version = {FORMAT}; COMMIT;"
                )
            elif found != FORMAT:
                raise sqlite3.DataError(f"it has format {found}, and this version reads {FORMAT}")
        except sqlite3.Error:
            self.close()
            raise

    def __contains__(self, key: str) -> bool:
        return bool(self._database.execute("SELECT 1 FROM runs WHERE key = ?", [key]).fetchall())

    def __getitem__(self, key: str) -> Figures:
        [(text,)] = self._database.execute("SELECT figures FROM runs WHERE key = ?", [key])
        return dict(json.loads(text))

    def add(self, key: str, figures_json: str) -> None:
        self._database.execute("INSERT OR REPLACE INTO runs VALUES (?, ?)", [key, figures_json])

    def close(self) -> None:
        self._database.close()
