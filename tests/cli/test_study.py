import pandas as pd
import pytest
from typer.testing import CliRunner

from gridflock.cli.app import app
from gridflock.config.errors import InputError


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def test_the_list_names_the_studies():
    names = [line.split()[0] for line in run("study", "--list").stdout.splitlines()]
    assert names == [
        "two-stage",
        "stochastic",
        "robust",
        "building",
        "prosumers",
        "faults",
        "hosting",
    ]


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["study"], "Name a study"),
        (["study", "robost"], "Did you mean robust"),
        (["study", "robust", "--scenario", "absent.toml"], r"absent\.toml"),
        (["sweep", "s1", "--vary", "forecast.eror=0.1"], "Did you mean error"),
        (["sweep", "s1", "--vary", "homes[4].curtail=true"], r"--vary homes\[4\]"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(arguments, complaint, tmp_path):
    with pytest.raises(InputError, match=complaint):
        run(*arguments, "--out", tmp_path)


def test_a_quick_study_writes_to_a_folder_of_its_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed = run("study", "prosumers", "--quick", "--processes", 1).stdout
    assert "Genetic algorithm" in printed and "report.html" in printed
    assert len(pd.read_csv(tmp_path / "study-prosumers" / "scenarios.csv")) == 5 * 4


def test_a_sweep_applies_set_to_every_run(tmp_path):
    options = "--set", "homes.count=2", "--set", "tariff.sell=0", "--plan-only", "--processes", 1
    run("sweep", "s1", "--vary", "tariff.buy=0,0.2", *options, "--out", tmp_path)
    free, paid = pd.read_csv(tmp_path / "sweep.csv")["cost"]
    assert free == 0 < paid
