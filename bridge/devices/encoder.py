"""A wanted value to register contents, or a refusal that says what is allowed."""

from dataclasses import dataclass
from decimal import Decimal

from bridge.devices.decoder import Decoder, sources
from bridge.devices.model import Access, Kind, Point, Profile, Program, Rule
from bridge.devices.program import SOAK_CODES, parse_program
from bridge.devices.refusal import Reason, Refusal
from bridge.devices.scale import REGISTER_MAX, REGISTER_MIN, from_digits, to_digits
from bridge.devices.typed import parse_flag, parse_number, parse_state, shown

Wanted = Decimal | bool | str | Program
"""A command's value once its type is known to fit the point."""

STARTING_STATES = ("run", "hold", "autotune")


@dataclass(frozen=True, slots=True)
class SetpointLimits:
    """The config's `sv_min` and `sv_max`, in the channel's unit."""

    low: float | None = None
    high: float | None = None

    def check(self, number: Decimal) -> None:
        if self.low is not None and number < Decimal(repr(self.low)):
            raise Refusal(Reason.OUT_OF_RANGE, f"{shown(number)} is below sv_min, {self.low:g}, in the config")
        if self.high is not None and number > Decimal(repr(self.high)):
            raise Refusal(Reason.OUT_OF_RANGE, f"{shown(number)} is above sv_max, {self.high:g}, in the config")


def is_setpoint(point: Point) -> bool:
    return point.name == "sv" or point.kind is Kind.PROGRAM


def is_stop(point: Point, wanted: Wanted) -> bool:
    return point.name == "run_state" and wanted == "stop"


def parse_wanted(point: Point, value: object) -> Wanted:
    if point.kind is Kind.PROGRAM:
        return parse_program(value)
    if point.kind is Kind.FLAG:
        return parse_flag(value)
    if point.kind is Kind.STATE:
        return parse_state(point, value)
    number = parse_number(value)
    # A time may be rounded, but curve 1.5 or address 2.5 is a mistake.
    if point.kind is Kind.INTEGER and point.unit is None and number != number.to_integral_value():
        raise Refusal(Reason.TYPE_MISMATCH, f"{point.name} takes a whole number, not {shown(number)}")
    return number


def _rules(point: Point, wanted: Wanted) -> list[Rule]:
    return [rule for rule in point.rules if not rule.values or wanted in rule.values]


def preconditions(profile: Profile, point: Point, wanted: Wanted) -> set[int]:
    """The registers that decide whether and how this is written, and so must be freshly read."""
    conditions = [rule.needs for rule in _rules(point, wanted)]
    if point.unreadable_when:
        conditions.append(point.unreadable_when)
    names = [condition.name for condition in conditions]
    if point.kind is Kind.PROGRAM:
        names += ["mode", "run_state"]
    found = sources(profile, point) - set(point.registers)
    return found | {profile.sibling(point, name).register for name in names}


def reads_back(decoder: Decoder, point: Point, wanted: Wanted) -> bool:
    """Whether a read of the point shows what a write put there."""
    if point.access is Access.COMMISSION or wanted in point.write_only_states:
        return False
    when = point.unreadable_when
    return when is None or decoder.value(decoder.profile.sibling(point, when.name)) not in when.states


def encode(decoder: Decoder, point: Point, wanted: Wanted, limits: SetpointLimits) -> list[int]:
    """The contents for the point's registers, from its first. A short program gives fewer than 48."""
    _check_mode(decoder, point, wanted)
    if isinstance(wanted, Program):
        return _encode_program(decoder, point, wanted, limits)
    if isinstance(wanted, bool):
        return [int(wanted)]
    if isinstance(wanted, str):
        return [next(code for code, name in point.states.items() if name == wanted)]
    return [_encode_number(decoder, point, wanted, limits)]


def _check_mode(decoder: Decoder, point: Point, wanted: Wanted) -> None:
    def state_of(name: str) -> object:
        return decoder.value(decoder.profile.sibling(point, name))

    for rule in _rules(point, wanted):
        state = state_of(rule.needs.name)
        if state not in rule.needs.states:
            what = f"{point.name} {wanted}" if rule.values else f"a write to {point.name}"
            needed = " or ".join(rule.needs.states)
            message = f"{what} needs {rule.needs.name} {needed}, and it is {state or 'unknown'}"
            raise Refusal(Reason.INVALID_STATE, message)
    if point.name == "run_state" and wanted in STARTING_STATES and decoder.is_unused(point.channel):
        raise Refusal(Reason.INVALID_STATE, f"{point.channel} is not in use; raise channels_used first")
    if point.kind is Kind.PROGRAM and state_of("mode") not in ("fixed", "manual") and state_of("run_state") != "stop":
        raise Refusal(Reason.INVALID_STATE, "a program is running or holding; stop it first")


def _encode_number(decoder: Decoder, point: Point, number: Decimal, limits: SetpointLimits) -> int:
    traits = decoder.traits(point)
    low, high = decoder.bound(point, point.low), decoder.bound(point, point.high)
    if traits.decimals is None or low is None or high is None:
        message = f"the scale or limits of {point.path} are unknown; check input_type, decimals and unit"
        raise Refusal(Reason.INVALID_STATE, message)
    low, high = max(low, REGISTER_MIN), min(high, REGISTER_MAX)
    if not Decimal(low).scaleb(-traits.decimals) <= number <= Decimal(high).scaleb(-traits.decimals):
        allowed = f"{from_digits(low, traits.decimals)} to {from_digits(high, traits.decimals)} {traits.unit or ''}"
        raise Refusal(Reason.OUT_OF_RANGE, f"{shown(number)} is outside the device's range, {allowed.strip()}")
    digits = to_digits(number, traits.decimals)
    if is_setpoint(point):
        limits.check(number)
        limits.check(Decimal(digits).scaleb(-traits.decimals))
    return digits


def _encode_program(decoder: Decoder, point: Point, program: Program, limits: SetpointLimits) -> list[int]:
    digits: list[int] = []
    for number, segment in enumerate(program.segments, 1):
        first = point.register + len(digits)
        held = (decoder.registers.get(first), decoder.registers.get(first + 1))
        try:
            # A blank row may lie below the limits. It passes, so that a table that was read can be sent back.
            blank = (segment.target, segment.ramp) == held == (0, 0)
            target = 0 if blank else _encode_number(decoder, point, parse_number(segment.target), limits)
        except Refusal as refusal:
            raise Refusal(refusal.reason, f"segment {number}, target: {refusal}") from None
        digits += [target, segment.ramp, segment.soak if isinstance(segment.soak, int) else SOAK_CODES[segment.soak]]
    return digits
