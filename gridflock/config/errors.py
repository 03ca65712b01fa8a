"""The exception for mistakes in the user's input."""


class InputError(ValueError):
    """A mistake in the user's input, such as a settings file or a data file.

    It is a `ValueError`, whose message has one line for each problem.

    Parameters
    ----------
    *problems : str
        One sentence for each mistake, which names the file, the key or row, and the remedy.

    Attributes
    ----------
    problems : tuple of str
        The problems in order, without duplicates.
    """

    def __init__(self, *problems: str) -> None:
        self.problems = tuple(dict.fromkeys(problems))
        super().__init__(*self.problems)

    def __str__(self) -> str:
        return "\n".join(self.problems)
