"""The installed service, as a command sees it: its config, its environment, and its right to its own files."""

import contextlib
import os
import pwd
import re
import shlex
import stat
import subprocess
from collections.abc import Iterator
from pathlib import Path

from bridge.modbus.claim import owner_note

NAME = "thermobridge"  # of the unit and of its user
CONFIG = Path("/etc/thermobridge/config.yaml")
STATE_DIR = Path("/var/lib/thermobridge")

_STATE_FILES = ("state.db*", "history.*", "gateway-*.lock", "control-*.sock")
_CREDENTIAL_STORES = ("/etc/credstore", "/run/credstore", "/usr/local/lib/credstore", "/usr/lib/credstore")
_ASSIGNMENT = re.compile(
    r"""^[ \t]*(\w+)[ \t]*=[ \t]*(?:'([^']*)'|"((?:\\.|[^"\\])*)"|((?:\\.|[^\n\\])*))""", re.MULTILINE | re.DOTALL
)


def is_configured() -> bool:
    """Also while its daemon runs on after the file was moved, and where this user may not look."""
    try:
        CONFIG.lstat()
    except OSError as error:
        return isinstance(error, PermissionError) or owner_note(str(CONFIG)) is not None
    return True


def is_config(path: Path) -> bool:
    return os.path.realpath(path) == os.path.realpath(CONFIG)


def adopt_state_dir() -> None:
    """systemd gives the service the default of `state_dir`, and commands need the same one."""
    if (user := _user()) and os.geteuid() in (0, user.pw_uid):
        os.environ.setdefault("STATE_DIRECTORY", str(STATE_DIR))


def adopt_environment(config: Path) -> None:
    """For the secrets that the unit gives as variables or credentials. The caller's own variables come first."""
    if not is_config(config):
        return
    variables = dict(word.partition("=")[::2] for word in shlex.split(_unit_property("Environment")))
    for line in _unit_property("EnvironmentFiles").splitlines():
        with contextlib.suppress(OSError, UnicodeError):
            variables |= _read_environment_file(Path(line.rpartition(" (ignore_errors=")[0]))
    os.environ.update(variables | dict(os.environ))
    if not os.environ.get("CREDENTIALS_DIRECTORY"):
        from bridge.text import fields  # pydantic is slow to load, and this module comes before all else

        # `systemctl show` cannot print LoadCredential=.
        fields.credential_files.update(_credential_files(_systemctl("cat")))


def _credential_files(unit: str) -> dict[str, Path]:
    """By the rules of LoadCredential= in systemd.exec(5)."""
    settings = re.sub(r"(?m)^[ \t]*[#;].*\n", "", unit).replace("\\\n", " ")
    files: dict[str, Path] = {}
    for value in re.findall(r"(?m)^[ \t]*LoadCredential[ \t]*=(.*)", settings):
        name, _, source = value.strip().partition(":")
        if not name:
            files.clear()
        elif not source.startswith("/"):
            stored = (Path(store, source or name) for store in _CREDENTIAL_STORES)
            if found := next(filter(os.path.exists, stored), None):
                files[name] = found
        elif os.path.isdir(source):
            files |= {"_".join((name, *path.relative_to(source).parts)): path for path in Path(source).rglob("*")}
        else:
            files[name] = Path(source)
    return files


def _unit_property(name: str) -> str:
    return _systemctl("show", "--value", f"--property={name}")


def _systemctl(*arguments: str) -> str:
    command = ["systemctl", *arguments, f"{NAME}.service"]
    try:
        return subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=10).stdout
    except (OSError, subprocess.TimeoutExpired):
        return ""


def _read_environment_file(path: Path) -> dict[str, str]:
    """By the quoting rules of systemd.exec(5)."""
    return {
        name: single + re.sub(r'\\(?:\n|([\\"`$]))', r"\1", double) + re.sub(r"\\(?:\n|(.))", r"\1", plain.rstrip())
        for name, single, double, plain in _ASSIGNMENT.findall(path.read_text(encoding="utf-8"))
    }


def _user() -> pwd.struct_passwd | None:
    try:
        return pwd.getpwnam(NAME)
    except KeyError:
        return None


def hand_over(state_dir: Path) -> None:
    """Gives what root has made in a state folder to the folder's owner, who would be locked out of it."""
    if os.geteuid() != 0:
        return
    with contextlib.suppress(OSError):
        if state_dir.is_relative_to(STATE_DIR) and (user := _user()):
            owner, entries = (user.pw_uid, user.pw_gid), _entries(STATE_DIR)
        else:  # this folder may hold other things too
            found = state_dir.stat()
            owner = found.st_uid, found.st_gid
            entries = ((str(path), None) for name in _STATE_FILES for path in state_dir.glob(name))
        if owner[0] != 0:
            for name, folder in entries:
                _give(name, folder, owner)


def _entries(top: Path) -> Iterator[tuple[str, int | None]]:
    """Each name with its open folder, so that no link can lead the walk elsewhere."""
    yield str(top), None
    for _, folders, files, folder in os.fwalk(top.resolve()):
        yield from ((name, folder) for name in folders + files)


def _give(name: str, folder: int | None, owner: tuple[int, int]) -> None:
    with contextlib.suppress(OSError):
        # Closing any other kind of descriptor would release this process's locks on a database.
        descriptor = os.open(name, os.O_PATH | os.O_NOFOLLOW, dir_fd=folder)
        try:
            found = os.fstat(descriptor)
            # The owner must not be handed a file of root's that it has linked to from here.
            is_plain = stat.S_ISDIR(found.st_mode) or (not stat.S_ISLNK(found.st_mode) and found.st_nlink == 1)
            if found.st_uid == 0 and is_plain:
                os.chown(f"/proc/self/fd/{descriptor}", *owner)
        finally:
            os.close(descriptor)
