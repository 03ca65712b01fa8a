import pytest
from pydantic import ValidationError

from gridflock.config.explain import explain
from gridflock.feeder.settings import FeederSettings
from tests.feeder.feeders import read, refusal, street_volts, write


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"min_volts": 253}, "Put min_volts below max_volts"),
        ({"source_pu": 230}, "source_pu is 230, but it must be from 0.5 to 1.5"),
        ({"power_factor": 95}, "Did you mean 0.95?"),
        ({"power_factor": 0}, "power_factor is 0, but it must be above 0"),
        ({"ratings_amps": {"main": 0}}, "ratings_amps.main is 0, but it must be above 0"),
    ],
)
def test_a_bad_key_is_explained(keys, words):
    with pytest.raises(ValidationError) as raised:
        FeederSettings(file="feeder", **keys)
    assert words in explain(raised.value, FeederSettings)[0]


def test_a_rating_by_name_goes_before_one_by_code_and_that_before_the_file_s(tmp_path):
    feeder = read(write(tmp_path), ratings_amps={"L4": 35, "thin": 90, "TR1": 300})
    ratings = {branch.name: branch.rating_amps for branch in feeder.branches}
    assert ratings == {"TR1": 300, "L1": 250, "L2": 90, "L3": 250, "L4": 35}


def test_a_rating_for_an_unknown_line_gets_a_suggestion(tmp_path):
    assert "Did you mean thin?" in refusal(write(tmp_path), ratings_amps={"thinn": 90})


def test_source_pu_replaces_the_file_s(tmp_path):
    changed = write(tmp_path / "changed", Source=("1.02", "0.98"))
    assert read(write(tmp_path), source_pu=0.98).source == read(changed).source
    assert (street_volts(changed) < street_volts(tmp_path) - 9).all()
