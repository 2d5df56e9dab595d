"""Which client certificates are trusted: those in the folder `trusted`, which is read at each handshake."""

from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import rsa

from bridge.opcua import limits
from bridge.opcua.security import certificates

TRUSTED, REJECTED = "trusted", "rejected"
_KEY_BITS = range(2048, 4097)


class Entry(NamedTuple):
    path: Path
    certificate: x509.Certificate | None  # None: the file cannot be read as one


def defect(certificate: x509.Certificate) -> str:
    """Why no trust would make this certificate usable now; empty when it is sound."""
    try:
        key = certificate.public_key()
    except (ValueError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, rsa.RSAPublicKey) or key.key_size not in _KEY_BITS:
        return "its key is not RSA of 2048 to 4096 bits"
    if not certificates.application_uri(certificate):
        return "it has no application URI among its alternative names"
    start, end = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    if not start <= datetime.now(UTC) <= end:
        return f"it is valid from {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} UTC; renew it, or set the clocks"
    return ""


class TrustList:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def prepare(self) -> None:
        # A state folder that cannot be written is reported with the server's own certificate.
        with suppress(OSError):
            for state in (TRUSTED, REJECTED):
                certificates.make_folder(self.folder / state)

    def entries(self, state: str) -> list[Entry]:
        return [read_entry(path) for path in self._files(state)]

    def trusted(self) -> set[bytes]:
        return {certificates.der(entry.certificate) for entry in self.entries(TRUSTED) if entry.certificate}

    def objection(self, certificate: x509.Certificate) -> str:
        """Empty for a client that may connect. One that is not trusted is put into `rejected`."""
        name = f"the client certificate {certificates.thumbprint(certificate)} ({certificates.subject(certificate)})"
        if certificates.der(certificate) in self.trusted():
            problem = defect(certificate)
            return f"{name} cannot be used: {problem}" if problem else ""
        with suppress(OSError):
            self._note_rejected(certificate)
        return f"{name} is not trusted; see `thermobridge certs`"

    def put(self, certificate: x509.Certificate, state: str) -> None:
        """Moves the certificate into that folder, and out of the other."""
        certificates.write_file(self._path(certificate, state), certificates.der(certificate))
        for entry in self.entries(REJECTED if state == TRUSTED else TRUSTED):
            if entry.certificate == certificate:
                entry.path.unlink()

    def _path(self, certificate: x509.Certificate, state: str) -> Path:
        return self.folder / state / f"{certificates.thumbprint(certificate)}.der"

    def _files(self, state: str) -> list[Path]:
        try:
            paths = sorted((self.folder / state).iterdir())
        except FileNotFoundError:
            return []
        return [path for path in paths if path.is_file() and not path.name.startswith(".")]

    def _note_rejected(self, certificate: x509.Certificate) -> None:
        path = self._path(certificate, REJECTED)
        if not path.exists():
            newest_first = sorted(self._files(REJECTED), key=lambda file: file.stat().st_mtime, reverse=True)
            for old in newest_first[limits.REJECTED_CERTIFICATES - 1 :]:
                old.unlink()
            certificates.write_file(path, certificates.der(certificate))


def read_entry(path: Path) -> Entry:
    try:
        return Entry(path, certificates.read_certificate(path))
    except (OSError, ValueError):
        return Entry(path, None)
