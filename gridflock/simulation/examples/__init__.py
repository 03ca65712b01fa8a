"""The packaged scenarios. Each file's first line says what it shows."""

import errno
import os
import shutil
from pathlib import Path

from gridflock.config.errors import InputError
from gridflock.config.explain import suggestion

_FOLDER = Path(__file__).parent


def descriptions() -> dict[str, str]:
    """Each example's one-line description, by name."""
    paths = sorted(_FOLDER.glob("*.toml"))
    return {p.stem: p.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ") for p in paths}


def resolve(source: str | os.PathLike[str]) -> Path:
    """The path of a scenario file, or else of the packaged example of that name."""
    path = Path(source)
    if path.is_file() or path.suffix or len(path.parts) != 1:
        return path
    return packaged(path.name)


def copy(name: str, folder: Path) -> Path:
    """Copy the scenario, and the folder of its name if it has one. Nothing is overwritten."""
    source = packaged(name)
    target, data = folder / source.name, source.with_suffix("")
    try:
        if data.is_dir() and os.path.lexists(folder / name):
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), folder / name)
        folder.mkdir(parents=True, exist_ok=True)
        with target.open("xb") as file:
            file.write(source.read_bytes())
        if data.is_dir():
            (folder / name).mkdir()
            for path in data.iterdir():
                shutil.copyfile(path, folder / name / path.name)
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}. Choose another folder.") from None
    return target


def packaged(name: str) -> Path:
    if name not in (known := descriptions()):
        hint = suggestion(name, known) or f" The examples are {', '.join(known)}."
        raise InputError(f"{name}: there is no such file or example.{hint}")
    return _FOLDER / f"{name}.toml"
