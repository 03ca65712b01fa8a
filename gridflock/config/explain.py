"""Pydantic's errors as sentences that say what is wrong, where, and what to do."""

import difflib
import json
import typing
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

_EXPECTED = {
    "bool": "true or false",
    "date": "a date like 2026-06-21",
    "dict": "a table",
    "finite": "a finite number",
    "float": "a number, without quotes",
    "int": "a whole number, without quotes",
    "list": "a list",
    "model": "a table",
    "path": "a path in quotes",
    "string": "text in quotes",
    "tuple": "a list (for tables, write the heading in double brackets)",
}
_MAX_NAMED = 5
_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}


def suggestion(word: str, known: Iterable[str]) -> str:
    """A "Did you mean" sentence with the nearest known word, or "" if none is near."""
    by_lower_case = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    return f" Did you mean {by_lower_case[nearest[0]]}?" if nearest else ""


def first_few(names: Sequence[str]) -> str:
    """The first few names, and how many more there are."""
    more = f" and {len(names) - _MAX_NAMED} more" if len(names) > _MAX_NAMED else ""
    return ", ".join(names[:_MAX_NAMED]) + more


def explain(error: ValidationError, model: type[BaseModel]) -> list[str]:
    """One sentence for each mistake, beginning with the key."""
    return [
        f"{_key(details['loc'])} {_describe_error(details, model)}".strip()
        for details in error.errors()
    ]


def _key(location: Sequence[str | int]) -> str:
    # Unions tag their branches "<like this>"; those are not keys that the user wrote.
    parts = [part for part in location if not str(part).startswith("<")]
    return "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in parts).lstrip(".")


def _describe_error(details: ErrorDetails, model: type[BaseModel]) -> str:
    kind, context = details["type"], details.get("ctx", {})
    if kind == "value_error":
        return str(context["error"])
    if kind == "missing":
        return "is missing. Add it."
    if kind == "extra_forbidden":
        *table, key = details["loc"]
        known = _keys_of(model, table)
        listing = f" The keys here are {', '.join(known)}." if known else ""
        return f"is not a known key.{suggestion(str(key), known) or listing}"
    found = f"is {_format_value(details['input'])}, but"
    if kind == "literal_error":
        choices = context["expected"].replace("'", '"')
        return f"{found} it must be {choices}."
    for name, words in _BOUNDS.items():
        if name in context:
            return f"{found} it must be {words} {context[name]:,.10g}."
    if expected := _EXPECTED.get(kind.split("_")[0]):
        return f"{found} it must be {expected}."
    return f"{found} {details['msg'][0].lower()}{details['msg'][1:]}."


def _format_value(value: Any) -> str:
    text = str(value) if isinstance(value, float) else json.dumps(value, default=str)
    return text if len(text) <= 60 else f"{text[:57]}..."


def _keys_of(model: type[BaseModel], location: Sequence[str | int]) -> list[str]:
    models = [model]
    for part in location:
        fields = [m.model_fields[part] for m in models if part in m.model_fields]
        if fields:
            models = [inner for field in fields for inner in _models_in(field.annotation)]
    keys = (field.alias or name for m in models for name, field in m.model_fields.items())
    return list(dict.fromkeys(keys))


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _models_in(argument)
