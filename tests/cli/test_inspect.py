import json

import pytest
from typer.testing import CliRunner

from gridflock.cli.app import app
from gridflock.config.errors import InputError

METER = """time;Export;Import\x1b[2J
21.06.2026 00:30;0;500
21.06.2026 01:00;0;
21.06.2026 01:30;100;250
21.06.2026 01:30;100;250
"""


@pytest.fixture
def run(tmp_path):
    def on(text, *options):
        (tmp_path / "meter.csv").write_text(text)
        arguments = ["inspect", str(tmp_path / "meter.csv"), *options]
        return CliRunner().invoke(app, arguments, catch_exceptions=False)

    return on


def test_json_has_the_start_the_total_the_gaps_and_the_duplicates(run):
    result = run(METER, "--json", "--timezone", "Europe/Berlin", "--unit", "Wh", "--stamp", "end")
    expected = {
        "start": "2026-06-20T22:00:00Z",
        "step_minutes": 30,
        "intervals": 3,
        "unit": "Wh",
        "total_kwh": 0.75,
        "gaps": [{"start": "2026-06-20T22:30:00Z", "end": "2026-06-20T23:00:00Z", "filled": True}],
        "duplicates": ["2026-06-20T23:30:00Z"],
        "other_columns": ["Export"],
    }
    assert {key: json.loads(result.stdout)[key] for key in expected} == expected
    assert "row 3 is empty" in result.stderr


def test_prices_have_a_mean_per_kwh_and_no_total(run):
    text = "time,price (EUR/MWh)\n2026-06-21T00:00Z,100\n2026-06-21T01:00Z,-20\n"
    summary = json.loads(run(text, "--json").stdout)
    assert (summary["mean_price"], "total_kwh" in summary) == (0.04, False)


def test_plain_output_is_a_table_without_the_file_s_control_characters(run):
    result = run(METER, "--timezone", "UTC", "--unit", "Wh", "--column", "export")
    assert "Total         0.100 kWh" in result.stdout
    assert "Other columns Import?[2J" in result.stdout


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ([], "Set `timezone`"),
        (["--timezone", "Europe/Berln"], "Did you mean Europe/Berlin"),
        (["--timezone", "UTC", "--column", "Exprot"], "Did you mean Export"),
        (["--timezone", "UTC", "--unit", "horses"], "`unit` is 'horses'"),
        (["--stamp", "middle"], "stamp"),
    ],
)
def test_a_wrong_or_missing_option_is_explained(run, options, complaint):
    with pytest.raises(InputError, match=complaint):
        run(METER, *options)
