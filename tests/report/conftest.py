import pytest

from tests.report import runs


@pytest.fixture(scope="session")
def plain_run(tmp_path_factory):
    return runs.simulated(tmp_path_factory.mktemp("plain"))


@pytest.fixture(scope="session")
def troubled_run(tmp_path_factory):
    return runs.troubled(tmp_path_factory.mktemp("troubled"))


@pytest.fixture(scope="session")
def market_run(tmp_path_factory):
    return runs.simulated(tmp_path_factory.mktemp("market"), runs.stochastic)
