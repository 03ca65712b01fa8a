"""The transformer's limits for a live coordinator, which takes new ones without a restart."""

import asyncio
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from threading import Lock, Thread

from pydantic import BaseModel

from gridflock.config.errors import InputError
from gridflock.config.toml import load
from gridflock.coordinator.limits.transformer import (
    LIMIT_KEYS,
    LimitKey,
    TransformerLimits,
    files_of,
    read_limit_file,
)
from gridflock.coordinator.service.limit_state import (
    LimitState,
    StoredLimit,
    limit_paths,
    limit_source,
)
from gridflock.coordinator.service.limit_subscriber import LimitSubscriber
from gridflock.coordinator.service.settings import LimitTopic, ServiceSettings
from gridflock.protocol.daemon import log
from gridflock.protocol.endpoint import BrokerEndpoint
from gridflock.protocol.party import StoreWrite, TurnOutput
from gridflock.protocol.store import PERMANENT, StoredRecords, load_record
from gridflock.readers import payloads
from gridflock.readers.live_profile import file_version
from gridflock.readers.payloads import PayloadError
from gridflock.readers.profile_loader import ProfileLoader
from gridflock.series.limit_schedule import LimitSchedule
from gridflock.series.profile import Profile
from gridflock.series.time_grid import Array, TimeGrid

READ_WAIT_SECONDS = 2.0
"""A dispatch waits this long for a changed file, and then goes out under the old limits."""
_RESUBSCRIBE_SECONDS = 0.5
_RELOADED = {f"coordinator.{key}" for key in (*LIMIT_KEYS, "broker")}


@dataclass
class _LimitInForce:
    state: LimitState
    profile: Profile

    def over(self, grid: TimeGrid) -> Array:
        return self.profile.over(grid)


