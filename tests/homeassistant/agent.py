"""An agent as its own process, with the config of the manual."""

import os
import re
import subprocess
import sys
from pathlib import Path

MANUAL = (Path(__file__).parents[2] / "docs/home-assistant.md").read_text(encoding="utf-8")
GRIDFLOCK = sys.executable, "-m", "gridflock"


def write_config(folder, home, *changes):
    """The manual's config, for this Home Assistant, and with each (old, new) replaced."""
    text = re.search(r"```toml\n(.*?)```", MANUAL, re.DOTALL)[1]
    text = re.sub(r"(?m)^tariff.*", TARIFF, text)
    own = ("Europe/Berlin", home.zone), ("http://homeassistant.local:8123", home.core.url)
    for old, new in (*own, *changes):
        assert old in text
        text = text.replace(old, new)
    (folder / "token.txt").write_text(home.core.token + "\n")
    (folder / "agent.toml").write_text(text)
    return folder / "agent.toml"


TARIFF = """export_limit_kw = 2
tariff.buy = "sensor.spot_price"
tariff.sell = { entity = "sensor.spot_price", offset = -0.05 }"""
"""While the price is high, the plan exports 2 kW, which self-use never would."""


class Agent:
    def __init__(self, folder, *words, **variables):
        self._command, self._log = [*GRIDFLOCK, *words], folder / "agent.log"
        self._variables, self.process = os.environ | variables, None

    @property
    def log(self):
        return self._log.read_text()

    def start(self):
        with self._log.open("a") as log:
            options = {"stdout": log, "stderr": log, "env": self._variables}
            self.process = subprocess.Popen(self._command, **options)

    def stop(self, *, crash=False):
        (self.process.kill if crash else self.process.terminate)()
        print(self.log[-3000:])
        return self.process.wait(30)
