"""Something for the units to do, and the changes that a user asks for on top."""

import difflib
import re
from collections.abc import Mapping, Sequence

from bridge.devices import Kind
from bridge.devices.program import SOAK_CODES
from bridge.devices.scale import REGISTER_MAX, REGISTER_MIN
from bridge.errors import UsageError
from bridge.simulator.device import SimulatedDevice
from bridge.simulator.tep import Tep
from bridge.simulator.thermometer import Thermometer

Rows = Sequence[tuple[int, int, int | str]]

SETPOINTS = {"ch1": 200, "ch2": 180, "ch3": 160, "ch4": 140}
PROGRAM: Rows = ((100, 30, 40), (200, 20, 60), (100, 20, 40), (25, 30, "repeat"))


def put_to_work(device: SimulatedDevice) -> None:
    if isinstance(device, Thermometer):
        device.load, device.swing = 0.95, 0.15
    elif isinstance(device, Tep):
        start_program(device, PROGRAM)
    else:
        for channel, setpoint in SETPOINTS.items():
            device.enter(f"{channel}.sv", setpoint)


def start_program(device: SimulatedDevice, rows: Rows) -> None:
    digits = [SOAK_CODES[cell] if isinstance(cell, str) else cell for row in rows for cell in row]
    device.registers.update(enumerate(digits, device.profile.by_path["ch1.program"].register))
    device.enter("ch1.run_state", 0)


def apply_setting(devices: Mapping[int, SimulatedDevice], text: str) -> None:
    """`1.ch1.decimals=1`. The value is the register's digits or a state's name."""
    target, equals, value = (part.strip() for part in text.partition("="))
    if not equals:
        raise UsageError(f"{text!r} is not ADDRESS.POINT=VALUE; write it like 1.ch1.sv=150")
    device, path = _addressed(devices, target, "1.ch1.sv=150")
    point = device.profile.by_path.get(path)
    if point is None:
        close = difflib.get_close_matches(path, [*device.profile.by_path], n=1)
        hint = f"; did you mean {close[0]}?" if close else ""
        raise UsageError(f"a {device.profile.model} has no point {path!r}{hint}")
    if point.kind is Kind.PROGRAM or (point.kind is Kind.FLAG and point.access is None):
        raise UsageError(f"{path} cannot be set this way: it is no single setting or measurement")
    codes = {name.lower(): code for code, name in point.states.items()}
    if value.lower() in codes:
        device.enter(path, codes[value.lower()])
    elif re.fullmatch(r"[-+]?[0-9]{1,5}", value) and REGISTER_MIN <= int(value) <= REGISTER_MAX:
        device.enter(path, int(value))
    else:
        allowed = ", ".join(point.states.values()) or "the register's digits, such as 1505 for 150.5 at one decimal"
        raise UsageError(f"{path} takes {allowed}, not {value!r}")


def open_sensor(devices: Mapping[int, SimulatedDevice], text: str) -> None:
    """`1.ch2`"""
    device, channel = _addressed(devices, text, "1.ch2")
    if channel not in device.profile.channels:
        channels = ", ".join(device.profile.channels)
        raise UsageError(f"a {device.profile.model} has no channel {channel!r}; it has {channels}")
    device.open_sensors.add(channel)


def _addressed(devices: Mapping[int, SimulatedDevice], text: str, example: str) -> tuple[SimulatedDevice, str]:
    address, _, rest = text.strip().partition(".")
    if not re.fullmatch(r"[0-9]{1,3}", address) or int(address) not in devices:
        raise UsageError(f"{text!r} does not begin with a simulated unit's address; write it like {example}")
    return devices[int(address)], rest.lower()
