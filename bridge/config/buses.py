"""Lines, and the devices on them. What one key cannot show to be wrong is checked in `conflicts`."""

import re
from typing import Annotated, Literal
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, ValidationInfo, WithJsonSchema, field_validator

from bridge.config import spellings
from bridge.config.fields import Duration, Key, Section, any_case, config_folder, resolve_path, spelled
from bridge.devices import PROFILES

_SOCKET = "socket://"
_PORT_FIX = "write a path such as /dev/ttyUSB0 or /dev/serial/by-id/..., or socket://host:port"
_NO_PATH = re.compile(r"com\d+:?|tty[a-z]+\d+|dev/.*|[\w.-]+:\d+|\w+://.*", re.IGNORECASE)


def _model(text: str) -> str:
    return spellings.choice(text, list(PROFILES))


def _one_of(usual: list[str] | list[int], pattern: str, *others: object) -> WithJsonSchema:
    """Editors offer the usual values, and accept the other spellings."""
    spelt = {"type": "string", "pattern": f"^(?:{pattern})$"}
    return WithJsonSchema({"anyOf": [{"enum": usual}, spelt, *others]})


Model = Annotated[str, spelled(_model), _one_of(list(PROFILES), any_case(PROFILES))]
Baud = Annotated[
    int,
    spelled(spellings.baud),
    AfterValidator(lambda rate: spellings.baud(str(rate))),
    _one_of(
        list(spellings.BAUDS),
        rf"[0-9][0-9., ]*[kK]?\s*{any_case(['bps', 'baud', 'bd'])}?",
        {"type": "number", "minimum": 1.2, "maximum": 115.2},
    ),
]
Parity = Annotated[
    Literal["none", "even", "odd"],
    spelled(spellings.parity),
    # An editor that reads YAML 1.1 sees the panel's `NO` as false.
    _one_of(["none", "even", "odd"], any_case(spellings.PARITIES), {"const": False}),
]


class ChannelConfig(Section):
    """One loop or sensor of a device."""

    label: str | None = None
    """The name that people see. Any text. Default: the channel's key."""
    enabled: bool = True
    """With false, the channel has no points at all."""
    decimals: Annotated[int, Field(ge=0, le=3)] | None = None
    """Overrules the decimal places that the controller reports. A wrong one shifts every value and setpoint tenfold."""
    sv_min: float | None = None
    """The lowest setpoint or program target that may be written, in the channel's own unit."""
    sv_max: float | None = None
    """The highest setpoint or program target that may be written, in the channel's own unit."""


class WriteBudget(Section):
    """How many writes each EEPROM register may take."""

    burst: Annotated[int, Field(ge=1)] = 100
    """Writes that may come at once."""
    per_day: Annotated[float, Field(ge=0)] = 250
    """Writes that come back each day."""


class DeviceConfig(Section):
    """One controller."""

    model: Model
    """Which controller it is. `thermobridge scan` tells."""
    address: int
    """Its Modbus address, ADD on the panel."""
    label: str | None = None
    """The name that people see. Any text. Default: the device's key."""
    access: Literal["read", "operate", "configure"] = "operate"
    """What may be written: nothing, what an operator sets, or the settings too."""
    interval: Duration | None = None
    """The wanted refresh, such as `2s`. Default: as fast as the line allows."""
    write_budget: WriteBudget = WriteBudget()
    """Guards the controller's EEPROM against a client that writes in a loop."""
    channels: dict[str, ChannelConfig] = {}
    """Labels and limits by channel: ch1 to ch4, or a to d on a transformer thermometer."""

    @field_validator("interval")
    @classmethod
    def _is_practical(cls, seconds: float | None) -> float | None:
        if seconds is not None and not 0.001 <= seconds <= 86400:
            raise ValueError("this is out of range; give 1ms to 1d, or remove the key to read as fast as can be")
        return seconds


class BusConfig(Section):
    """One RS-485 line."""

    port: str
    """A serial device, best by its name in /dev/serial/by-id, or socket://host:port for RTU over TCP."""
    baud: Baud = 9600
    """As set on the controllers."""
    parity: Parity = "none"
    """As set on the controllers."""
    min_cycle: Duration = 0.25
    """The least time from one request's start to the next. The manuals ask for 250ms."""
    cycle_scope: Literal["bus", "device"] = "bus"
    """Whether min_cycle holds for the whole line, or for each device."""
    timeout: Duration = 0.5
    """How long to wait for a reply to begin."""
    echo: bool | Literal["auto"] = "auto"
    """Whether the adapter hears its own requests."""
    devices: dict[Key, DeviceConfig] = {}
    """The controllers, each under a key that names it in topics and NodeIds."""

    @field_validator("port")
    @classmethod
    def _is_port(cls, port: str, info: ValidationInfo) -> str:
        port = port.strip()
        if port.lower().startswith(_SOCKET):
            return _socket_url(port)
        if not port or _NO_PATH.fullmatch(port):
            raise ValueError(f"this is not a port; {_PORT_FIX}")
        return str(resolve_path(port, config_folder(info)))

    @field_validator("min_cycle")
    @classmethod
    def _keeps_the_line_moving(cls, seconds: float) -> float:
        if seconds > 5:
            raise ValueError("this is too long; give 5s or less (usually 250ms), and slow a device with interval")
        return seconds

    @field_validator("timeout")
    @classmethod
    def _waits_a_while(cls, seconds: float) -> float:
        if not 0.001 <= seconds <= 60:
            raise ValueError("this is out of range; give 1ms to 60s (usually 500ms)")
        return seconds


def _socket_url(text: str) -> str:
    try:
        url = urlsplit(text)
        host = (url.hostname or "").encode("idna")
        is_valid = host and url.port and not (url.path.strip("/") or url.query or url.fragment)
    except ValueError:
        is_valid = False
    if not is_valid or re.search(r"[\s@]", text):
        raise ValueError("this is not of the form socket://host:port; write it like socket://192.0.2.10:4196")
    return _SOCKET + url.netloc
