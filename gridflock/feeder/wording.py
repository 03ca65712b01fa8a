"""Lists of names for the messages about a feeder."""

from collections.abc import Iterable

_SHOWN = 8


def listing(names: Iterable[str]) -> str:
    """Such as "a, b and c". A long list ends with the number of names left out."""
    shown = list(names)
    if len(shown) > _SHOWN + 1:
        shown[_SHOWN:] = [f"{len(shown) - _SHOWN:,} more"]
    return f"{', '.join(shown[:-1])} and {shown[-1]}" if len(shown) > 1 else "".join(shown)


def named(singular: str, plural: str, names: Iterable[str]) -> str:
    """Such as "bus 7" or "buses 7 and 8"."""
    names = list(names)
    return f"{singular if len(names) == 1 else plural} {listing(names)}"
