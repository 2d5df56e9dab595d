"""A copy of one device's registers: how fresh each is, and which values are safe to show."""

import functools
import math
from collections.abc import Iterable, Mapping

from bridge.bus.jumps import depends_on_byte_order, looks_rescaled, looks_swapped
from bridge.devices import Decoder, Point, Profile, Quality, Role, Traits
from bridge.devices.decoder import Decoded, sources
from bridge.devices.scale import scale_registers
from bridge.plant import Device


class _Layout:
    """Look-up tables for one model."""

    def __init__(self, profile: Profile) -> None:
        self.order = {point: index for index, point in enumerate(profile.points)}
        self.has_two_units = any(point.name == "unit" for point in profile.points)
        self.scaled = {register: p for p in profile.points if p.is_scaled for register in p.registers}
        self.scale_of = {channel: scale_registers(profile, channel) for channel in profile.channels}
        self.channel_scaled_by = {r: channel for channel, registers in self.scale_of.items() for r in registers}
        self.status_of = {
            point: profile.sibling(point, name).register for point in profile.points for name in point.fault_flags
        }
        self.hidden_by = {
            profile.sibling(p, p.unreadable_when.name).register: p.register for p in profile.points if p.unreadable_when
        }
        self.dependents: dict[int, list[Point]] = {}
        for point in profile.points:
            for register in sources(profile, point):
                self.dependents.setdefault(register, []).append(point)


_layout_of = functools.cache(_Layout)


