"""What a backup asks of one device, and how the device differs from that."""

from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from bridge.commissioning.backup_file import Backup
from bridge.commissioning.settings import contents, decoder_of, is_hidden, is_setting
from bridge.commissioning.text import segment_text, with_unit
from bridge.devices import Decoder, Point, Program, Reason, Refusal, Traits
from bridge.devices.encoder import Wanted
from bridge.devices.scale import SCALE_SOURCES, scale_of
from bridge.plant import Device


@dataclass(frozen=True, slots=True)
class Difference:
    point: Point
    name: str  # the path, and in a program the segment
    held: str
    wanted: str


class _Shown(NamedTuple):
    text: str
    essence: object  # equal where there is no difference


def _essence(value: object, number: object, traits: Traits) -> object:
    """Zero has the same digits with any decimals."""
    return value, traits.unit, traits.decimals if number else None


class Goal:
    """`held` is the device now, and `final` the device once the backup is on it."""

    def __init__(self, device: Device, backup: Backup, held: dict[int, int]) -> None:
        self.device = device
        self.values = {point: value for point, value in backup.values.items() if point.path in device.points}
        self.held = decoder_of(device, held)
        self.digits: dict[Point, dict[int, int]] = {}
        self.flaws: list[Refusal] = []
        final = dict(held)
        self.final = decoder_of(device, final)
        # Scaled values come second, as their digits follow from the backup's own scale.
        for point, value in sorted(self.values.items(), key=lambda item: item[0].is_scaled):
            if problem := self._misfit(point, value):
                self.flaws.append(Refusal(Reason.OUT_OF_RANGE, f"{point.path}: {problem}"))
            else:
                self.digits[point] = contents(point, value, self.final.decimals(point))
                final |= self.digits[point]
        for channel in device.channels:
            self._check_scale(channel, backup.overrides.get(channel))

    def must_write(self, point: Point) -> bool:
        return any(self.held.registers.get(r) != digits for r, digits in self.digits.get(point, {}).items())

    def rescales(self, channel: str | None) -> bool:
        """Whether the channel's digits take on another meaning."""
        before, after = self.held.scale(channel), self.final.scale(channel)
        return (before and (before.decimals, before.unit)) != (after and (after.decimals, after.unit))

    def differences(self) -> list[Difference]:
        """Also those where the digits stay and their meaning changes."""
        found = []
        for point in self.device.points.values():
            if point in self.digits:
                held, wanted = self._shown(self.held, point), self._shown(self.final, point)
                found += [
                    Difference(point, name, held[name].text if name in held else "(unknown)", shown.text)
                    for name, shown in wanted.items()
                    if name not in held or held[name].essence != shown.essence
                ]
        return sorted(found, key=lambda d: (d.point.channel or "~", d.point.name not in SCALE_SOURCES))

    def _shown(self, decoder: Decoder, point: Point) -> dict[str, _Shown]:
        value, traits = decoder.value(point), decoder.traits(point)
        given = self.values[point]
        if isinstance(given, Program):
            program = given if decoder is self.final else value
            segments = program.segments[: len(given.segments)] if isinstance(program, Program) else ()
            return {
                f"{point.path} segment {n}": _Shown(segment_text(s, traits), _essence(s, s.target, traits))
                for n, s in enumerate(segments, 1)
            }
        return {} if value is None else {point.path: _Shown(with_unit(value, traits), _essence(value, value, traits))}

    def _misfit(self, point: Point, value: Wanted) -> str:
        if isinstance(value, bool | str):
            return ""
        decimals = self.final.decimals(point)
        if decimals is None:
            return "its scale is unknown; the file must give a valid input_type, decimals and unit"
        for number in [Decimal(str(s.target)) for s in value.segments] if isinstance(value, Program) else [value]:
            # Three places may be a thousands separator, as in 1.200, so there even zeros count.
            if number.scaleb(decimals) % 1 or (number.as_tuple().exponent == -3 and decimals < 3):
                return f"{number} has more decimals than the {decimals} that the device keeps for it"
        return ""

    def _check_scale(self, channel: str, saved_override: int | None) -> None:
        points = [point for point in self.device.points.values() if point.channel == channel and point.is_scaled]
        saved = scale_of(self.device.profile, channel, self.final.registers, saved_override)
        now = self.final.scale(channel)
        if saved and now and saved.decimals != now.decimals and any(point in self.values for point in points):
            then = "no `decimals`" if saved_override is None else f"`decimals: {saved_override}`"
            message = f"{channel}: the backup was made with {then} for it in the config, so its values would be "
            self.flaws.append(Refusal(Reason.INVALID_STATE, message + "off by a factor of ten; set the config as then"))
        lacking = [p.name for p in points if is_setting(p) and p not in self.values and not is_hidden(self.final, p)]
        if now and lacking and self.rescales(channel):
            message = f"{channel}: its decimals or unit change, so the file must also give {', '.join(lacking)}"
            self.flaws.append(Refusal(Reason.OUT_OF_RANGE, message))
