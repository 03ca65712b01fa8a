import pytest

from tests.gateway.rig import Rig


@pytest.fixture
def rig(tmp_path):
    rigs = []

    def make(system, **config):
        rigs.append(Rig(tmp_path, system, **config))
        return rigs[-1]

    yield make
    for each in rigs:
        each.store.close()
