"""Fixtures that write a few lines to a file, and read it as `inspect` or as a home does."""

import pytest

from gridflock.readers.profile_loader import ProfileLoader
from gridflock.readers.summary import summarise
from gridflock.series.quantity import FileSource


@pytest.fixture
def save(tmp_path):
    def write(content, name="data.csv"):
        content = "\n".join(content) + "\n" if isinstance(content, list) else content
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.fixture
def inspect(save):
    """What `gridflock inspect` finds in a file."""
    return lambda content, name="data.csv", **keys: summarise(
        FileSource(file=save(content, name), **keys)
    )


@pytest.fixture
def read(save):
    """The series that a home in Berlin gets from a file, and the warnings."""

    def series_and_warnings(content, kind="load", name="data.csv", home=None, span=None, **keys):
        loader = ProfileLoader("Europe/Berlin")
        source = FileSource(file=save(content, name), **keys)
        return loader.profile(source, kind, home=home, span=span), loader.warnings

    return series_and_warnings
