"""Reading, naming and storing certificates."""

import os
import tempfile
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

_LARGEST_FILE = 65_536


def pki_folder(state_dir: Path) -> Path:
    return state_dir / "pki"


def read_certificate(path: Path) -> x509.Certificate:
    """DER or PEM. Raises OSError or ValueError."""
    with path.open("rb") as file:
        content = file.read(_LARGEST_FILE)
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):
        content = content.decode("utf-16").encode()
    start = content.find(b"-----BEGIN CERTIFICATE")
    try:
        return (
            x509.load_pem_x509_certificate(content[start:]) if start >= 0 else x509.load_der_x509_certificate(content)
        )
    except x509.InvalidVersion as error:
        raise ValueError(str(error)) from None


def der(certificate: x509.Certificate) -> bytes:
    return certificate.public_bytes(serialization.Encoding.DER)


def thumbprint(certificate: x509.Certificate) -> str:
    """SHA-1, because that is what OPC UA clients show. Trust compares whole certificates."""
    return certificate.fingerprint(hashes.SHA1()).hex()


def alternative_names(certificate: x509.Certificate) -> list[x509.GeneralName]:
    try:
        return list(certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value)
    except (x509.ExtensionNotFound, x509.DuplicateExtension, x509.UnsupportedGeneralNameType, ValueError):
        return []


def application_uri(certificate: x509.Certificate) -> str:
    names = alternative_names(certificate)
    return next((name.value for name in names if isinstance(name, x509.UniformResourceIdentifier)), "")


def printable(text: str) -> str:
    """A stranger wrote this, and it is going to a terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text[:120])


def subject(certificate: x509.Certificate) -> str:
    try:
        return printable(certificate.subject.rfc4514_string())
    except ValueError:
        return "?"


def make_folder(folder: Path) -> None:
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.mkdir(mode=0o700, exist_ok=True)
        _hand_over(folder)


def write_file(path: Path, content: bytes, mode: int = 0o644) -> None:
    """Whole or not at all, and never more readable than `mode`."""
    make_folder(path.parent)
    descriptor, name = tempfile.mkstemp(dir=path.parent, prefix=".")
    try:
        with open(descriptor, "wb") as file:
            file.write(content)
            file.flush()
            os.fchmod(descriptor, mode)
            os.fsync(descriptor)
        os.replace(name, path)
    except OSError:
        Path(name).unlink(missing_ok=True)
        raise
    _hand_over(path)


def _hand_over(path: Path) -> None:
    """What `sudo thermobridge certs` makes must belong to the service."""
    if os.geteuid() == 0:
        parent = path.parent.stat()
        os.chown(path, parent.st_uid, parent.st_gid, follow_symlinks=False)
