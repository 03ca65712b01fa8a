"""The one error that means the user's input is wrong."""


class InputError(ValueError):
    """Bad input. Each problem is a sentence that names the file, the key or row, and the remedy."""

    def __init__(self, *problems: str) -> None:
        self.problems = tuple(dict.fromkeys(problems))
        super().__init__(*self.problems)

    def __str__(self) -> str:
        return "\n".join(self.problems)
