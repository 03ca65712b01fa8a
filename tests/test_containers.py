"""The compose files, brought up for real. Run as root with `pytest -m containers`."""

import json
import os
import secrets
import shutil
import ssl
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path
from urllib.request import urlopen

import pytest

from gridflock.broker.servers import free_port
from tests.broker.deployed import gridflock, init, until
from tests.coordinator.service.scripted_community import samples

pytestmark = [pytest.mark.containers, pytest.mark.timeout(2700)]

CHECKOUT = Path(__file__).parents[1]
HOMES = "ash", "beech", "cedar", "damson"
LAST_STEP = "gridflock_last_step_timestamp_seconds"
# A zone where it is about noon, so that no day ends or is planned meanwhile.
ZONE = f"Etc/GMT{time.gmtime().tm_hour - 12:+d}"


def run(*command, **options):
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True, **options)
    assert done.returncode == 0, done.stdout[-5000:]
    return done.stdout.strip()


class Project:
    """A Docker Compose project with a unique name. Call it to run a compose command."""

    def __init__(self, command, folder, variables):
        self.name, self._port = f"gridflock-test-{secrets.token_hex(4)}", free_port()
        self._command = [*command, "-f", folder / "docker-compose.yml", "-p", self.name]
        self._variables = os.environ | variables | {"GRIDFLOCK_PAGE_PORT": str(self._port)}

    def __call__(self, *words):
        return run(*self._command, *words, env=self._variables)

    def inspect(self, service):
        labels = f"project={self.name}", f"service={service}"
        filters = (f"--filter=label=com.docker.compose.{label}" for label in labels)
        return json.loads(run("docker", "inspect", run("docker", "ps", "-aq", *filters)))[0]

    def wait(self, what, condition, seconds=240):
        """Wait until the coordinator's metrics meet a condition, and return them."""

        def met():
            try:
                with urlopen(f"http://127.0.0.1:{self._port}/metrics", timeout=10) as answer:
                    found = samples(answer.read().decode())
                return condition(found) and found
            except (OSError, KeyError):
                return None

        return until(met, what, seconds)

    def wait_healthy(self, *services):
        def healthy():
            return {self.inspect(s)["State"]["Health"]["Status"] for s in services} == {"healthy"}

        until(healthy, f"{services} are healthy", 240)

    @contextmanager
    def up(self):
        try:
            self("up", "--detach")
            yield self
        finally:
            print(self("logs", "--no-color", "--tail", "40"))
            self("down", "--volumes", "--remove-orphans")


@pytest.fixture(scope="module")
def compose(program):
    plugin = subprocess.run([program("docker"), "compose", "version"], capture_output=True)
    return [program("docker-compose")] if plugin.returncode else ["docker", "compose"]


@pytest.fixture(scope="module")
def base(program, tmp_path_factory):
    """A stand-in for Debian's image, so that no registry is needed, and the build's variables."""
    root, name = tmp_path_factory.mktemp("base") / "root", f"gridflock-test-{secrets.token_hex(4)}"
    variables = {
        "BASE_IMAGE": f"{name}-base",
        "GRIDFLOCK_IMAGE": name,
        # The build uses this machine's package mirrors and trusted certificates.
        "GRIDFLOCK_BUILD_NETWORK": "host",
        "GRIDFLOCK_PIP_CERT": "/etc/trusted.pem",
        "GRIDFLOCK_PIP_INDEX_URL": os.environ.get("PIP_INDEX_URL", ""),
    }
    try:
        run(program("debootstrap"), "--variant=minbase", "bookworm", root)
        trusted = os.environ.get("PIP_CERT") or ssl.get_default_verify_paths().cafile
        shutil.copy(trusted, root / "etc/trusted.pem")
        with subprocess.Popen(["tar", "-cC", root, "."], stdout=subprocess.PIPE) as tar:
            run("docker", "import", "-", variables["BASE_IMAGE"], stdin=tar.stdout)
        shutil.rmtree(root)
        yield variables
    finally:
        subprocess.run(["docker", "rmi", "--force", name, f"{name}-addon", variables["BASE_IMAGE"]])


@pytest.fixture(scope="module")
def image(compose, base):
    Project(compose, CHECKOUT, base)("build", "--force-rm")
    return base["GRIDFLOCK_IMAGE"]


