"""The one alarm book: what is active, acknowledged and shelved, for every adapter alike."""

import asyncio
import uuid
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any

import structlog

from bridge.config import DeviceConfig
from bridge.devices import Access, Alarm, Loop, Point, Quality
from bridge.devices.conventions import process_alarms
from bridge.plant.alarm_limit import limit_text
from bridge.plant.alarm_memory import SECTION, alarm_document, migrate, restored
from bridge.plant.alarm_state import (
    BRIDGE_ALARMS,
    COMMUNICATION,
    COMMUNICATION_LOST,
    LONGEST_COMMENT,
    LONGEST_SHELVING,
    NOT_HEATING,
    OUTPUT_WHILE_STOPPED,
    RESTARTED,
    RUNAWAY,
    STOP_ABANDONED,
    TOO_HOT,
    WATCH_ALARMS,
    AlarmChange,
    AlarmKind,
    AlarmRefusal,
    AlarmState,
    Objection,
    Shelving,
    new_event_id,
)
from bridge.plant.device import Device, DeviceStatus
from bridge.plant.memory import Memory
from bridge.plant.notices import AlarmChanged, Event, Notice
from bridge.text.quoting import encodable

log = structlog.get_logger()

_UNSHELVED: dict[str, Any] = {
    "shelving": Shelving.UNSHELVED,
    "shelved_by": "",
    "shelved_time": None,
    "shelved_until": None,
}


