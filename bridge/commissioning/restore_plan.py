"""The writes that take a device to a backup, in an order in which the device allows each."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from enum import IntEnum, auto

from bridge.commissioning.restore_goal import Goal
from bridge.commissioning.settings import contents, decoder_of
from bridge.devices import Decoder, Point, Refusal
from bridge.devices.encoder import Wanted, encode, is_setpoint
from bridge.devices.model import Like
from bridge.devices.scale import SCALE_SOURCES

_SCALE_ORDER = ("input_type", "unit", "decimals")
_STORAGE = ("settings_storage", "run_state_storage")
_RANGE = ("range_low", "range_high")
# The setpoint calls for heat, so alarms, limits and tuning are in place before it.
_LAST = ("program", "pattern", "mode", "control_mode", "sv")


class Stage(IntEnum):
    """The device is read again after each, since it may have moved other settings by itself."""

    SCALE = auto()
    VALUES = auto()
    RAM = auto()  # from here on the device would forget what is written


@dataclass(frozen=True, slots=True)
class Write:
    stage: Stage
    point: Point
    value: Wanted


class Plan:
    """Tries every write on a copy of the registers, with the checks that the real one will meet."""

    def __init__(self, goal: Goal) -> None:
        self.writes: list[Write] = []
        self.obstacles: list[Refusal] = []
        self._goal = goal
        self._registers = dict(goal.held.registers)
        self._decoder = decoder_of(goal.device, self._registers)
        pending = [point for point in goal.device.points.values() if goal.must_write(point)]
        storage = [point for point in pending if point.name in _STORAGE]
        scale = [point for point in pending if point.name in SCALE_SOURCES]
        scale.sort(key=lambda point: (point.channel, _SCALE_ORDER.index(point.name)))
        self._add(Stage.SCALE, [point for point in storage if goal.values[point] != "ram"] + scale)
        # Device-level settings come last: `channels_used` may bring a loop to life.
        for channel in (*goal.device.channels, None):
            self._add_values([p for p in pending if p.channel == channel and p not in storage and p not in scale])
        self._add(Stage.RAM, [point for point in storage if goal.values[point] == "ram"])
        for point in goal.digits:
            # The same digits are another setpoint under a new scale, and no write would check that one.
            if is_setpoint(point) and goal.rescales(point.channel) and point not in pending:
                self._note(point, self._refusal(goal.final, point, goal.values[point]))

    def _add_values(self, points: list[Point]) -> None:
        ends = list(self._range_ends(points))
        others = [point for point in points if point.name not in _RANGE]
        others.sort(key=lambda p: (_LAST.index(p.name) if p.name in _LAST else -1, not p.states, not self._widens(p)))
        for point, digits in sorted(ends, key=lambda end: not self._widens(*end)):
            self._add_digits(point, digits)
        self._add(Stage.VALUES, others)
        for point, _ in ends:
            self._add_digits(point, self._goal.final.registers[point.register])

    def _range_ends(self, points: list[Point]) -> Iterator[tuple[Point, int]]:
        """The range while the rest is written: the backup's, stretched over what has to lie within it.

        A range that was narrowed late leaves values outside it, such as a deviation alarm of 10 in 100..400.
        A setpoint is no such value: it must fit the range as it will be.
        """
        goal, final = self._goal, self._goal.final
        for name, extreme in zip(_RANGE, (min, max), strict=True):
            end = goal.device.point(points[0].channel, name) if points else None
            if end is None or end not in goal.digits:
                continue
            inside = [p for p in points if Like(name) in (p.low, p.high) and not is_setpoint(p)]
            digits = final.registers[end.register]
            limit = final.bound(end, end.low if extreme is min else end.high)
            for point in inside:
                wanted = final.registers[point.register]
                if limit is not None and extreme(wanted, limit) == limit:
                    digits = extreme(digits, wanted)
            if limit is not None:  # stands in while the device's scale, and so its range, is unknown
                self._registers.setdefault(end.register, limit)
            yield end, digits

    def _widens(self, point: Point, digits: int | None = None) -> bool:
        held = self._registers.get(point.register)
        digits = self._goal.final.registers[point.register] if digits is None else digits
        if held is None or not point.name.endswith(("_low", "_high")):
            return False
        return digits < held if point.name.endswith("_low") else digits > held

    def _add_digits(self, point: Point, digits: int) -> None:
        if self._registers.get(point.register) != digits:
            value = Decimal(digits).scaleb(-(self._decoder.decimals(point) or 0))
            self._note(point, self._refusal(self._decoder, point, value))
            self._append(Stage.VALUES, point, value)

    def _add(self, stage: Stage, points: list[Point]) -> None:
        """In the order given, except that one which the device would refuse waits for the others."""
        points, values = list(points), self._goal.values
        while points:
            refusals = {point: self._refusal(self._decoder, point, values[point]) for point in points}
            point = next((point for point in points if refusals[point] is None), points[0])
            self._note(point, refusals[point])
            self._append(stage, point, values[point])
            points.remove(point)

    def _append(self, stage: Stage, point: Point, value: Wanted) -> None:
        self.writes.append(Write(stage, point, value))
        self._registers |= contents(point, value, self._decoder.decimals(point))

    def _refusal(self, decoder: Decoder, point: Point, value: Wanted) -> Refusal | None:
        try:
            encode(decoder, point, value, self._goal.device.setpoint_limits(point))
        except Refusal as refusal:
            return refusal
        return None

    def _note(self, point: Point, refusal: Refusal | None) -> None:
        if refusal:
            self.obstacles.append(Refusal(refusal.reason, f"{point.path}: {refusal}"))