def counted(homes):
    return lambda found: found["gridflock_homes_counted"] == homes


def tracks(found, since):
    """Whether the homes follow the commitment. A step's meter readings arrive in the next step."""
    return found[LAST_STEP] > since and counted(4)(found) and abs(found["gridflock_error_kw"]) < 0.1


def test_the_trial_street_tracks_its_plan_and_recovers_from_a_cut_and_a_restart(compose, image):
    variables = {"GRIDFLOCK_IMAGE": image, "GRIDFLOCK_TIMEZONE": ZONE}
    with Project(compose, CHECKOUT, variables).up() as street:
        street.wait("all have a plan", lambda found: found["gridflock_plan_homes", "today"] == 4)
        street.wait("all take part in a step", counted(4))
        for service in ("broker", "coordinator", *HOMES):
            container = street.inspect(service)
            assert run("docker", "exec", container["Id"], "id", "-u") != "0"
            assert [
                mount["Name"] for mount in container["Mounts"] if mount["Type"] == "volume"
            ] == [f"{street.name}_{service}"]

        ash, network = street.inspect("ash")["Id"], f"{street.name}_default"
        run("docker", "network", "disconnect", network, ash)
        before = street.wait("a step goes on without ash", counted(3))

        run("docker", "network", "connect", network, ash)
        street("restart", "coordinator")
        assert "INFO stopped." in street("logs", "coordinator")
        after = street.wait("all take part again", counted(4))
        assert after[LAST_STEP] > before[LAST_STEP]
        assert after["gridflock_home_online", "ash"] == 1
        street.wait("all four meet the commitment", lambda found: tracks(found, after[LAST_STEP]))
        assert street("logs", "coordinator").count("committed a plan") == 1
        street.wait_healthy("broker", "coordinator", *HOMES)
        assert [street.inspect(home)["RestartCount"] for home in HOMES] == [0] * 4
        assert "Traceback" not in street("logs")


def test_the_compose_file_of_a_deployment_runs_it_and_shuts_a_revoked_home_out(
    compose, image, tmp_path
):
    folder = init(tmp_path / "street", "ash,beech", "--trial", "--timezone", ZONE)
    variables = {"GRIDFLOCK_IMAGE": image, "COMPOSE_PROFILES": "trial"}
    with Project(compose, folder, variables).up() as street:
        street.wait("both have a plan", lambda found: found["gridflock_plan_homes", "today"] == 2)
        gridflock("revoke", folder, "--homes", "beech")
        street("restart", "broker")
        until(lambda: "verify failed" in street("logs", "broker"), "beech is refused", 240)
        street.wait_healthy("broker", "coordinator", "home-ash")


def test_the_add_on_s_image_is_small_and_plans_alone(base, tmp_path):
    name = f"{base['GRIDFLOCK_IMAGE']}-addon"
    arguments = [
        f"--build-arg={key.removeprefix('GRIDFLOCK_')}={base[key]}"
        for key in ("BASE_IMAGE", "GRIDFLOCK_PIP_CERT", "GRIDFLOCK_PIP_INDEX_URL")
    ]
    dockerfile = f"--file={CHECKOUT / 'Dockerfile.amd64'}"
    run(
        "docker",
        "build",
        "--force-rm",
        "--network=host",
        "-t",
        name,
        dockerfile,
        *arguments,
        CHECKOUT,
    )
    inside = "docker", "run", "--rm", "--network=none", f"--volume={tmp_path}:/data", name
    assert int(run(*inside, "du", "-sm", "/opt/gridflock").split()[0]) < 350

    refused = subprocess.run(inside, capture_output=True, text=True)
    assert refused.returncode == 2 and "/data/options.json cannot be read" in refused.stderr
    (tmp_path / "agent.toml").write_text(
        f'timezone = "{ZONE}"\ndevice = {{ preset = "simulated", control = true }}\n'
        "home = { battery = { capacity_kwh = 10, power_kw = 5 }, tariff.buy = 0.3 }"
    )
    agent = "timeout 25 gridflock agent /data/agent.toml 2>&1"
    output = run(*inside, "sh", "-c", f"{agent}; gridflock report /data/agent.toml --out /data/out")
    assert "controlling." in output and (tmp_path / "out/report.html").exists()
