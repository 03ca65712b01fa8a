import pytest

from tests.gateway.rig import Rig


@pytest.fixture
def rig(tmp_path):
    made = []

    def make(house, **config):
        made.append(Rig(tmp_path, house, **config))
        return made[-1]

    yield make
    for one in made:
        one.store.close()
