"""A community's certificate authority. Its folder keeps every certificate that it has signed."""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path
from typing import Self

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.types import CertificatePublicKeyTypes
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from gridflock.broker import disk
from gridflock.config.errors import InputError

AUTHORITY_LIFETIME = timedelta(days=30 * 365)
CERTIFICATE_LIFETIME = timedelta(days=5 * 365)
BROKER = "the broker"
"""The name in the broker's certificate. It has a space, so no home's id can equal it."""
_BACKDATE = timedelta(days=1)
"""Certificates and revocations are backdated by this much, for clocks that run behind."""

Key = ec.EllipticCurvePrivateKey


def new_key(path: Path) -> Key:
    """Generate a private key, and write it to a file that only its owner can read."""
    key = ec.generate_private_key(ec.SECP256R1())
    text = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    disk.write(path, text, disk.SECRET_MODE)
    return key


def pem(signed: x509.Certificate | x509.CertificateRevocationList) -> bytes:
    return signed.public_bytes(serialization.Encoding.PEM)


class CertificateAuthority:
    """Signs, records and revokes the certificates of one community."""

    def __init__(self, folder: Path) -> None:
        self._issued, self._revoked = folder / "issued", folder / "revoked"
        self.certificate = _read_certificate(folder / "ca.crt")
        try:
            key = serialization.load_pem_private_key((folder / "ca.key").read_bytes(), None)
        except (OSError, ValueError, TypeError) as error:
            raise _unreadable(folder / "ca.key", error) from None
        if not isinstance(key, Key) or key.public_key() != self.certificate.public_key():
            raise InputError(f"{folder / 'ca.key'} is not the key of ca.crt. Put that one back.")
        self._key = key

    @classmethod
    def create(cls, folder: Path, community: str) -> Self:
        for path in (folder, folder / "issued", folder / "revoked"):
            disk.make_folder(path)
        key, name = new_key(folder / "ca.key"), _name(f"{community[:44]} gridflock authority")
        certificate = (
            _new_builder(name, key.public_key(), until=datetime.now(UTC) + AUTHORITY_LIFETIME)
            .issuer_name(name)
            .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
            .add_extension(_key_usage(authority=True), critical=True)
            .sign(key, hashes.SHA256())
        )
        disk.write(folder / "ca.crt", pem(certificate))
        return cls(folder)

    def sign(
        self, name: str, key: CertificatePublicKeyTypes, hosts: Sequence[str] = ()
    ) -> x509.Certificate:
        """Sign a server certificate if `hosts` are given, else a client's. None serves as both."""
        until = min(datetime.now(UTC) + CERTIFICATE_LIFETIME, self.certificate.not_valid_after_utc)
        purpose = ExtendedKeyUsageOID.SERVER_AUTH if hosts else ExtendedKeyUsageOID.CLIENT_AUTH
        builder = (
            _new_builder(_name(name), key, until)
            .issuer_name(self.certificate.subject)
            .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
            .add_extension(_key_usage(authority=False), critical=True)
            .add_extension(x509.ExtendedKeyUsage([purpose]), critical=False)
            .add_extension(self._identifier, critical=False)
        )
        if hosts:
            names = x509.SubjectAlternativeName(map(_alternative_name, hosts))
            builder = builder.add_extension(names, critical=False)
        return builder.sign(self._key, hashes.SHA256())

    def record(self, certificate: x509.Certificate) -> None:
        """Keep a copy. Only a recorded certificate can be renewed or revoked."""
        disk.write(self._issued / f"{certificate.serial_number:x}.crt", pem(certificate))

    def holders(self) -> dict[str, x509.Certificate]:
        """The latest certificate of each name that is not revoked."""
        by_end = sorted(_certificates(self._issued).values(), key=lambda c: c.not_valid_after_utc)
        return dict(sorted({_holder(certificate): certificate for certificate in by_end}.items()))

    def revoked_holders(self) -> set[str]:
        return set(map(_holder, _certificates(self._revoked).values()))

    def revoke(self, names: Iterable[str]) -> None:
        """Revoke every certificate that was ever issued to these names."""
        names = set(names)
        for path, certificate in _certificates(self._issued).items():
            if _holder(certificate) in names:
                path.rename(self._revoked / path.name)

    def revocation_list(self) -> x509.CertificateRevocationList:
        """The CRL. It lasts as long as the authority: an expired one makes Mosquitto refuse all."""
        since = datetime.now(UTC) - _BACKDATE
        entries = [
            x509.RevokedCertificateBuilder(certificate.serial_number, since).build()
            for certificate in _certificates(self._revoked).values()
        ]
        return (
            x509.CertificateRevocationListBuilder(revoked_certificates=entries)
            .issuer_name(self.certificate.subject)
            .last_update(since)
            .next_update(self.certificate.not_valid_after_utc)
            .add_extension(x509.CRLNumber(len(entries)), critical=False)
            .add_extension(self._identifier, critical=False)
            .sign(self._key, hashes.SHA256())
        )

    @property
    def _identifier(self) -> x509.AuthorityKeyIdentifier:
        return x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key())


def _new_builder(
    name: x509.Name, key: CertificatePublicKeyTypes, until: datetime
) -> x509.CertificateBuilder:
    return (
        x509.CertificateBuilder()
        .subject_name(name)
        .public_key(key)
        .serial_number(x509.random_serial_number())
        .not_valid_before(datetime.now(UTC) - _BACKDATE)
        .not_valid_after(until)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key), critical=False)
    )


def _key_usage(*, authority: bool) -> x509.KeyUsage:
    return x509.KeyUsage(
        digital_signature=not authority,
        key_cert_sign=authority,
        crl_sign=authority,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )


def _name(text: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, text)])


def _holder(certificate: x509.Certificate) -> str:
    return str(certificate.subject.get_attributes_for_oid(NameOID.COMMON_NAME)[0].value)


def _alternative_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ip_address(host))
    except ValueError:
        return x509.DNSName(host)


def _certificates(folder: Path) -> dict[Path, x509.Certificate]:
    try:
        paths = [path for path in folder.iterdir() if path.suffix == ".crt"]
    except OSError as error:
        raise _unreadable(folder, error) from None
    return {path: _read_certificate(path) for path in paths}


def _read_certificate(path: Path) -> x509.Certificate:
    try:
        return x509.load_pem_x509_certificate(path.read_bytes())
    except (OSError, ValueError) as error:
        raise _unreadable(path, error) from None


def _unreadable(path: Path, error: Exception) -> InputError:
    if isinstance(error, PermissionError):
        return InputError(f"{path}: {error.strerror}. Run this as the user who ran gridflock init.")
    cause = error.strerror if isinstance(error, OSError) else "it is damaged"
    return InputError(f"{path}: {cause}. Put it back from your backup.")
