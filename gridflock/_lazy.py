"""Lets a public module import each of its names on first use."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any


def lazy_getattr(module: str, sources: Mapping[str, str]) -> Callable[[str], Any]:
    """A `__getattr__` for `module`. `sources` gives the module that defines each name."""

    def find(name: str) -> Any:
        if name not in sources:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return getattr(import_module(sources[name]), name)

    return find
