import os
import pwd
import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

PEM = serialization.Encoding.PEM


@pytest.fixture
def released(tmp_path):
    """A copy of what 0cfbfc5 wrote."""
    return shutil.copytree(Path(__file__).with_name("0cfbfc5"), tmp_path / "released")


@pytest.fixture
def deployment(released):
    """The released deployment with new keys. Each certificate keeps its name, serial and usage."""
    folder = released / "deployment"
    old = {
        path: x509.load_pem_x509_certificate(path.read_bytes()) for path in folder.rglob("*.crt")
    }
    keys = {each.subject: ec.generate_private_key(ec.SECP256R1()) for each in old.values()}
    new = {each: with_new_key(each, keys) for each in set(old.values())}
    for path, certificate in old.items():
        path.write_bytes(new[certificate].public_bytes(PEM))
        if path.stem in ("broker", "coordinator", "home") or path.parent.name == "authority":
            form = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
            path.with_suffix(".key").write_bytes(
                keys[certificate.subject].private_bytes(PEM, *form)
            )
    sign_revocation_list(folder / "broker/crl.pem", keys)
    if os.geteuid() == 0:  # Started by root, Mosquitto turns into the user in its config.
        for path in (folder / "broker", *(folder / "broker").iterdir()):
            os.chown(path, pwd.getpwnam("nobody").pw_uid, -1)
    return folder


def with_new_key(old, keys):
    key, issuer_key = keys[old.subject].public_key(), keys[old.issuer]
    start = datetime.now(UTC) - timedelta(days=2)
    end = start + (old.not_valid_after_utc - old.not_valid_before_utc)
    builder = x509.CertificateBuilder(old.issuer, old.subject, key, old.serial_number, start, end)
    return with_extensions(builder, old, key, issuer_key).sign(issuer_key, hashes.SHA256())


def sign_revocation_list(path, keys):
    old = x509.load_pem_x509_crl(path.read_bytes())
    start, key = datetime.now(UTC) - timedelta(days=2), keys[old.issuer]
    builder = (
        x509.CertificateRevocationListBuilder(revoked_certificates=list(old))
        .issuer_name(old.issuer)
        .last_update(start)
        .next_update(start + (old.next_update_utc - old.last_update_utc))
    )
    signed = with_extensions(builder, old, None, key).sign(key, hashes.SHA256())
    path.write_bytes(signed.public_bytes(PEM))


def with_extensions(builder, old, key, issuer_key):
    for extension in old.extensions:
        value = extension.value
        if isinstance(value, x509.SubjectKeyIdentifier):
            value = value.from_public_key(key)
        elif isinstance(value, x509.AuthorityKeyIdentifier):
            value = value.from_issuer_public_key(issuer_key.public_key())
        builder = builder.add_extension(value, extension.critical)
    return builder