class AlarmBook:
    """Lives on the event loop. A key is `oven.ch1.alarm`, `oven.communication` or `oven.stop_pending`."""

    def __init__(self, memory: Memory, notify: Callable[[Notice], None]) -> None:
        # A one-off command sets this to False. An alarm that it saw first would reach neither the log nor a webhook.
        self.follows_devices = True
        self._memory = memory
        self._notify = notify
        self._alarms: dict[str, AlarmState] = {}
        self._by_device: dict[str, dict[str, AlarmState]] = {}
        self._devices: set[str] = set()
        self._shelving_ends: dict[str, asyncio.TimerHandle] = {}
        migrate(memory)
        for key, stored in memory.section(SECTION).items():
            # A stop that was never delivered matters even when its device has left the config.
            if isinstance(stored, dict) and stored.get("kind") == AlarmKind.BRIDGE:
                device, _, name = key.partition(".")
                if name in BRIDGE_ALARMS:
                    self._keep(restored(_bridge_alarm(device, name), stored))

    # For adapters

    def __iter__(self) -> Iterator[AlarmState]:
        """Every alarm that there can be, raised or not."""
        return iter(tuple(self._alarms.values()))

    def get(self, key: str) -> AlarmState | None:
        return self._alarms.get(key)

    def of(self, device: str) -> list[AlarmState]:
        return list(self._by_device.get(device, {}).values())

    def listed(self) -> list[AlarmState]:
        """Those that are active, unacknowledged or shelved, the most severe first."""
        return sorted((alarm for alarm in self._alarms.values() if alarm.listed), key=lambda alarm: -alarm.severity)

    def acknowledge(
        self, key: str, origin: str, access: Access, comment: str = "", occurrence: str | None = None
    ) -> AlarmState:
        """With `occurrence`, the one that the caller saw, an alarm that has risen anew since is not acknowledged."""
        alarm = self._admit(key, access, comment, occurrence)
        if alarm.acknowledged:
            raise AlarmRefusal(Objection.ALREADY_ACKNOWLEDGED, f"{key} does not wait for an acknowledgement")
        now = datetime.now(UTC)
        alarm = replace(alarm, acknowledged=True, acknowledged_by=user_of(origin), acknowledged_time=now)
        alarm = self._respond(alarm, AlarmChange.ACKNOWLEDGED, origin, comment)
        # Nothing else would ever end these.
        is_over = alarm.kind is AlarmKind.BRIDGE and (alarm.name == STOP_ABANDONED or alarm.device not in self._devices)
        if is_over or (alarm.kind is AlarmKind.WATCH and alarm.name == RESTARTED and alarm.active):
            alarm = self._turn(alarm, False, now)
        return alarm

    def comment(self, key: str, origin: str, access: Access, comment: str, occurrence: str | None = None) -> AlarmState:
        return self._respond(self._admit(key, access, comment, occurrence), AlarmChange.COMMENTED, origin, comment)

    def shelve(self, key: str, origin: str, access: Access, seconds: float | None, comment: str = "") -> AlarmState:
        """For `seconds`, or with None until the alarm next clears."""
        alarm = self._admit(key, access, comment)
        shelving = Shelving.ONE_SHOT if seconds is None else Shelving.TIMED
        if not alarm.shelvable:
            raise AlarmRefusal(Objection.NOT_SHELVABLE, f"{key} tells of a trip or a stop, and cannot be shelved")
        if seconds is not None and not 0 < seconds <= LONGEST_SHELVING:
            message = f"an alarm is shelved for a time above zero and up to {LONGEST_SHELVING / 86400:g} days"
            raise AlarmRefusal(Objection.TIME_OUT_OF_RANGE, message)
        if alarm.shelving is shelving:
            raise AlarmRefusal(Objection.ALREADY_SHELVED, f"{key} is shelved already; unshelve it first")
        now = datetime.now(UTC)
        until = now + timedelta(seconds=seconds or LONGEST_SHELVING)
        alarm = replace(alarm, shelving=shelving, shelved_by=user_of(origin), shelved_time=now, shelved_until=until)
        self._time_shelving(alarm)
        return self._respond(alarm, AlarmChange.SHELVED, origin, comment)

    def unshelve(self, key: str, origin: str, access: Access, comment: str = "") -> AlarmState:
        alarm = self._admit(key, access, comment)
        if not alarm.shelved:
            raise AlarmRefusal(Objection.NOT_SHELVED, f"{key} is not shelved")
        return self._respond(replace(alarm, **_UNSHELVED), AlarmChange.UNSHELVED, origin, comment)

    # For the plant

    def set(self, device: str, name: str, active: bool, cause: str = "", anew: bool = False) -> None:
        """Raises or clears one of the bridge's own alarms. With `anew`, one that is active is raised again."""
        alarm, now = self._alarms.get(f"{device}.{name}") or _bridge_alarm(device, name), datetime.now(UTC)
        if active != alarm.active or anew:
            self._turn(alarm, active, now, cause)
        elif active and cause != alarm.cause:
            self._publish(_advanced(replace(alarm, cause=cause), now), AlarmChange.UPDATED)

    def show_finding(self, device: Device, channel: str, name: str, sentence: str | None) -> None:
        """Raises one of the watch's alarms, or clears it with None, if the loop has that alarm."""
        alarm = self._alarms.get(f"{device.key}.{channel}.{name}")
        if self.follows_devices and alarm and alarm.kind is AlarmKind.WATCH and alarm.active != (sentence is not None):
            self._turn(alarm, sentence is not None, datetime.now(UTC), sentence or "")

    def add_device(self, device: Device) -> None:
        """A device that replaces another takes over the alarms that both have."""
        self._devices.add(device.key)
        blanks = {alarm.key: alarm for alarm in _alarms_of(device)}
        self._drop(alarm for alarm in self.of(device.key) if alarm.key not in blanks)
        for key, blank in blanks.items():
            alarm = restored(blank, self._memory.get(SECTION, key))
            self._keep(alarm if alarm.shelvable else replace(alarm, **_UNSHELVED))
        for alarm in self.of(device.key):
            self._time_shelving(alarm)

    def remove_device(self, device: Device, replaced: bool) -> None:
        if not replaced:
            self._devices.discard(device.key)
            self._drop(self.of(device.key))

    def forget_strays(self) -> None:
        """Forgets what was stored for devices and points that the config no longer has."""
        for key in [key for key in self._memory.section(SECTION) if key not in self._alarms]:
            self._memory.put(SECTION, key, None)
        for alarm in self:
            if alarm.device not in self._devices:
                self._time_shelving(alarm)

    def follow_points(self, device: Device, points: Iterable[Point]) -> None:
        """Compares with the remembered state, so that a change during an outage or a restart is reported too."""
        for point in points if self.follows_devices else ():
            if point.alarm and (alarm := self._alarms.get(f"{device.key}.{point.path}")):
                reading = device.reading(point)
                active = bool(reading.value) if reading.quality in (Quality.GOOD, Quality.UNUSED) else alarm.active
                cause = limit_text(device, point) if active and not alarm.active else ""
                self._follow(alarm, active, reading.quality, reading.time or datetime.now(UTC), cause)
            elif not point.live and point.channel in device.loops:
                self._name_limits(device, point.channel)

    def _name_limits(self, device: Device, channel: str) -> None:
        """An alarm that is found active at the start is raised before its settings have been read."""
        for points in process_alarms(device.profile, channel):
            alarm = self._alarms.get(f"{device.key}.{points.flag.path}")
            if alarm and alarm.active and not alarm.cause and (cause := limit_text(device, points.flag)):
                self._publish(_advanced(replace(alarm, cause=cause), datetime.now(UTC)), AlarmChange.UPDATED)

    def follow_status(self, device: Device) -> None:
        alarm = self._alarms.get(f"{device.key}.{COMMUNICATION}")
        if self.follows_devices and alarm and device.status is not DeviceStatus.WAITING:
            self._follow(alarm, device.status is DeviceStatus.OFFLINE, Quality.GOOD, datetime.now(UTC), device.problem)

    def _follow(self, alarm: AlarmState, active: bool, quality: Quality, time: datetime, cause: str = "") -> None:
        if active != alarm.active:
            self._turn(replace(alarm, quality=quality), active, time, cause)
        elif quality is not alarm.quality:
            alarm = replace(alarm, quality=quality, cause=cause or alarm.cause)
            if alarm.retained:
                self._publish(_advanced(alarm, time), AlarmChange.UPDATED)
            else:
                self._keep(alarm)

    def _turn(self, alarm: AlarmState, active: bool, time: datetime, cause: str = "") -> AlarmState:
        if active:
            untouched: dict[str, Any] = {"acknowledged_by": "", "acknowledged_time": None, "user": ""}
            alarm = replace(alarm, acknowledged=False, comment="", comment_time=None, cause=cause, **untouched)
            alarm = replace(alarm, event_id=new_event_id())
        alarm = _advanced(replace(alarm, active=active, active_time=time), time)
        event = None
        if alarm.kind is not AlarmKind.COMMUNICATION:  # which the plant reports as an event of the device
            details: dict[str, Any] = {"severity": alarm.severity, "message": alarm.message}
            details |= {"cause": alarm.cause} if alarm.cause else {}
            details |= {"shelved": True} if alarm.shelved else {}
            event = Event(str(uuid.uuid4()), time, "alarm", alarm.device, alarm.channel, alarm.name, active, details)
        self._publish(alarm, AlarmChange.RAISED if active else AlarmChange.CLEARED, event=event)
        if alarm.shelving is Shelving.ONE_SHOT and not active:
            return self._end_shelving(alarm.key)
        return alarm

    def _admit(self, key: str, access: Access, comment: str, occurrence: str | None = None) -> AlarmState:
        # A device's `access` is no bar: nothing is written to it, and its alarms could otherwise never be cleared.
        if access < Access.OPERATE:
            raise AlarmRefusal(Objection.ACCESS_DENIED, "this needs the role operate")
        alarm = self._alarms.get(key)
        if alarm is None:
            raise AlarmRefusal(Objection.UNKNOWN_ALARM, f"there is no alarm {key[:200]!r}")
        if len(comment) > LONGEST_COMMENT:
            raise AlarmRefusal(Objection.COMMENT_TOO_LONG, f"a comment has at most {LONGEST_COMMENT} characters")
        if occurrence not in (None, alarm.occurrence):
            raise AlarmRefusal(Objection.OLD_OCCURRENCE, f"{key} has been raised anew since; look at it again")
        return alarm

    def _respond(self, alarm: AlarmState, change: AlarmChange, origin: str, comment: str = "") -> AlarmState:
        alarm = _advanced(replace(alarm, user=user_of(origin)), datetime.now(UTC))
        if comment := encodable(comment):
            alarm = replace(alarm, comment=comment, comment_time=alarm.time)
        log.info(f"alarm {change}", alarm=alarm.key, origin=origin, comment=comment)
        details = {"origin": origin, "comment": comment, "message": alarm.message}
        names = alarm.device, alarm.channel, alarm.name
        event = Event(str(uuid.uuid4()), alarm.time, "alarm_action", *names, change.value, details)
        self._publish(alarm, change, origin, event)
        return alarm

    def _publish(self, alarm: AlarmState, change: AlarmChange, origin: str = "", event: Event | None = None) -> None:
        self._keep(alarm)
        if not alarm.shelved and (timer := self._shelving_ends.pop(alarm.key, None)):
            timer.cancel()
        if event:
            self._notify(event)  # stored first: a crash in between repeats the event instead of losing it
        self._memory.put(SECTION, alarm.key, alarm_document(alarm) if alarm.listed else None)
        if change is AlarmChange.REMOVED or (alarm.device not in self._devices and not alarm.listed):
            self._forget(alarm)
        self._notify(AlarmChanged(alarm, change, origin))

    def _keep(self, alarm: AlarmState) -> None:
        self._alarms[alarm.key] = self._by_device.setdefault(alarm.device, {})[alarm.key] = alarm

    def _forget(self, alarm: AlarmState) -> None:
        del self._alarms[alarm.key], self._by_device[alarm.device][alarm.key]

    def _drop(self, alarms: Iterable[AlarmState]) -> None:
        for alarm in alarms:
            if alarm.kind is AlarmKind.BRIDGE and alarm.retained:
                continue
            if alarm.listed:
                # Without this last change, clients would list the alarm for ever.
                gone = replace(alarm, active=False, acknowledged=True, **_UNSHELVED)
                gone = replace(gone, comment="Removed from the configuration")
                self._publish(_advanced(gone, datetime.now(UTC)), AlarmChange.REMOVED)
            else:
                self._forget(alarm)

    def _time_shelving(self, alarm: AlarmState) -> None:
        if timer := self._shelving_ends.pop(alarm.key, None):
            timer.cancel()
        if alarm.shelved_time and alarm.shelved_until:
            # A clock that is behind after a restart must not make it last longer than it was meant to.
            left = (alarm.shelved_until - max(datetime.now(UTC), alarm.shelved_time)).total_seconds()
            timer = asyncio.get_running_loop().call_later(max(0.0, left), self._end_shelving, alarm.key)
            self._shelving_ends[alarm.key] = timer

    def _end_shelving(self, key: str) -> AlarmState:
        return self._respond(replace(self._alarms[key], **_UNSHELVED), AlarmChange.UNSHELVED, "")


