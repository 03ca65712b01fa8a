"""The folder that `gridflock init` writes, and enrolment, revocation and renewal in it."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import date
from itertools import count
from pathlib import Path
from typing import Self

from cryptography import x509

from gridflock.broker import disk, render
from gridflock.broker.authority import BROKER, CertificateAuthority, new_key, pem
from gridflock.broker.servers import MAX_CLIENTS
from gridflock.broker.settings import DeploymentSettings
from gridflock.config.errors import InputError
from gridflock.config.explain import suggestion
from gridflock.config.toml import load, read_tables, validate
from gridflock.protocol.settings import PartySettings, home_id
from gridflock.protocol.topics import COORDINATOR

MAX_HOMES = MAX_CLIENTS // 2


def check_ids(homes: Sequence[str], enrolled: Collection[str] = ()) -> None:
    """Raises InputError for too many homes, or for ids that are invalid, repeated or enrolled."""
    if len(homes) + len(enrolled) > MAX_HOMES:
        raise InputError(f"--homes: a deployment holds at most {MAX_HOMES:,} homes.")
    # Some file systems ignore case, so Ash and ash would share a folder.
    taken = {home.lower(): f"{home} is enrolled already" for home in enrolled}
    problems = []
    for home in homes:
        try:
            home_id(home)
        except ValueError as error:
            problems.append(f"--homes: an id {error}")
        if clash := taken.get(home.lower()):
            problems.append(f"--homes: {clash}. Each home needs its own id, in any letter case.")
        taken.setdefault(home.lower(), f"{home} is given twice")
    if problems:
        raise InputError(*problems)


class Deployment:
    """A deployment's folder, with its settings and its certificate authority."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        # Mosquitto warns of an ACL file that others can read, as earlier releases wrote it.
        with suppress(OSError):
            (folder / "broker/acl").chmod(disk.SECRET_MODE)
        self.settings = load(DeploymentSettings, folder / "deployment.toml")
        self._authority = CertificateAuthority(folder / "authority")

    @classmethod
    @contextmanager
    def open(cls, folder: Path) -> Iterator[Self]:
        """Open a deployment, and lock it against other commands until the block ends."""
        if not (folder / "deployment.toml").is_file():
            raise InputError(
                f"{folder} holds no deployment.toml. Name the folder that gridflock init wrote."
            )
        with disk.locked(folder):
            yield cls(folder)

    @property
    def homes(self) -> list[str]:
        return [name for name in self._authority.holders() if name not in (BROKER, COORDINATOR)]

    def folder_of(self, name: str) -> Path:
        return self.folder / _location(name)[0]

    def certify(self, name: str, folder: Path | None = None) -> None:
        """Give a party a key and its first certificate."""
        folder = folder or self.folder_of(name)
        key = new_key(folder / f"{_location(name)[1]}.key")
        self._issue(name, self._authority.sign(name, key.public_key(), self._hosts(name)), folder)
        disk.write(folder / "ca.crt", pem(self._authority.certificate))

    def enrol(self, homes: Sequence[str]) -> None:
        """Give each new home a folder with its key, certificate, config and systemd unit."""
        check_ids(homes, self.homes)
        if existing := [path for path in map(self.folder_of, homes) if path.exists()]:
            raise InputError(*(f"{path} is in the way. Move it elsewhere." for path in existing))
        shared = self._party_settings()
        try:
            with disk.staged(self._homes_folder()) as staging:
                for home in homes:
                    folder = disk.make_folder(staging / home)
                    self.certify(home, folder)
                    for name in ("agent.toml", "gridflock-agent.service"):
                        render.write(
                            folder / name, home=home, membership=shared, site=self.settings
                        )
        except BaseException:
            self._authority.revoke(homes)
            raise
        self._write_crl_and_roster()

    def revoke(self, homes: Sequence[str]) -> None:
        """Revoke the homes' certificates, and move their folders to `revoked`. Safe to repeat."""
        known = {*self.homes, *self._authority.revoked_holders()}
        if unknown := [home for home in homes if home not in known]:
            raise InputError(*(self._not_enrolled(home) for home in unknown))
        self._authority.revoke(homes)
        self._write_crl_and_roster()
        for folder in filter(Path.exists, map(self.folder_of, homes)):
            revoked = disk.make_folder(self.folder / "revoked")
            paths = (revoked / f"{folder.name}.{n}" for n in count(1))
            folder.rename(next(path for path in paths if not path.exists()))

    def renew(self) -> date:
        """Issue new certificates for the same keys, so that no secret has to be sent.

        Returns the earliest expiry date.
        """
        self._homes_folder()
        for name, old in self._authority.holders().items():
            folder = self.folder_of(name)
            if not folder.exists():
                disk.make_folder(folder)
            renewed = self._authority.sign(name, old.public_key(), self._hosts(name))
            self._issue(name, renewed, folder)
        return min(self._write_crl_and_roster().values())

    def _issue(self, name: str, certificate: x509.Certificate, folder: Path) -> None:
        self._authority.record(certificate)
        disk.write(folder / f"{_location(name)[1]}.crt", pem(certificate))

    def _hosts(self, name: str) -> list[str]:
        return self.settings.certified_hosts if name == BROKER else []

    def _homes_folder(self) -> Path:
        folder = self.folder / "homes"
        return folder if folder.exists() else disk.make_folder(folder)

    def _party_settings(self) -> PartySettings:
        """The community and timetable from the coordinator's config, with the operator's edits."""
        path = self.folder_of(COORDINATOR) / "coordinator.toml"
        shared = {k: v for k, v in read_tables(path).items() if k in PartySettings.model_fields}
        return validate(PartySettings, shared, path)

    def _write_crl_and_roster(self) -> dict[str, date]:
        """Write the broker's revocation list and the coordinator's roster. Returns the expiries."""
        authority = self._authority
        disk.write(self.folder_of(BROKER) / "crl.pem", pem(authority.revocation_list()))
        certificates = {_location(name)[0]: cert for name, cert in authority.holders().items()}
        certificates["authority"] = authority.certificate
        expires = {path: c.not_valid_after_utc.date() for path, c in certificates.items()}
        render.write(self.folder_of(COORDINATOR) / "roster.toml", homes=self.homes, expires=expires)
        return expires

    def _not_enrolled(self, home: str) -> str:
        hint = suggestion(home, self.homes) or " coordinator/roster.toml lists those that are."
        return f"--homes: {home!r} is not enrolled in {self.folder}.{hint}"


def _location(name: str) -> tuple[str, str]:
    """A party's folder, and the stem of its key and certificate there."""
    servers = {BROKER: "broker", COORDINATOR: "coordinator"}
    return (servers[name], servers[name]) if name in servers else (f"homes/{name}", "home")
