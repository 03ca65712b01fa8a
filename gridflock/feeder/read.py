"""Reads a feeder from a file or folder, and applies the `[feeder]` table to it."""

from dataclasses import replace

from gridflock.config.errors import InputError
from gridflock.config.explain import suggestion
from gridflock.feeder.formats.ieee import read_ieee
from gridflock.feeder.network import Feeder
from gridflock.feeder.settings import FeederSettings


def read_feeder(settings: FeederSettings) -> Feeder:
    """The feeder in `settings.file`, with the settings' source voltage and ratings."""
    feeder = _with_ratings(read_ieee(settings.file), settings.ratings_amps)
    if settings.source_pu is not None:
        feeder = replace(feeder, source={**feeder.source, "u_ref": settings.source_pu})
    return feeder


def _with_ratings(feeder: Feeder, ratings: dict[str, float]) -> Feeder:
    known = {name for branch in feeder.branches for name in (branch.name, branch.code) if name}
    if unknown := [key for key in ratings if key not in known]:
        raise InputError(
            *(
                f"feeder.ratings_amps has {key!r}, but the feeder has no line, line code or "
                f"transformer of that name.{suggestion(key, known) or ' Remove it.'}"
                for key in unknown
            )
        )
    branches = (
        replace(b, rating_amps=ratings.get(b.name) or ratings.get(b.code or "") or b.rating_amps)
        for b in feeder.branches
    )
    return replace(feeder, branches=tuple(branches))