class LiveLimits:
    """Follows the config file, the limits' data files and their topics.

    Files are read in a thread, and messages arrive in another. What they bring takes effect in
    `apply`, so the limits never change in the middle of the coordinator's turn.
    """

    def __init__(
        self, settings: ServiceSettings, stored: StoredRecords, config: Path | None = None
    ) -> None:
        """Raises `InputError` for a data file that cannot be read, and never could."""
        self._started_with, self._config, self._timezone = settings, config, settings.timezone
        self._wanted, self._endpoint = settings.coordinator, _endpoint(settings)
        self._lock = Lock()
        self._latest: dict[LimitKey, LimitState] = {}
        self._versions: dict[str, object] = {}
        self._problems: dict[str, str] = {}
        self._warnings: deque[str] = deque(maxlen=100)
        self._reader: Thread | None = None
        self._wait_until = 0.0
        self._unsaved: list[StoreWrite] = []
        errors: list[str] = []
        for key in LIMIT_KEYS:
            errors += self._start(key, load_record(stored, StoredLimit, *_address(key)))
        if errors:
            raise InputError(*errors)
        self._in_force = {
            key: _LimitInForce(state, state.profile(self._timezone))
            for key, state in self._latest.items()
        }
        self.transformer = TransformerLimits(*(self._in_force[key] for key in LIMIT_KEYS))

    @property
    def problems(self) -> list[str]:
        """Warnings that last until their cause is fixed."""
        return [text for text in list(self._problems.values()) if text]

    @property
    def has_news(self) -> bool:
        changed = any(self._latest[key] is not self._in_force[key].state for key in LIMIT_KEYS)
        return changed or bool(self._warnings)

    def read_files(self) -> None:
        """Read the files that changed. Returns within `READ_WAIT_SECONDS`, done or not."""
        if self._config is None and not any(
            limit_paths(each.setting) for each in self._latest.values()
        ):
            return
        if self._reader is None or not self._reader.is_alive():
            self._wait_until = time.monotonic() + READ_WAIT_SECONDS
            self._reader = Thread(target=self._read_changed, daemon=True)
            self._reader.start()
        self._reader.join(max(self._wait_until - time.monotonic(), 0))
        slow = "it is still reading the limits' files, and keeps the old limits until it is done."
        self._problems["slow"] = slow if self._reader.is_alive() else ""

    def apply(self) -> TurnOutput:
        """Put the latest limits in force, and return the records to store and the warnings."""
        with self._lock:
            out, self._unsaved = TurnOutput(self._unsaved), []
            for key, limit in self._in_force.items():
                if (state := self._latest[key]) is not limit.state:
                    limit.state, limit.profile = state, state.profile(self._timezone)
                    out.records.append(StoreWrite(*_address(key), state.record()))
                    log.info("%s is now %s.", key, state.describe())
            while self._warnings:
                out.warnings.append(self._warnings.popleft())
        return out

    def on_message(self, topic: str, payload: bytes) -> None:
        """A message replaces all that its topic said before."""
        with self._lock:
            for key, state in list(self._latest.items()):
                if isinstance(setting := state.setting, LimitTopic) and topic in setting.topic:
                    try:
                        self._adopt(key, LimitState(setting, (self._parse(setting, payload),)))
                    except PayloadError as error:
                        self._warnings.append(
                            f"it keeps its {key}, because {topic} {error}. A message is a number, "
                            "a list of orders, or inf to lift the limit."
                        )

    async def listen(self) -> None:
        """Receive limits from their own broker, until cancelled. It follows the config's edits."""
        while True:
            subscribed = endpoint, sources = self._subscriptions()
            self._problems["broker"] = ""
            topics = {topic for _, source in sources for topic in source.topic}
            client = None
            if endpoint and topics:
                subscriber = LimitSubscriber(endpoint, topics, self.on_message, self._set_link)
                client = asyncio.create_task(subscriber.run())
            try:
                while subscribed == self._subscriptions():
                    await asyncio.sleep(_RESUBSCRIBE_SECONDS)
                    if client and client.done():
                        client.result()
            finally:
                # aiomqtt may swallow a cancellation.
                while client and client.cancel():
                    await asyncio.wait([client], timeout=1)

    def _subscriptions(self) -> tuple[BrokerEndpoint | None, list[tuple[LimitKey, LimitTopic]]]:
        settings = [(key, self._latest[key].setting) for key in LIMIT_KEYS]
        return self._endpoint, [(key, s) for key, s in settings if isinstance(s, LimitTopic)]

    def _set_link(self, problem: str) -> None:
        self._problems["broker"] = problem

    def _parse(self, setting: LimitTopic, payload: bytes) -> LimitSchedule:
        value = payloads.value_at(payload, setting.path)
        schedule = payloads.limit_schedule(value, self._timezone, setting.column)
        if (lowest := schedule.scaled(setting.scale, setting.offset).kw.min()) < 0:
            raise PayloadError(f"gives {lowest:g} kW, and a limit is at least 0")
        return schedule

    def _start(self, key: LimitKey, saved: StoredLimit | None) -> tuple[str, ...]:
        """Resume from the store, read the key's files, and return what prevents a start."""
        setting = getattr(self._wanted, key)
        if saved and saved.source == limit_source(setting):
            schedules = map(LimitSchedule, saved.starts, saved.kw)
            self._latest[key] = LimitState(setting, tuple(schedules))
        before, problems = self._latest.get(key), self._read_key(key)
        if (state := self._latest.get(key)) and state is not before and (saved or state.schedules):
            self._unsaved.append(StoreWrite(*_address(key), state.record()))
        return () if before else problems

    def _read_changed(self) -> None:
        try:
            self._read_config()
            for key in LIMIT_KEYS:
                self._read_key(key)
        except Exception as error:
            # Otherwise the thread would end unseen, and the operator would trust the new limit.
            log.exception("it could not read the limits.")
            self._warnings.append(f"it keeps its limits, because reading them failed ({error!r}).")

    def _read_config(self) -> None:
        if self._config is None or not self._changed("config", file_version(self._config)):
            return
        try:
            settings = load(ServiceSettings, self._config)
            self._endpoint, self._wanted = _endpoint(settings), settings.coordinator
        except InputError as error:
            problem = (
                f"it keeps its limits, because its config is now wrong. {' '.join(error.problems)}"
            )
        else:
            keys = ", ".join(_keys_for_a_restart(self._started_with, settings))
            problem = keys and f"it needs a restart for the new {keys} in {self._config.name}."
        self._problems["config"] = problem

    def _read_key(self, key: LimitKey) -> tuple[str, ...]:
        setting, files = getattr(self._wanted, key), ProfileLoader(self._timezone)
        if not self._changed(key, (setting, [file_version(path) for path in limit_paths(setting)])):
            return ()
        try:
            sources = [] if isinstance(setting, LimitTopic) else files_of(setting)
            schedules = tuple(read_limit_file(key, source, files, None) for source in sources)
        except InputError as error:
            self._problems[key] = f"it keeps the limit that it had. {' '.join(error.problems)}"
            return error.problems
        self._problems[key] = " ".join(files.warnings)
        with self._lock:
            before = self._latest.get(key)
            if before and not sources and limit_source(before.setting) == limit_source(setting):
                schedules = before.schedules
            self._adopt(key, LimitState(setting, schedules))
        return ()

    def _adopt(self, key: LimitKey, state: LimitState) -> None:
        """A sender may repeat its limit every second, which is worth no write and no log line."""
        before = self._latest.get(key)
        same = before and before.setting == state.setting
        if not (before and same and before.record().model_dump() == state.record().model_dump()):
            self._latest[key] = state

    def _changed(self, name: str, version: object) -> bool:
        changed = name not in self._versions or self._versions[name] != version
        self._versions[name] = version
        return changed


def _address(key: LimitKey) -> tuple[int, str]:
    return PERMANENT, f"coordinator.{key}"


def _endpoint(settings: ServiceSettings) -> BrokerEndpoint | None:
    broker = settings.coordinator.broker
    return broker.endpoint("coordinator.broker") if broker else None


def _keys_for_a_restart(old: BaseModel, new: BaseModel, table: str = "") -> Iterator[str]:
    for name in type(old).model_fields:
        before, after, key = getattr(old, name), getattr(new, name), table + name
        if key in _RELOADED or before == after:
            continue
        if isinstance(before, BaseModel) and type(before) is type(after):
            yield from _keys_for_a_restart(before, after, f"{key}.")
        else:
            yield key
