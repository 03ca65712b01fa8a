"""Keeps released module paths and names working, each with a DeprecationWarning.

`gridflock._renamed` has the whole list, and this import hook applies it:

- A module path that is gone imports as an `_AliasModule`, which forwards to the new module.
- A module that kept its path gets a `__getattr__` for its old names.
- A class gets an `_AliasMember` for each of its old method and attribute names.
- A function accepts the old names of its keyword-only and its public arguments.
"""

import sys
import warnings
from collections.abc import Callable, Sequence
from functools import partial, wraps
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

from gridflock._renamed import RENAMED

_ROOT = "gridflock."
_Patch = Callable[[ModuleType], None]


def keep_old_names() -> None:
    """Install the import hook."""
    sys.meta_path.insert(0, _Finder())


def locate(old_module: str, old_name: str) -> tuple[str, str]:
    """The module and the name that a released top-level name has now. Paths omit "gridflock."."""
    new_module, names = RENAMED[old_module]
    other_module, _, new_name = names.get(old_name, old_name).rpartition(":")
    return other_module or new_module, new_name


def _warn(old: str, new: str) -> None:
    # Level 3 is the user's line: Python does not count the frames of its import system.
    warnings.warn(f"gridflock: {old} is deprecated. Use {new}.", DeprecationWarning, stacklevel=3)


class _Finder:
    def __init__(self) -> None:
        self._patches: dict[str, list[_Patch]] = {}
        """By current module: what to add to its classes and functions."""
        for old_module, (_, names) in RENAMED.items():
            for old, new in names.items():
                if not old.isidentifier():
                    module, patch = _patch_for(old_module, old, new)
                    self._patches.setdefault(module, []).append(patch)

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        short = name.removeprefix(_ROOT)
        if short == name or not (short in RENAMED or short in self._patches):
            return None
        if short in RENAMED and RENAMED[short][0] != short:
            is_package = any(old.startswith(f"{short}.") for old in RENAMED)
            loader: Any = _AliasLoader()
            return ModuleSpec(name, loader, is_package=is_package)
        if spec := PathFinder.find_spec(name, path, target):
            loader = _AddingOldNames(spec.loader, self._patches.get(short, []))
            spec.loader = loader
        return spec


class _AliasLoader:
    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _AliasModule(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        _warn(module.__name__, _ROOT + RENAMED[module.__name__.removeprefix(_ROOT)][0])


class _AliasModule(ModuleType):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.__originals__: dict[str, Any] = {}

    def __getattr__(self, name: str) -> Any:
        short = self.__name__.removeprefix(_ROOT)
        if name == "__all__":
            return [each for each in dir(self) if not each.startswith("_")]
        if not name.startswith("__"):
            if f"{short}.{name}" in RENAMED:
                return import_module(f"{self.__name__}.{name}")
            module, new_name = locate(short, name)
            if hasattr(current := import_module(_ROOT + module), new_name):
                if name in RENAMED[short][1]:
                    _warn(f"{self.__name__}.{name}", f"{_ROOT}{module}.{new_name}")
                return getattr(current, new_name)
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        """A constant that is set through the old path must reach the code that reads it."""
        if name.startswith("__") or isinstance(value, _AliasModule):
            super().__setattr__(name, value)
        else:
            module, new_name = locate(self.__name__.removeprefix(_ROOT), name)
            current = import_module(_ROOT + module)
            self.__originals__.setdefault(name, getattr(current, new_name, None))
            setattr(current, new_name, value)

    def __delattr__(self, name: str) -> None:
        """Undoes `__setattr__`. That is how `unittest.mock` and pytest end a patch."""
        if name in self.__originals__:
            setattr(self, name, self.__originals__[name])
        else:
            super().__delattr__(name)

    def __dir__(self) -> list[str]:
        new_module, names = RENAMED[self.__name__.removeprefix(_ROOT)]
        kept = set(dir(import_module(_ROOT + new_module))) - set(names.values())
        return sorted(kept | {name for name in names if name.isidentifier()})


class _AddingOldNames:
    """Wraps the loader of a real module, and adds the old names once the module has run."""

    def __init__(self, loader: Any, patches: list[_Patch]) -> None:
        self._loader, self._patches = loader, patches

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        for patch in self._patches:
            patch(module)
        if (short := module.__name__.removeprefix(_ROOT)) in RENAMED:
            module.__getattr__ = partial(_get_old_name, short)


def _get_old_name(old_module: str, name: str) -> Any:
    if name not in RENAMED[old_module][1]:
        raise AttributeError(f"module {_ROOT + old_module!r} has no attribute {name!r}")
    module, new_name = locate(old_module, name)
    _warn(f"{_ROOT}{old_module}.{name}", f"{_ROOT}{module}.{new_name}")
    return getattr(import_module(_ROOT + module), new_name)


def _patch_for(old_module: str, old: str, new: str) -> tuple[str, _Patch]:
    """For the row of a member or a keyword: the module that it belongs in, and what to do there."""
    path, _, keyword = old.removesuffix(")").partition("(")
    top, _, member = path.partition(".")
    module, new_top = locate(old_module, top)
    if not keyword:
        return module, partial(_add_member, new_top, member, new)
    new_path = [new_top, RENAMED[old_module][1].get(path, member)] if member else [new_top]
    return module, partial(_add_keyword, new_path, keyword, new)


def _add_member(class_name: str, old: str, new: str, module: ModuleType) -> None:
    setattr(getattr(module, class_name), old, _AliasMember(class_name, old, new))


def _add_keyword(path: list[str], old: str, new: str, module: ModuleType) -> None:
    owner = getattr(module, path[0]) if len(path) > 1 else module
    function = getattr(owner, path[-1])

    @wraps(function)
    def accepting_old_keyword(*arguments: Any, **keywords: Any) -> Any:
        if old in keywords:
            _warn(f"{function.__qualname__}({old}=...)", new)
            keywords[new] = keywords.pop(old)
        return function(*arguments, **keywords)

    setattr(owner, path[-1], accepting_old_keyword)


class _AliasMember:
    def __init__(self, class_name: str, old: str, new: str) -> None:
        self._new, self._names = new, (f"{class_name}.{old}", f"{class_name}.{new}")

    def __get__(self, instance: object, owner: type) -> Any:
        value = getattr(owner if instance is None else instance, self._new)
        _warn(*self._names)
        return value

    def __set__(self, instance: object, value: Any) -> None:
        _warn(*self._names)
        setattr(instance, self._new, value)
