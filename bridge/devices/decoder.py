"""Registers to values, units and limits."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from bridge.devices.model import Bound, Derived, Kind, Like, Point, Profile, Quality, Registers, Value
from bridge.devices.program import CURVE_ENDS, SOAK_WORDS, program_from_digits
from bridge.devices.scale import Scale, from_digits, scale_of, scale_registers


@dataclass(frozen=True, slots=True)
class Traits:
    """How to show and bound a number. Each part is None while unknown, or where it does not apply."""

    unit: str | None = None
    decimals: int | None = None
    low: float | None = None
    high: float | None = None


class Decoded(NamedTuple):
    value: Value | None
    quality: Quality


_WAITING = Decoded(None, Quality.WAITING)
_FAULT = Decoded(None, Quality.FAULT)


class Decoder:
    """A view of one device's registers. It follows the mapping as that changes."""

    def __init__(self, profile: Profile, registers: Registers, decimals: Mapping[str, int] | None = None) -> None:
        self.profile = profile
        self.registers = registers
        self._decimals_overrides = decimals or {}

    def with_register(self, register: int, digits: int) -> "Decoder":
        return Decoder(self.profile, {**self.registers, register: digits}, self._decimals_overrides)

    def scale(self, channel: str | None) -> Scale | None:
        if channel is None:
            return None
        return scale_of(self.profile, channel, self.registers, self._decimals_overrides.get(channel))

    def decimals(self, point: Point) -> int | None:
        if point.is_scaled:
            scale = self.scale(point.channel)
            return scale.decimals if scale else None
        return {Kind.TENTHS: 1, Kind.INTEGER: 0}.get(point.kind)

    def is_unused(self, channel: str | None) -> bool:
        used = self.profile.find(None, "channels_used")
        if channel is None or used is None or self.registers.get(used.register, 0) < 1:
            return False
        return self.profile.channels.index(channel) >= self.registers[used.register]

    def value(self, point: Point) -> Value | None:
        return self.decode(point).value

    def decode(self, point: Point) -> Decoded:
        if any(register not in self.registers for register in point.registers):
            return _WAITING
        if point.needs_sensor and self.is_unused(point.channel):
            return Decoded(None, Quality.UNUSED)
        digits = self.registers[point.register]
        if point.kind is Kind.FLAG:
            flag = digits in point.fault_codes if point.fault_codes else bool(digits & (point.mask or -1))
            return Decoded(flag, Quality.GOOD)
        if point.kind is Kind.STATE:
            return Decoded(point.states[digits], Quality.GOOD) if digits in point.states else _FAULT
        if digits in point.fault_codes:
            return Decoded(None, point.fault_codes[digits])
        for name, quality in point.fault_flags.items():
            raised = self.value(self.profile.sibling(point, name))
            if raised is not False:
                return Decoded(None, quality) if raised else _WAITING
        return self._decode_number(point)

    def _decode_number(self, point: Point) -> Decoded:
        decimals = self.decimals(point)
        if decimals is None:
            sources = scale_registers(self.profile, point.channel or "")
            return _FAULT if all(register in self.registers for register in sources) else _WAITING
        if point.kind is Kind.PROGRAM:
            program = program_from_digits([self.registers[register] for register in point.registers], decimals)
            return Decoded(program, Quality.GOOD) if program else _FAULT
        return Decoded(from_digits(self.registers[point.register], decimals), Quality.GOOD)

    def traits(self, point: Point) -> Traits:
        decimals = self.decimals(point)
        if decimals is None:
            return Traits()
        scale = self.scale(point.channel) if point.is_scaled else None
        low, high = (self.bound(point, bound) for bound in (point.low, point.high))
        return Traits(
            unit=scale.unit if scale else point.unit,
            decimals=decimals,
            low=None if low is None else from_digits(low, decimals),
            high=None if high is None else from_digits(high, decimals),
        )

    def bound(self, point: Point, bound: Bound | None) -> int | None:
        """A limit in digits, or None while what it depends on is unread."""
        if bound is None or isinstance(bound, int):
            return bound
        if isinstance(bound, Like):
            digits = self.registers.get(self.profile.sibling(point, bound.name).register)
            return None if digits is None else max(bound.within[0], min(bound.within[1], digits + bound.offset))
        if bound is Derived.CURVE_COUNT:
            soaks = [self.registers.get(r) for r in self.profile.sibling(point, "program").registers[2::3]]
            return None if None in soaks else sum(SOAK_WORDS.get(soak or 0) in CURVE_ENDS for soak in soaks)
        scale = self.scale(point.channel)
        if scale is None:
            return None
        return scale.input_end(scale.input_type.low if bound is Derived.INPUT_LOW else scale.input_type.high)


def sources(profile: Profile, point: Point) -> set[int]:
    """Every register that the point's value, unit and limits depend on."""
    found = set(point.registers)
    if point.is_scaled and point.channel:
        found.update(scale_registers(profile, point.channel))
    names = [*point.fault_flags, *(bound.name for bound in (point.low, point.high) if isinstance(bound, Like))]
    if point.high is Derived.CURVE_COUNT:
        names.append("program")
    if point.needs_sensor:
        names.append("channels_used")
    for name in names:
        if other := profile.find(point.channel, name):
            found.update(other.registers)
    return found
