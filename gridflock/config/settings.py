"""The base class of every table in a settings file, and the field types that they share."""

from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo

from gridflock.config.explain import suggestion


class Settings(BaseModel):
    """A frozen table of settings that rejects unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


def _share(value: float) -> float:
    if not 0 <= value <= 1:
        hint = f" Did you mean {value / 100:g}?" if 1 < value <= 100 else ""
        raise ValueError(f"is {value:g}, but it is a share from 0 to 1.{hint}")
    return value


def _timezone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        hint = suggestion(name, available_timezones()) or ' Write it like "Europe/Berlin".'
        raise ValueError(f"is {name!r}, which is not a time zone.{hint}") from None
    return name


def _resolve_path(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    written = folder / path.expanduser()
    saved_on_windows = folder / str(path).replace("\\", "/")
    return saved_on_windows if not written.exists() and saved_on_windows.exists() else written


LARGEST = 1e9

Number = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-LARGEST, le=LARGEST)]
Positive = Annotated[float, Field(strict=True, allow_inf_nan=False, gt=0, le=LARGEST)]
"""The type of a settings field that holds a number above 0 and at most 1e9."""
NonNegative = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0, le=LARGEST)]
"""The type of a settings field that holds a number from 0 to 1e9."""
Limit = Annotated[float, Field(strict=True, ge=0)]
"""Zero or more, where `inf` means no limit."""
Share = Annotated[float, Field(strict=True, allow_inf_nan=False), AfterValidator(_share)]
"""The type of a settings field that holds a number from 0 to 1.

A percentage such as 80 is rejected, with the hint "Did you mean 0.8?".
"""
Count = Annotated[int, Field(strict=True, ge=1)]
Timezone = Annotated[str, AfterValidator(_timezone)]
LocalPath = Annotated[Path, AfterValidator(_resolve_path)]
"""A path, taken relative to the settings file that holds it."""
