"""Which points a backup holds, and a device's settings as register contents."""

from collections.abc import Mapping
from decimal import Decimal

from bridge.control import Snapshot
from bridge.devices import Access, Decoder, Point, Program, Value
from bridge.devices.program import SOAK_CODES
from bridge.devices.scale import to_digits
from bridge.plant import Device

# These make a machine do something now. They say nothing of how it is set up.
_ACTIONS = ("run_state", "mv", "aux1_output", "aux2_output")


def is_setting(point: Point) -> bool:
    return point.access in (Access.OPERATE, Access.CONFIGURE) and point.name not in _ACTIONS


def is_hidden(decoder: Decoder, point: Point) -> bool:
    """Whether the device shows something else in the point's register, as a TEP does for SV in program mode."""
    when = point.unreadable_when
    return when is not None and decoder.value(decoder.profile.sibling(point, when.name)) in when.states


def decimals_overrides(device: Device) -> dict[str, int]:
    return {name: channel.decimals for name, channel in device.config.channels.items() if channel.decimals is not None}


def decoder_of(device: Device, registers: Mapping[int, int]) -> Decoder:
    return Decoder(device.profile, registers, decimals_overrides(device))


def contents(point: Point, value: Value | Decimal, decimals: int | None) -> dict[int, int]:
    """Digits by register. A short program gives only its own."""

    def digits(number: float | Decimal) -> int:
        return to_digits(Decimal(str(number)), decimals or 0)

    if isinstance(value, Program):
        rows = [
            (digits(s.target), s.ramp, SOAK_CODES[s.soak] if isinstance(s.soak, str) else s.soak)
            for s in value.segments
        ]
        return dict(enumerate((word for row in rows for word in row), point.register))
    if isinstance(value, str):
        return {point.register: next(code for code, name in point.states.items() if name == value)}
    return {point.register: int(value) if isinstance(value, bool) else digits(value)}


def held_registers(device: Device, snapshot: Snapshot) -> dict[int, int]:
    """The settings and run states. What the device does not show, or shows as nonsense, is absent."""
    held: dict[int, int] = {}
    points = [point for point in device.points.values() if is_setting(point) or point.name == "run_state"]
    for point in points:
        state = snapshot.points[point.path]
        if state.value is not None:
            held |= contents(point, state.value, state.traits.decimals)
    for point in points:
        if is_hidden(decoder_of(device, held), point):
            held.pop(point.register, None)
    return held
