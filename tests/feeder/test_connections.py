import pytest

from gridflock.config.errors import InputError
from gridflock.feeder.connections import assign_connections
from tests.feeder.feeders import read, write


@pytest.fixture
def street(tmp_path):
    return read(write(tmp_path))


def test_a_home_without_a_connection_takes_the_next_that_nobody_names(street):
    assigned = assign_connections(street, {"x": None, "y": "ash", "z": None})
    assert list(assigned.items()) == [("x", "beech"), ("y", "ash"), ("z", "cedar")]


def test_every_wrong_connection_is_named_at_once(street):
    wanted = {"u": "ash", "v": "ash", "w": "beach", "x": None, "y": None, "z": None}
    with pytest.raises(InputError) as raised:
        assign_connections(street, wanted)
    twice, unknown, too_few = raised.value.problems
    assert "'ash' is given for u and v" in twice
    assert "no connection 'beach', which is given for w. Did you mean beech?" in unknown
    assert "3 for 6 homes. None is left for z." in too_few
