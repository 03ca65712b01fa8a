import pytest

from tests.report import runs


@pytest.fixture(scope="session")
def plain_run(tmp_path_factory):
    return runs.simulated(tmp_path_factory.mktemp("plain"))


@pytest.fixture(scope="session")
def faulty_run(tmp_path_factory):
    return runs.with_faults(tmp_path_factory.mktemp("troubled"))


@pytest.fixture(scope="session")
def market_run(tmp_path_factory):
    return runs.simulated(tmp_path_factory.mktemp("market"), runs.stochastic)


@pytest.fixture(scope="session")
def devices_run(tmp_path_factory):
    return runs.with_devices(tmp_path_factory.mktemp("devices"))
