"""What every party's config holds: its community, the timetable, its store and the broker."""

import os
import re
import ssl
from dataclasses import replace
from datetime import time
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from gridflock.config.errors import InputError
from gridflock.config.secrets import read_head, read_secret
from gridflock.config.settings import Count, LocalPath, Settings, Timezone
from gridflock.protocol.daemon import log
from gridflock.protocol.endpoint import BrokerEndpoint
from gridflock.protocol.pinning import CertificateFingerprint
from gridflock.protocol.replan_settings import HorizonHours, ReplanMinutes
from gridflock.protocol.store import SqliteStore
from gridflock.protocol.timetable import Timetable
from gridflock.protocol.topics import COORDINATOR, Topics
from gridflock.series.quantity import minute_of_day


def plain_name(name: str) -> str:
    """Check that a name is safe in a topic, a certificate and a path."""
    if not re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9_-]{0,63}", name):
        raise ValueError(
            f"is {name[:70]!r}, but it takes 1 to 64 plain letters, digits, - and _, "
            "and does not begin with -."
        )
    return name


def home_id(name: str) -> str:
    if name.lower() == COORDINATOR:
        raise ValueError(f"is {name!r}, which is the coordinator's name. Choose another.")
    return plain_name(name)


def _clock(value: Any) -> time:
    if isinstance(value, time):
        return value
    return time(*divmod(minute_of_day(str(value)), 60))


def _url(url: str) -> str:
    try:
        BrokerEndpoint.parse(url)
    except InputError:
        shown = url.rpartition("@")[2]
        raise ValueError(f"is {shown!r}, but it is written like mqtts://HOST:PORT.") from None
    return url


HomeId = Annotated[str, AfterValidator(home_id)]


class BrokerSettings(Settings):
    """A `[broker]` table: the URL of an MQTT broker, and the credentials for it."""

    url: Annotated[str, AfterValidator(_url)] = Field(repr=False)
    ca_file: LocalPath | None = None
    """The CA that signed the broker's certificate; the system's CAs if absent."""
    fingerprint: CertificateFingerprint | None = None
    """The one certificate to trust, in place of a CA."""
    cert_file: LocalPath | None = None
    key_file: LocalPath | None = None
    username: str | None = None
    password: str | None = Field(default=None, repr=False)
    password_file: LocalPath | None = None
    password_env: str | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        address = BrokerEndpoint.parse(self.url)
        passwords = self._given("password", "password_file", "password_env")
        if len(passwords) > 1:
            raise ValueError(f"has both {passwords[0]} and {passwords[1]}. Keep one.")
        if passwords and not (self.username or address.username):
            raise ValueError(f"has {passwords[0]} but no username. Add it.")
        if self.key_file and not self.cert_file:
            raise ValueError("has key_file but no cert_file. Add it.")
        if self.ca_file and self.fingerprint:
            raise ValueError("has both ca_file and fingerprint. Keep one.")
        if (files := self._given("ca_file", "cert_file", "fingerprint")) and not address.tls:
            raise ValueError(f"has {files[0]}, but its url is not TLS. Begin it with mqtts://.")
        return self

    def endpoint(self, table: str = "broker") -> BrokerEndpoint:
        """Read the password and check the certificates. `table` is the table's name in errors."""
        address = BrokerEndpoint.parse(self.url)
        self._try_certificates(table)
        sources = self.password, self.password_file, self.password_env
        return replace(
            address,
            username=self.username or address.username,
            password=read_secret(f"{table}.password", *sources) or address.password,
            ca_file=str(self.ca_file) if self.ca_file else None,
            cert_file=str(self.cert_file) if self.cert_file else None,
            key_file=str(self.key_file) if self.key_file else None,
            fingerprint=self.fingerprint,
        )

    def _given(self, *keys: str) -> list[str]:
        return [key for key in keys if getattr(self, key) is not None]

    def _try_certificates(self, table: str) -> None:
        for key in self._given("ca_file", "cert_file", "key_file"):
            read_head(getattr(self, key), f"{table}.{key}")
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        try:
            if self.ca_file:
                context.load_verify_locations(self.ca_file)
        except ssl.SSLError:
            raise InputError(
                f"{table}.ca_file: {self.ca_file} holds no certificate. It must be in PEM format."
            ) from None
        try:
            if self.cert_file:
                # With a password given, OpenSSL does not prompt for one.
                context.load_cert_chain(self.cert_file, self.key_file, password="")
        except ssl.SSLError:
            raise InputError(
                f"{table}.cert_file and key_file: {self.cert_file} and {self.key_file or 'no key'} "
                "are not a certificate and its own key. Both must be in PEM format, and the key "
                "without a passphrase."
            ) from None


class PartySettings(Settings):
    """Every party of a community must agree on all of this but `state` and `broker`."""

    community: Annotated[str, AfterValidator(plain_name)]
    timezone: Timezone
    plan_minutes: Annotated[Count, Field(ge=5, le=60)] = 30
    control_minutes: Annotated[Count, Field(le=60)] = 5
    replan_minutes: ReplanMinutes | None = None
    horizon_hours: HorizonHours = 24
    plan_at: Annotated[time, BeforeValidator(_clock)] = time(23)
    state: LocalPath = Field(default=Path("state.sqlite"), validate_default=True)
    broker: BrokerSettings

    @field_validator("broker", mode="before")
    @classmethod
    def _url_from_environment(cls, table: Any) -> Any:
        # In a container the broker has another name, and one config serves inside and out.
        url = os.environ.get("GRIDFLOCK_BROKER_URL")
        return table | {"url": url} if url and isinstance(table, dict) else table

    @model_validator(mode="after")
    def _steps_fit(self) -> Self:
        if 60 % self.plan_minutes:
            raise ValueError(
                f"plan_minutes is {self.plan_minutes}, which does not divide an hour. "
                "Choose 15, 30 or 60."
            )
        if self.plan_minutes % self.control_minutes:
            raise ValueError(
                f"control_minutes is {self.control_minutes}, which does not divide plan_minutes "
                f"({self.plan_minutes}). Choose one that does."
            )
        return self

    @property
    def topics(self) -> Topics:
        return Topics(self.community)

    def timetable(self) -> Timetable:
        return Timetable(
            self.timezone,
            self.plan_minutes,
            self.control_minutes,
            self.plan_at,
            replan_minutes=self.replan_minutes,
            horizon_hours=self.horizon_hours,
        )

    def open_store(self) -> SqliteStore:
        """Open the store, and log a warning if a damaged one was set aside."""
        store = SqliteStore(self.state)
        if store.notice:
            log.warning("%s", store.notice)
        return store
