"""The roster file. Setting up a deployment writes it, and the coordinator reads it."""

from datetime import date
from typing import Literal

from pydantic import Field

from gridflock.config.settings import Settings
from gridflock.protocol.settings import HomeId


class Roster(Settings):
    """The enrolled homes, and when the certificates expire."""

    format: Literal[1] = 1
    homes: tuple[HomeId, ...] = ()
    expires: dict[str, date] = Field(default_factory=dict)
    """The last day of each certificate, by its folder in the deployment."""
