"""Checks TCP and TLS to the community's broker. It uses no MQTT, so an agent stays connected."""

import socket
import ssl
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509

from gridflock.gateway.check.result import CheckResult
from gridflock.protocol.endpoint import BrokerEndpoint
from gridflock.protocol.pinning import FingerprintError, served_fingerprint

CONNECT_SECONDS = 5
REJECTION_WAIT_SECONDS = 1.0
"""How long to wait after the handshake for the broker to reject the home's certificate."""
_EXPIRY_NOTICE = timedelta(days=30)
_RENEW = "Ask the operator to run gridflock renew"
_ALERTS = {
    "CERTIFICATE_REVOKED": "the broker says that it is revoked. Ask the operator for a new one.",
    "CERTIFICATE_EXPIRED": f"the broker says that it has expired. {_RENEW}.",
    "CERTIFICATE_REQUIRED": "it is missing, and the broker needs one. Set cert_file and key_file.",
    "UNKNOWN_CA": "it is from another authority than the broker's. Use this community's.",
    "DECRYPT_ERROR": "it is from another authority than the broker's. Use this community's.",
}


def check_certificate(path: Path, home: str, now: float) -> Iterator[CheckResult]:
    """Check that the home's certificate has its name and is in date."""
    certificate = x509.load_pem_x509_certificates(path.read_bytes())[0]
    names = [a.value for a in certificate.subject.get_attributes_for_oid(x509.NameOID.COMMON_NAME)]
    begins, ends = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    today = datetime.fromtimestamp(now, UTC)
    if home not in names:
        yield CheckResult(
            "FAIL",
            "certificate",
            f"{path.name} is for {names[0] if names else 'no name'!r}, but id is {home!r}. "
            "The broker lets a home speak only under its certificate's name.",
        )
    elif today > ends:
        yield CheckResult(
            "FAIL", "certificate", f"{path.name} expired on {ends:%Y-%m-%d}. {_RENEW}."
        )
    elif today < begins:
        yield CheckResult(
            "FAIL",
            "clock",
            f"it says {today:%Y-%m-%d}, before {path.name} was made on {begins:%Y-%m-%d}. Set it.",
        )
    else:
        text = f"{path.name} is for {home}, until {ends:%Y-%m-%d}."
        soon = ends - today < _EXPIRY_NOTICE
        yield CheckResult("note" if soon else "ok", "certificate", text + soon * f" {_RENEW}.")


def check_connection(endpoint: BrokerEndpoint) -> CheckResult:
    """Check that the broker accepts a TCP connection and, with TLS, the handshake."""
    try:
        with socket.create_connection((endpoint.host, endpoint.port), CONNECT_SECONDS) as plain:
            if refusal := _handshake(plain, endpoint):
                return refusal
    except (OSError, UnicodeError) as error:
        return CheckResult(
            "FAIL",
            "connection",
            f"{endpoint} cannot be reached ({getattr(error, 'strerror', None) or error}). "
            "Check broker.url, the firewall, and that the broker runs.",
        )
    if endpoint.tls:
        return CheckResult(
            "ok", "connection", f"{endpoint} answers, and TLS is in order at both ends."
        )
    return CheckResult(
        "note", "connection", f"{endpoint} answers, without TLS: others can listen in."
    )


def offer_to_pin(host: str, port: int, table: str) -> str:
    """A sentence with the fingerprint that a server shows, or "" if it shows none."""
    try:
        fingerprint = served_fingerprint(host, port, CONNECT_SECONDS)
    except OSError:
        return ""
    return f' If {host} is the device, trust it with {table}.fingerprint = "{fingerprint}".'


def _handshake(plain: socket.socket, endpoint: BrokerEndpoint) -> CheckResult | None:
    """The failure of the TLS handshake, or None if it succeeds or TLS is off."""
    if (context := endpoint.tls_context()) is None:
        return None
    try:
        with context.wrap_socket(plain, server_hostname=endpoint.host) as secure:
            # Under TLS 1.3 the broker verifies the client only after the handshake.
            secure.settimeout(REJECTION_WAIT_SECONDS)
            with suppress(TimeoutError):
                if not secure.recv(1):
                    raise ConnectionResetError("it hung up")
    except ssl.SSLCertVerificationError as error:
        return CheckResult("FAIL", "certificate", _explain_untrusted(error, endpoint))
    except FingerprintError as error:
        return CheckResult("FAIL", "certificate", f"{endpoint}: {error}.")
    except (ssl.SSLError, ConnectionError, TimeoutError) as error:
        reason = getattr(error, "reason", None) or str(error)
        if "ALERT" not in reason:
            return CheckResult(
                "FAIL",
                "connection",
                f"{endpoint} breaks off TLS ({reason}). Check that this is its port for TLS, and "
                "that the operator has not revoked the certificate.",
            )
        known = (text for alert, text in _ALERTS.items() if alert in reason)
        other = f"the broker refuses it ({reason})."
        if not endpoint.cert_file:
            other = _ALERTS["CERTIFICATE_REQUIRED"]
        return CheckResult("FAIL", "certificate", next(known, other))
    return None


def _explain_untrusted(error: ssl.SSLCertVerificationError, endpoint: BrokerEndpoint) -> str:
    cause = error.verify_message
    if "mismatch" in cause:
        return f"the broker's is not for {endpoint.host}. Put a name that it has in broker.url."
    if "expired" in cause or "not yet valid" in cause:
        return f"the broker's is out of date ({cause}). Check this clock. {_RENEW} if it is right."
    return (
        f"the broker's is from another authority than {endpoint.ca_file or 'the usual ones'} "
        f"({cause}). Set broker.ca_file to this community's."
    )
