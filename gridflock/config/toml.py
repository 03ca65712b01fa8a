"""Reading a settings file, with every mistake reported at once."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from gridflock.config.errors import InputError
from gridflock.config.explain import explain
from gridflock.config.text import decode

MAX_BYTES = 16 * 2**20

Model = TypeVar("Model", bound=BaseModel)


def load(model: type[Model], path: Path) -> Model:
    """Read and validate a TOML file. Raises InputError with every mistake in it."""
    return validate(model, read_tables(path), path)


def read_tables(path: Path) -> dict[str, Any]:
    """A TOML file's tables, not yet checked."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: a settings file may hold at most {MAX_BYTES // 2**20} MiB.")
    try:
        return tomllib.loads(decode(data).replace("\r\n", "\n").replace("\r", "\n"))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = " Write paths with / or in single quotes." if "\\" in decode(data) else ""
        raise InputError(f"{path}: this is not valid TOML: {error}.{hint}") from None


def validate(model: type[Model], tables: Mapping[str, Any], path: Path) -> Model:
    """Check tables that came from `path`; the paths in them are relative to its folder."""
    try:
        return model.model_validate(tables, context={"folder": path.parent})
    except ValidationError as error:
        raise InputError(*(f"{path.name}: {text}" for text in explain(error, model))) from None