def user_of(origin: str) -> str:
    """`alice` for `web:alice`, and `mqtt` for `mqtt`."""
    return origin.partition(":")[2] or origin


def _advanced(alarm: AlarmState, time: datetime) -> AlarmState:
    return replace(alarm, event_id=new_event_id(alarm.occurrence), time=time)


def _blank(device: str, channel: str | None, name: str, kind: AlarmKind, alarm: Alarm) -> AlarmState:
    return AlarmState(device, channel, name, kind, alarm.severity, alarm.message)


def _bridge_alarm(device: str, name: str) -> AlarmState:
    return replace(_blank(device, None, name, AlarmKind.BRIDGE, BRIDGE_ALARMS[name]), quality=Quality.GOOD)


def _alarms_of(device: Device) -> Iterator[AlarmState]:
    yield _blank(device.key, None, COMMUNICATION, AlarmKind.COMMUNICATION, COMMUNICATION_LOST)
    if any(point and point.access for loop in device.loops.values() for point in (loop.run_state, loop.sv)):
        yield from (_bridge_alarm(device.key, name) for name in BRIDGE_ALARMS)
    for point in device.points.values():
        if point.alarm:
            yield _blank(device.key, point.channel, point.name, AlarmKind.POINT, point.alarm)
    for channel, loop in device.loops.items():
        for name in watch_alarms(device.config, loop):
            yield replace(_blank(device.key, channel, name, AlarmKind.WATCH, WATCH_ALARMS[name]), quality=Quality.GOOD)


def watch_alarms(config: DeviceConfig, loop: Loop) -> list[str]:
    """Those that the loop has the points for. An alarm of its profile keeps its name."""
    watch, output = config.watch_of(loop.channel), loop.output or loop.output_on
    if watch is None:
        return []
    possible = {
        NOT_HEATING: loop.pv and loop.sv and output,
        RUNAWAY: loop.pv and loop.sv and (output or loop.run_state),
        TOO_HOT: loop.pv and watch.above is not None,
        OUTPUT_WHILE_STOPPED: loop.run_state and output,
        RESTARTED: loop.run_state,
    }
    taken = {point.name for point in config.profile.points if point.alarm and point.channel == loop.channel}
    return [name for name, has_points in possible.items() if has_points and name not in taken]
