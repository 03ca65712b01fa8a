"""The folder that `gridflock init` writes, and what is done to it later."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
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
    """Refuses every id that is not plain or not new."""
    if len(homes) + len(enrolled) > MAX_HOMES:
        raise InputError(f"--homes: a deployment holds at most {MAX_HOMES:,} homes.")
    # Some file systems take Ash and ash for one folder.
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
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.site = load(DeploymentSettings, folder / "deployment.toml")
        self._authority = CertificateAuthority(folder / "authority")

    @classmethod
    @contextmanager
    def open(cls, folder: Path) -> Iterator[Self]:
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
        return self.folder / _place(name)[0]

    def certify(self, name: str, folder: Path | None = None) -> None:
        """Give a party a key and its first certificate."""
        folder = folder or self.folder_of(name)
        key = new_key(folder / f"{_place(name)[1]}.key")
        self._issue(name, self._authority.sign(name, key.public_key(), self._hosts(name)), folder)
        disk.write(folder / "ca.crt", pem(self._authority.certificate))

    def enrol(self, homes: Sequence[str]) -> None:
        check_ids(homes, self.homes)
        if stray := [path for path in map(self.folder_of, homes) if path.exists()]:
            raise InputError(*(f"{path} is in the way. Move it elsewhere." for path in stray))
        membership = self._membership()
        try:
            with disk.staged(self._homes_folder()) as draft:
                for home in homes:
                    folder = disk.make_folder(draft / home)
                    self.certify(home, folder)
                    for name in ("agent.toml", "gridflock-agent.service"):
                        render.write(
                            folder / name, home=home, membership=membership, site=self.site
                        )
        except BaseException:
            self._authority.revoke(homes)
            raise
        self._publish()

    def revoke(self, homes: Sequence[str]) -> None:
        """The homes' folders are kept, under `revoked`. To repeat it does no harm."""
        known = {*self.homes, *self._authority.former_holders()}
        if unknown := [home for home in homes if home not in known]:
            raise InputError(*(self._no_such(home) for home in unknown))
        self._authority.revoke(homes)
        self._publish()
        for folder in filter(Path.exists, map(self.folder_of, homes)):
            shelf = disk.make_folder(self.folder / "revoked")
            places = (shelf / f"{folder.name}.{n}" for n in count(1))
            folder.rename(next(place for place in places if not place.exists()))

    def renew(self) -> date:
        """New certificates for the same keys, so that nothing secret travels. Returns their end."""
        self._homes_folder()
        for name, old in self._authority.holders().items():
            folder = self.folder_of(name)
            if not folder.exists():
                disk.make_folder(folder)
            renewed = self._authority.sign(name, old.public_key(), self._hosts(name))
            self._issue(name, renewed, folder)
        return min(self._publish().values())

    def _issue(self, name: str, certificate: x509.Certificate, folder: Path) -> None:
        self._authority.record(certificate)
        disk.write(folder / f"{_place(name)[1]}.crt", pem(certificate))

    def _hosts(self, name: str) -> list[str]:
        return self.site.certified_hosts if name == BROKER else []

    def _homes_folder(self) -> Path:
        folder = self.folder / "homes"
        return folder if folder.exists() else disk.make_folder(folder)

    def _membership(self) -> PartySettings:
        """The timetable as the coordinator keeps it, edits included."""
        path = self.folder_of(COORDINATOR) / "coordinator.toml"
        shared = {k: v for k, v in read_tables(path).items() if k in PartySettings.model_fields}
        return validate(PartySettings, shared, path)

    def _publish(self) -> dict[str, date]:
        """Tell the broker who is out, and the coordinator who is in, and until when."""
        authority = self._authority
        disk.write(self.folder_of(BROKER) / "crl.pem", pem(authority.revocation_list()))
        certificates = {_place(name)[0]: found for name, found in authority.holders().items()}
        certificates["authority"] = authority.certificate
        expires = {place: c.not_valid_after_utc.date() for place, c in certificates.items()}
        render.write(self.folder_of(COORDINATOR) / "roster.toml", homes=self.homes, expires=expires)
        return expires

    def _no_such(self, home: str) -> str:
        hint = suggestion(home, self.homes) or " coordinator/roster.toml lists those that are."
        return f"--homes: {home!r} is not enrolled in {self.folder}.{hint}"


def _place(name: str) -> tuple[str, str]:
    """A party's folder, and the stem of its key and certificate there."""
    servers = {BROKER: "broker", COORDINATOR: "coordinator"}
    return (servers[name], servers[name]) if name in servers else (f"homes/{name}", "home")
