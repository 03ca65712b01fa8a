import json
import subprocess
import sys

import pytest

from tests.scenarios import STREET


def gridflock(folder, *arguments):
    command = [sys.executable, "-m", "gridflock", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_the_table_shows_the_figures_of_the_summary(tmp_path):
    (tmp_path / "street.toml").write_text(STREET)
    done = gridflock(tmp_path, "simulate", "street.toml", "--transport", "memory", "--optimum")
    summary = json.loads((tmp_path / "results" / "summary.json").read_text())
    rows = {line.strip().split("  ")[0]: line for line in done.stdout.splitlines()}
    labels = {
        "self_use": "Self-use",
        "actual": "With coordination",
        "no_control": "No control",
        "coordinated": "Coordinated",
    }
    assert [label for label in rows if label in labels.values()] == list(labels.values())
    for case, label in labels.items():
        figures = summary["cases"][case]
        assert rows[label].split()[-4::3] == [
            f"{figures['peak_import_kw']:.1f}",
            f"{figures['cost'] - figures['stored_value']:.2f}",
        ]
    assert f"{summary['optimum']['flatness']:,.0f}" in rows["Central optimum"]
    assert f"{summary['deviation']['none']['kwh']:.1f}" in rows["No correction (none)"]
    assert (tmp_path / "results" / "report.html").stat().st_size > 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["simulate", "--set", "forecast.eror=0.3"], "Did you mean error?"),
        (["simulate", "--set", "days"], "KEY=VALUE"),
        (["simulate", "stret"], "Did you mean street?"),
        (["simulate", "absent.toml"], "absent.toml"),
        (["simulate", "--broker", "localhost"], "mqtt://HOST:PORT"),
        (["example", "absent"], "The examples are"),
        (["shard", "127.0.0.1:1"], "GRIDFLOCK_SHARD_KEY"),
    ],
)
def test_bad_input_exits_with_2_and_a_sentence(tmp_path, arguments, words):
    done = gridflock(tmp_path, *arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert words in done.stderr and "Traceback" not in done.stderr
    assert not list(tmp_path.iterdir())


def test_an_example_is_listed_and_copied_but_never_over_an_edit(tmp_path):
    assert "building" in gridflock(tmp_path, "example").stdout
    assert gridflock(tmp_path, "example", "building", "mine").returncode == 0
    copy = tmp_path / "mine" / "building.toml"
    assert "flats" in copy.read_text()
    copy.write_text("edited")
    assert gridflock(tmp_path, "example", "building", "mine").returncode == 2
    assert copy.read_text() == "edited"


def test_help_loads_no_heavy_library():
    code = "import sys, gridflock.cli.app; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "pandas", "pydantic", "cvxpy"} & set(loaded)
