"""Reads a feeder from a file or folder, and applies the `[feeder]` table to it."""

import json
from dataclasses import replace
from pathlib import Path

from gridflock.config.errors import InputError
from gridflock.config.explain import suggestion
from gridflock.feeder.findings import Findings
from gridflock.feeder.limits import read_text
from gridflock.feeder.network import Branch, Feeder
from gridflock.feeder.settings import FeederSettings

_FORMATS = (
    "Give a folder of CSV files in the IEEE layout, or power-grid-model's or pandapower's JSON."
)


def read_feeder(settings: FeederSettings) -> Feeder:
    """The feeder in `settings.file`, with the settings' source voltage and ratings.

    The format is told from the content. A bad file raises an `InputError` with its problems.
    """
    # The checks and the formats load power-grid-model, which only a feeder needs.
    from gridflock.feeder.checks import checked

    findings = Findings(settings.file)
    try:
        feeder, switched_off = _parse(settings.file, findings)
    except OSError as error:
        raise findings.refusal(f"it cannot be read: {error.strerror}.") from None
    feeder = _with_ratings(feeder, switched_off, settings.ratings_amps)
    if settings.source_pu is not None:
        feeder = replace(feeder, source={**feeder.source, "u_ref": settings.source_pu})
    feeder = checked(feeder, switched_off, findings)
    return replace(feeder, warnings=tuple(findings.warnings))


def _parse(path: Path, findings: Findings) -> tuple[Feeder, list[Branch]]:
    """The feeder as it is written, and the branches that are switched off."""
    from gridflock.feeder.formats import ieee, pandapower, power_grid_model

    if path.is_dir():
        return ieee.read_ieee(path, findings), []
    if not path.exists():
        beside = (other.name for other in path.parent.glob("*"))
        hint = suggestion(path.name, beside) or f" {_FORMATS}"
        raise findings.refusal(f"there is no such file or folder.{hint}")
    text = read_text(path, findings)
    if not text.lstrip().startswith("{"):
        raise findings.refusal(f"it is not a JSON file of a feeder. {_FORMATS}")
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise findings.refusal(f"the JSON is broken. {error}. Save it again.") from None
    if pandapower.is_pandapower(document):
        return pandapower.read_pandapower(document, findings)
    if power_grid_model.is_power_grid_model(document):
        return power_grid_model.read_power_grid_model(document, findings)
    raise findings.refusal(f"it is JSON of an unknown kind. {_FORMATS}")


def _with_ratings(feeder: Feeder, switched_off: list[Branch], ratings: dict[str, float]) -> Feeder:
    known = {
        name
        for branch in (*feeder.branches, *switched_off)
        for name in (branch.name, branch.code)
        if name
    }
    if unknown := [key for key in ratings if key not in known]:
        raise InputError(
            *(
                f"feeder.ratings_amps has {key!r}, but the feeder has no line, line code or "
                f"transformer of that name.{suggestion(key, known) or ' Remove it.'}"
                for key in unknown
            )
        )

    def rated(branch: Branch) -> Branch:
        of_its_code = ratings.get(branch.code or "", 0.0) * branch.parallel
        amps = ratings.get(branch.name) or of_its_code
        return replace(branch, rating_amps=amps) if amps else branch

    return replace(feeder, branches=tuple(map(rated, feeder.branches)))
