"""Collects the problems and warnings about a feeder's file."""

from collections.abc import Iterable
from pathlib import Path

from gridflock.config.errors import InputError
from gridflock.config.explain import suggestion

_SHOWN = 20


class Findings:
    """Problems, which are raised together, and warnings. Each begins with the feeder's path."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._problems: dict[str, None] = {}
        self.warnings: list[str] = []

    def problem(self, text: str) -> None:
        self._problems[f"{self._path}: {text}"] = None

    def warn(self, text: str) -> None:
        self.warnings.append(f"{self._path.name}: {text}")

    def refusal(self, text: str) -> InputError:
        """The error for a problem that ends the reading at once."""
        self.problem(text)
        return self._error()

    def raise_problems(self) -> None:
        if self._problems:
            raise self._error()

    def suggestion(self, word: str, known: Iterable[str]) -> str:
        """A search is slow among many names, so none is made for a problem that is not shown."""
        return suggestion(word, known) if len(self._problems) < _SHOWN else ""

    def _error(self) -> InputError:
        shown = list(self._problems)
        if len(shown) > _SHOWN + 1:
            shown[_SHOWN:] = [f"{self._path}: there are {len(shown) - _SHOWN:,} more problems."]
        return InputError(*shown)
