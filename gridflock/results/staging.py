"""Writes a set of files to a temporary folder, and moves them into place once complete."""

import json
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from gridflock.config.errors import InputError


@contextmanager
def staged_files(out: Path, names: Sequence[str], own_key: str, origin: str) -> Iterator[Path]:
    """Yield a temporary folder. On success, its files replace an earlier set's in `out`.

    The last of `names` is a JSON file, whose `own_key` marks a set as gridflock's. `origin` says
    what any other file of such a name is not.
    """
    try:
        out.mkdir(parents=True, exist_ok=True)
        taken = [name for name in names if (out / name).exists()]
        if taken and not _has_keys(out / names[-1], {"format", own_key}):
            raise InputError(
                f"{out / taken[0]} is not {origin}, and would be lost. Choose another --out."
            )
        draft = Path(tempfile.mkdtemp(prefix=".gridflock-", dir=out))
    except OSError as error:
        raise InputError(f"{out}: {error.strerror}. Choose another folder for --out.") from None
    try:
        yield draft
        for name in names:
            if (draft / name).exists():
                (draft / name).replace(out / name)
            else:
                (out / name).unlink(missing_ok=True)
    finally:
        shutil.rmtree(draft)


def _has_keys(path: Path, keys: set[str]) -> bool:
    try:
        return keys <= set(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return False
