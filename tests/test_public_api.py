"""The public modules give exactly the names that they list, each with its documentation."""

import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[1] / "docs"
PAGES = {
    "gridflock": "scenario.md",
    "gridflock.device": "devices.md",
    "gridflock.reference": "reference-solvers.md",
}


@pytest.mark.parametrize("path", PAGES)
def test_each_public_name_is_in_the_manual_and_has_a_docstring(path):
    module = import_module(path)
    manual = (DOCS / PAGES[path]).read_text(encoding="utf-8")
    manual += (DOCS / "results.md").read_text(encoding="utf-8") * (path == "gridflock")
    for name in module.__all__:
        value = getattr(module, name)
        assert f"`{name}" in manual or f"`gridflock.{name}" in manual, name
        if hasattr(value, "__code__"):
            assert "Parameters\n" in value.__doc__ and "Returns\n" in value.__doc__, name
        elif isinstance(value, type):
            assert not vars(value)["__doc__"].startswith(f"{name}("), name


def test_importing_gridflock_loads_no_library():
    code = "import sys, gridflock, gridflock.device; sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
