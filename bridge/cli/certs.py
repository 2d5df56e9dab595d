"""thermobridge certs"""

import argparse
import re
from pathlib import Path

from cryptography import x509

from bridge.config import load_config
from bridge.errors import ThermobridgeError, UsageError
from bridge.opcua.security import certificates
from bridge.opcua.security.identity import CERTIFICATE_FILE
from bridge.opcua.security.trust import REJECTED, TRUSTED, Entry, TrustList, defect, read_entry

_THUMBPRINT = re.compile(r"[0-9a-f]{8,40}")
_ACTIONS = {
    "list": "show the server's certificate and the trusted and rejected ones",
    "trust": "let a client connect",
    "reject": "withdraw that trust",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")
    for name, summary in _ACTIONS.items():
        action = actions.add_parser(name, help=summary, description=f"{summary.capitalize()}.")
        action.add_argument("config", type=Path, metavar="CONFIG")
        if name != "list":
            action.add_argument(
                "certificate",
                metavar="CERTIFICATE",
                help="8 or more digits of a listed thumbprint, or a DER or PEM file",
            )


def run(args: argparse.Namespace) -> int:
    trust = TrustList(certificates.pki_folder(load_config(args.config, adapters=()).state_dir))
    try:
        if not trust.folder.parent.exists():
            raise UsageError(
                f"there is no state folder {trust.folder.parent}; start the daemon once, "
                "or set state_dir in the config to the folder that it uses"
            )
        if args.action == "list":
            _list(trust)
        else:
            _move(trust, _find(trust, args.certificate), TRUSTED if args.action == "trust" else REJECTED)
    except BrokenPipeError:
        raise
    except OSError as error:
        remedy = "; run this as the daemon's user, or with sudo" if isinstance(error, PermissionError) else ""
        raise ThermobridgeError(f"cannot use {error.filename or trust.folder}: {error.strerror}{remedy}") from None
    return 0


def _list(trust: TrustList) -> None:
    own = trust.folder / CERTIFICATE_FILE
    _print_group("This server", own, [read_entry(own)] if own.exists() else [], "none until the daemon's first start")
    for state in (TRUSTED, REJECTED):
        _print_group(state.capitalize(), trust.folder / state, trust.entries(state), "none")


def _print_group(title: str, place: Path, entries: list[Entry], if_empty: str) -> None:
    print(f"{title} ({place})")
    if not entries:
        print(f"  {if_empty}")
    for path, certificate in entries:
        if certificate is None:
            print(f"  {certificates.printable(path.name)}: not readable as a DER or PEM certificate, and ignored")
            continue
        print(f"  {certificates.thumbprint(certificate)}  {certificates.subject(certificate)}")
        uri, problem = certificates.printable(certificates.application_uri(certificate)), defect(certificate)
        validity = f"unusable: {problem}" if problem else f"valid until {certificate.not_valid_after_utc:%Y-%m-%d}"
        print(f"      {uri}  {validity}")


def _find(trust: TrustList, wanted: str) -> x509.Certificate:
    # Clients show thumbprints in upper case, with colons or spaces, and Windows adds an invisible mark.
    digits = re.sub(r"[\s:\u200e]", "", wanted).lower()
    if _THUMBPRINT.fullmatch(digits):
        known = {entry.certificate for state in (TRUSTED, REJECTED) for entry in trust.entries(state)}
        matches = [found for found in known if found and certificates.thumbprint(found).startswith(digits)]
        if len(matches) > 1:
            raise UsageError(f"{len(matches)} thumbprints begin with {digits}; give more digits")
        if not matches:
            raise UsageError(
                f"no thumbprint begins with {digits}; let the client try to connect, then see `certs list`"
            )
        return matches[0]
    try:
        return certificates.read_certificate(Path(wanted))
    except FileNotFoundError:
        raise UsageError(f"{wanted} is neither a file nor 8 or more digits of a thumbprint") from None
    except OSError as error:
        raise UsageError(f"cannot read {wanted}: {error.strerror}") from None
    except ValueError:
        raise UsageError(f"{wanted} is not a certificate in DER or PEM; export it without its private key") from None


def _move(trust: TrustList, certificate: x509.Certificate, state: str) -> None:
    name = f"{certificates.thumbprint(certificate)} ({certificates.subject(certificate)})"
    if state == TRUSTED and (problem := defect(certificate)):
        raise UsageError(f"{name} cannot be used: {problem}")
    trust.put(certificate, state)
    effect = "It can connect now." if state == TRUSTED else "Its open connections end within a few seconds."
    print(f"{state.capitalize()} {name}. {effect}")
