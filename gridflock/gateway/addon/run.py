"""Runs the add-on: builds the config, prints the check, and runs the agent."""

import asyncio
import json
import time
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from gridflock.config.errors import InputError
from gridflock.config.toml import read_tables, validate
from gridflock.gateway.addon.ingress import serving_report
from gridflock.gateway.addon.options import AddonOptions
from gridflock.gateway.homeassistant.api import AccessError, HomeAssistantError, connect
from gridflock.gateway.homeassistant_settings import HomeAssistantSettings
from gridflock.gateway.service import serve
from gridflock.gateway.settings import GatewaySettings
from gridflock.gateway.signs import REMEDY
from gridflock.protocol.daemon import log, start_logging

_CHECK_SECONDS = 10
_REMEDY_IN_OPTIONS = "Flip its switch among the options."


def run_addon(data: Path, config: Path, url: str, listen: tuple[str, int]) -> None:
    """`data` holds the options and the store, and `config` the files that the user puts there."""
    start_logging()
    tables = read_options(data / "options.json").tables()
    connection = {"url": url, "token_env": "SUPERVISOR_TOKEN"}
    tables["device"]["homeassistant"] = connection
    found = _wait_for_config(HomeAssistantSettings.model_validate(connection))
    tables |= {"timezone": found["time_zone"], "state": str(data.absolute() / "state.sqlite")}
    tables |= {key: float(found[key]) for key in ("latitude", "longitude")}
    if (own := config / "agent.toml").exists():
        tables = _merged(tables, read_tables(own))
    if tables["device"]["control"] and not tables["device"]["setpoints"]:
        raise InputError("options: control needs setpoint_entity. Give it, or turn control off.")
    settings = GatewaySettings.from_tables(tables, own if own.exists() else config / "options")
    # The check reads every entity, and a process never returns that memory.
    checking = get_context("fork").Process(target=_print_check, args=[settings])
    checking.start()
    checking.join()
    with serving_report(settings, *listen):
        serve(settings)


def _print_check(settings: GatewaySettings) -> None:
    from gridflock.gateway.check.run import check

    for result in check(settings, _CHECK_SECONDS):
        print(str(result).replace(REMEDY, _REMEDY_IN_OPTIONS), flush=True)


def read_options(path: Path) -> AddonOptions:
    try:
        options = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read ({error}).") from None
    return validate(AddonOptions, options, path.with_name("options"))


def _wait_for_config(connection: HomeAssistantSettings) -> Any:
    async def ask() -> Any:
        async with connect(connection) as api:
            return await api.config_once_started()

    log.info("waiting for Home Assistant at %s.", connection.url)
    while True:
        try:
            return asyncio.run(ask())
        except AccessError as error:
            raise InputError(f"Home Assistant answers, but {error}.") from None
        except HomeAssistantError:
            time.sleep(3)


def _merged(tables: dict[str, Any], over: dict[str, Any], depth: int = 0) -> dict[str, Any]:
    """A key of `over` wins. A whole reading, setpoint or price is replaced, and not merged."""
    return tables | {
        key: _merged(tables[key], value, depth + 1)
        if depth < 2 and isinstance(value, dict) and isinstance(tables.get(key), dict)
        else value
        for key, value in over.items()
    }
