"""What every page shares: how templates are loaded, and how numbers are written."""

import math
import re
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

NO_VALUE = "–"


def templates_of(package: str) -> Environment:
    """The HTML templates in a package's `templates` folder. Every text is escaped."""
    return Environment(
        loader=PackageLoader(package),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def number(value: Any, spec: str = "") -> str:
    """Format a cell. Without `spec`, a number gets about four significant figures."""
    if isinstance(value, str):
        return value
    if value is None or math.isnan(value):
        return NO_VALUE
    text = format(float(value), spec or (",.0f" if abs(value) >= 1000 else ".4g"))
    rounds_to_zero = math.isfinite(value) and not re.search("[1-9]", text)
    return text.lstrip("+-") if rounds_to_zero else re.sub("^-", "−", text)
