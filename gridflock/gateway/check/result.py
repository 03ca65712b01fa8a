"""One line of a check's report."""

from typing import Literal, NamedTuple


class CheckResult(NamedTuple):
    """The outcome of one test, with its explanation."""

    grade: Literal["ok", "note", "FAIL"]
    subject: str
    text: str

    def __str__(self) -> str:
        return f"{self.grade:<5}{self.subject:<12}{self.text}"
