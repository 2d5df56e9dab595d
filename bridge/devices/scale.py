"""A channel's decimals and unit, and exact conversion between digits and engineering units."""

from dataclasses import dataclass
from decimal import ROUND_HALF_UP, Context, Decimal

from bridge.devices.model import InputType, Profile, Registers

REGISTER_MIN, REGISTER_MAX = -0x8000, 0x7FFF
SCALE_SOURCES = ("input_type", "decimals", "unit")
_EXACT = Context(prec=100)


@dataclass(frozen=True, slots=True)
class Scale:
    decimals: int
    unit: str | None  # None for a linear input
    input_type: InputType

    def input_end(self, end: float) -> int:
        """One end of the input's measuring range, in digits."""
        if self.input_type.linear:
            return int(end)
        degrees = end * 1.8 + 32 if self.unit == "°F" else end
        return max(REGISTER_MIN, min(REGISTER_MAX, round(degrees * 10.0**self.decimals)))


def scale_registers(profile: Profile, channel: str) -> list[int]:
    return [point.register for name in SCALE_SOURCES if (point := profile.find(channel, name))]


def scale_of(profile: Profile, channel: str, registers: Registers, decimals: int | None = None) -> Scale | None:
    """None while a source is unread or holds what no manual lists. `decimals` overrules the device."""
    type_point, decimals_point, unit_point = (profile.find(channel, name) for name in SCALE_SOURCES)
    if not type_point or not decimals_point or any(r not in registers for r in scale_registers(profile, channel)):
        return None
    input_type = profile.inputs.get(registers[type_point.register])
    if input_type is None:
        return None
    if decimals is None:
        decimals = input_type.decimals
    if decimals is None:
        decimals = registers[decimals_point.register]
        if not isinstance(decimals_point.high, int) or not 0 <= decimals <= decimals_point.high:
            return None
    if input_type.linear:
        return Scale(decimals, None, input_type)
    letter = unit_point.states.get(registers[unit_point.register]) if unit_point else "C"
    return Scale(decimals, f"°{letter}", input_type) if letter else None


def from_digits(digits: int, decimals: int) -> float:
    return digits / 10.0**decimals if decimals else digits


def to_digits(number: Decimal, decimals: int) -> int:
    """Rounds a half away from zero."""
    return int(number.scaleb(decimals, _EXACT).to_integral_value(ROUND_HALF_UP))