class Mirror:
    """A scaled value that is new or has jumped puts its channel in doubt until the scale is read again."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self._layout = _layout_of(device.profile)
        self.registers: dict[int, int] = {}
        self.read_at: dict[int, float] = {}
        self.unread = set(device.profile.block_of)
        self.unsettled: dict[int, int] = {}  # what was written and not read since
        self.hidden_writes: dict[int, tuple[int, float]] = {}  # acknowledged digits that no read shows, and when
        self.missing: set[int] = set()
        self.unvouched: set[int] = set()  # settings whose read could not have shown a change of byte order
        self._doubted_since: dict[str, float] = {}
        self._unpublished = set(device.profile.points)
        overrides = {name: c.decimals for name, c in device.config.channels.items() if c.decimals is not None}
        self.decoder = Decoder(device.profile, self.registers, overrides)

    def is_fresh(self, register: int, since: float) -> bool:
        if register in self.missing:
            return True
        return register not in self.unsettled and self.read_at.get(register, -math.inf) >= since

    def doubted_register(self) -> int | None:
        """A scale register that must be read before held values can be shown."""
        for channel, since in self._doubted_since.items():
            return next(r for r in self._layout.scale_of[channel] if not self.is_fresh(r, since))
        return None

    def seems_swapped(self, values: Mapping[int, int]) -> bool:
        pairs = [(self.registers[r], new) for r, new in values.items() if r in self.registers]
        # A swap changes every register whose two bytes differ, so one that stayed rules it out.
        if any(old == new and depends_on_byte_order(new) for old, new in pairs):
            return False
        return any(looks_swapped(old, new) for old, new in pairs)

    def note_write(self, register: int, digits: int, now: float) -> None:
        self.unsettled[register] = digits
        if channel := self._layout.channel_scaled_by.get(register):
            self._doubted_since[channel] = now

    def note_missing(self, register: int) -> None:
        self.missing.add(register)
        self._drop(register)
        self.unread.discard(register)
        self._resolve_doubts()

    def take(self, values: Mapping[int, int], started: float) -> None:
        """`started` is when the request went out: the values are no older than that."""
        self._vouch(values)
        changed = [register for register, digits in values.items() if self.registers.get(register) != digits]
        rescaled = {self._layout.channel_scaled_by.get(r) for r in changed if r in self.registers} - {None}
        sensors = [point for point, status in self._layout.status_of.items() if status in changed]
        faulty = [point for point in sensors if self._sensor_is_faulty(point)]
        for register in changed:
            self._doubt_if_jumped(register, values[register], started)
            self._doubt_if_put_to_use(register, values[register], started)
            self.hidden_writes.pop(self._layout.hidden_by.get(register, -1), None)
            self._unpublished.update(self._layout.dependents[register])
        self.registers.update(values)
        self.read_at.update(dict.fromkeys(values, started))
        self.unread.difference_update(values)
        for register in self.unsettled.keys() & values.keys():
            del self.unsettled[register]
        for point in faulty:
            if point.channel and not self._sensor_is_faulty(point):
                # A sensor that comes back is often another kind of sensor.
                self._doubted_since[point.channel] = started
                if point.register not in values:
                    self._drop(point.register)
        if rescaled:
            self._drop_scaled(rescaled, keep=values, started=started)
        self._resolve_doubts()

    def publishable(self) -> tuple[dict[Point, Decoded], dict[Point, Traits]]:
        """What may have changed since the last call. Values in doubt are kept for a later one."""
        values: dict[Point, Decoded] = {}
        for point in sorted(self._unpublished, key=self._layout.order.__getitem__):
            decoded = self.decoder.decode(point)
            if decoded.quality is Quality.GOOD and self._is_held(point):
                continue
            if decoded.quality is Quality.WAITING and self.missing & sources(self._device.profile, point):
                decoded = Decoded(None, Quality.FAULT)
            self._unpublished.remove(point)
            if point.path in self._device.points:
                values[point] = decoded
        return values, {point: self.decoder.traits(point) for point in values}

    def _vouch(self, values: Mapping[int, int]) -> None:
        """Only digits that were known before can show that the byte order is the same."""
        is_settings = self._device.profile.block_of[min(values)].role is Role.SETTINGS
        known = (
            digits
            for register, digits in values.items()
            if register not in self.unvouched and digits in (self.registers.get(register), self.unsettled.get(register))
        )
        if is_settings and not any(map(depends_on_byte_order, known)):
            self.unvouched.update(values)
        else:
            self.unvouched.clear()

    def _is_held(self, point: Point) -> bool:
        if point.is_scaled and point.channel in self._doubted_since:
            return True
        if any(depends_on_byte_order(self.registers[r]) for r in self.unvouched.intersection(point.registers)):
            return True
        # Where the live block had to be split, PV waits for the status bits that vouch for it.
        status = self._layout.status_of.get(point)
        return status is not None and self.read_at[status] < self.read_at[point.register]

    def _sensor_is_faulty(self, point: Point) -> bool:
        return any(self.decoder.value(self._device.profile.sibling(point, name)) for name in point.fault_flags)

    def _doubt_if_jumped(self, register: int, new: int, started: float) -> None:
        point = self._layout.scaled.get(register)
        if point is None or point.channel is None or self.unsettled.get(register) == new:
            return
        old = self.registers.get(register)
        decimals = self.decoder.decimals(point) or 0
        if old is None or (looks_rescaled(old, new, decimals, self._layout.has_two_units) and self._is_shown(point)):
            self._doubted_since[point.channel] = started

    def _doubt_if_put_to_use(self, register: int, new: int, started: float) -> None:
        """Jumps on an unused channel are not followed, and a change in its alarms may mean it is unused no more."""
        flipped = self.registers.get(register, new) ^ new
        for point in self._layout.dependents[register] if flipped else ():
            if point.alarm and point.channel and self.decoder.is_unused(point.channel):
                is_channel_count = register != point.register
                if is_channel_count or flipped & (point.mask or 0):
                    self._doubted_since[point.channel] = started

    def _is_shown(self, point: Point) -> bool:
        """A dead sensor's register may hold anything, and is worth no slot."""
        unused = point.needs_sensor and self.decoder.is_unused(point.channel)
        return not unused and not self._sensor_is_faulty(point)

    def _drop_scaled(self, channels: Iterable[str | None], keep: Mapping[int, int], started: float) -> None:
        """Digits read under another scale mean nothing now."""
        for register, point in self._layout.scaled.items():
            if point.channel and point.channel in channels:
                self._doubted_since[point.channel] = started
                if register not in keep and register not in self.missing:
                    self._drop(register)

    def _drop(self, register: int) -> None:
        self.registers.pop(register, None)
        self.hidden_writes.pop(register, None)
        self.read_at.pop(register, None)
        self.unread.add(register)
        self._unpublished.update(self._layout.dependents[register])

    def _resolve_doubts(self) -> None:
        for channel, since in list(self._doubted_since.items()):
            if all(self.is_fresh(register, since) for register in self._layout.scale_of[channel]):
                del self._doubted_since[channel]
