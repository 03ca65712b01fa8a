"""Fixtures for what a machine may lack, the measured data and system programs, and shared runs."""

import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of measured data beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "scenarios").is_dir():
        pytest.skip("the measured data is not beside the checkout")
    return folder


@pytest.fixture(scope="session")
def program():
    """A function that finds a system program.

    If it is missing the test skips, or fails if GRIDFLOCK_REQUIRE_PROGRAMS is set.
    """

    def find(name):
        path = shutil.which(name, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin", "/sbin"]))
        if path is None:
            required = os.environ.get("GRIDFLOCK_REQUIRE_PROGRAMS")
            (pytest.fail if required else pytest.skip)(f"{name} is not installed")
        return path

    return find


@pytest.fixture(scope="module")
def browser(program):
    """Headless Chromium. Its "performance" log lists every request."""
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = program("chromium")
    # No name resolves, so the page must work offline.
    offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    for flag in ("--headless=new", "--no-sandbox", "--window-size=1200,1000", offline):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(program("chromedriver"))) as driver:
        # On a busy machine a page of charts can take longer than selenium's two minutes.
        driver.command_executor.client_config.timeout = 300
        yield driver


def _on_small_feeder(**changes):
    """A fixture of one run, which the tests of the results and of the report share."""

    @pytest.fixture(scope="session")
    def run(tmp_path_factory):
        from tests.results import small_feeder

        return small_feeder.simulated(tmp_path_factory.mktemp("feeder"), **changes)

    return run


feeder_run = _on_small_feeder()
unenforced_run = _on_small_feeder(
    days=2,
    feeder__enforce=False,
    feeder__min_volts=235,
    coordinator__export_limit_kw={"11:00": 20, "13:00": float("inf")},
)
collapsed_run = _on_small_feeder(homes={"load": {"00:00": 0.5, "18:00": 60, "19:00": 1}})
long_plan_run = _on_small_feeder(days=9, plan_only=True, coordinator__objective="flatten")
