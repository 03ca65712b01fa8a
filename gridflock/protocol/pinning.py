"""Trusting one certificate by its fingerprint, for a device that signs its own."""

import hashlib
import re
import ssl
from typing import Annotated

from pydantic import AfterValidator


def _normalised(text: str) -> str:
    digits = text.rpartition("=")[2].replace(":", "").strip().lower()
    if not re.fullmatch(r"[0-9a-f]{64}", digits):
        raise ValueError("must be a certificate's SHA-256: 64 hexadecimal digits.")
    return digits


CertificateFingerprint = Annotated[str, AfterValidator(_normalised)]
"""It takes the form that `openssl x509 -fingerprint -sha256` prints, too."""


class FingerprintError(ssl.SSLError):
    """The server's certificate is not the pinned one."""

    def __str__(self) -> str:
        return f"its certificate has the fingerprint {self.args[0]}, which is not the pinned one"


def pinned_context(fingerprint: str) -> ssl.SSLContext:
    """A context that accepts this certificate under any name and date, and no other."""

    class PinnedSocket(ssl.SSLSocket):
        def do_handshake(self, block: bool = False) -> None:
            super().do_handshake(block)
            found = hashlib.sha256(self.getpeercert(binary_form=True) or b"").hexdigest()
            if found != fingerprint:
                self.close()
                raise FingerprintError(found)

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    context.sslsocket_class = PinnedSocket
    return context


def served_fingerprint(host: str, port: int, timeout_seconds: float) -> str:
    """The fingerprint of the certificate that a server shows. Raises OSError."""
    pem = ssl.get_server_certificate((host, port), timeout=timeout_seconds)
    return hashlib.sha256(ssl.PEM_cert_to_DER_cert(pem)).hexdigest()
