"""One alarm: its state, and that state as an event."""

import os
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from bridge.devices import Alarm, Point
from bridge.opcua.space.events import CONDITION_ID, Event, base_fields
from bridge.opcua.space.nodes import node_id
from bridge.opcua.stack import Id, Status, Type, ua
from bridge.plant import Device

CONTROLLERS = "folder:Controllers"
COMMUNICATION = Alarm(900, "Communication is lost")
CONDITION_TYPE = Id.AlarmConditionType
_HALF_ID = 8


def _now() -> datetime:
    return datetime.now(UTC)


def _new_id() -> bytes:
    return os.urandom(2 * _HALF_ID)


@dataclass(slots=True)
class State:
    """The first half of an EventId names the occurrence, so any of its events acknowledges it, and no older one."""

    active: bool = False
    acknowledged: bool = True
    event_id: bytes = field(default_factory=_new_id)
    time: datetime = field(default_factory=_now)
    active_time: datetime | None = None  # when `active` last changed
    comment: str = ""
    comment_time: datetime | None = None
    user: str = ""

    @property
    def retained(self) -> bool:
        return self.active or not self.acknowledged

    def is_named_by(self, event_id: bytes | None) -> bool:
        return len(event_id or b"") == len(self.event_id) and (event_id or b"").startswith(self.event_id[:_HALF_ID])

    def advance(self, time: datetime | None = None) -> None:
        self.event_id = self.event_id[:_HALF_ID] + os.urandom(_HALF_ID)
        self.time = time or _now()

    def stored(self) -> dict[str, Any]:
        times = {name: getattr(self, name) for name in ("time", "active_time", "comment_time")}
        return {
            "active": self.active,
            "acknowledged": self.acknowledged,
            "event_id": self.event_id.hex(),
            "comment": self.comment,
            "user": self.user,
            **{name: time.isoformat() for name, time in times.items() if time},
        }

    @classmethod
    def restored(cls, stored: Any) -> "State":
        """An entry that cannot be read still stands for an alarm, which somebody should look at."""
        if stored is None:
            return cls()
        try:
            times = {
                name: datetime.fromisoformat(stored[name])
                for name in ("time", "active_time", "comment_time")
                if name in stored
            }
            return cls(
                active=bool(stored["active"]),
                acknowledged=bool(stored["acknowledged"]),
                event_id=bytes.fromhex(stored["event_id"]),
                comment=str(stored["comment"]),
                user=str(stored["user"]),
                **times,
            )
        except (KeyError, TypeError, ValueError):
            return cls(acknowledged=False)


class Condition:
    """Follows an alarm flag, or without one the device's communication."""

    def __init__(self, device: Device, point: Point | None) -> None:
        self.device = device
        self.point = point
        self.alarm = point.alarm if point and point.alarm else COMMUNICATION
        self.channel = point.channel if point else None
        self.name = point.name if point else "communication"
        self.source = f"{device.key}.{self.channel}" if self.channel else device.key
        self.key = f"{self.source}.Alarms.{self.name}"
        self.state = State()
        self.quality: int = Status.BadWaitingForInitialData
        self.quality_time = self.state.time
        self._event: Event | None = None

    def event(self) -> Event:
        if self._event is None:
            notifiers = dict.fromkeys((self.source, self.device.key, CONTROLLERS, Id.Server))
            self._event = Event(CONDITION_TYPE, self._fields(), tuple(notifiers))
        return self._event

    def changed(self) -> None:
        self._event = None

    def field_value(self, path: str) -> ua.DataValue:
        return ua.DataValue(self.event().fields[path], SourceTimestamp=self.state.time)

    def _message(self) -> str:
        place = self.device.label
        if self.channel:
            place += f", {self.device.channel_label(self.channel)}"
        if not self.state.active:
            return f"{place}: {self.alarm.message} (cleared)"
        cause = f" ({self.device.problem})" if self.point is None and self.device.problem else ""
        return f"{place}: {self.alarm.message}{cause}"

    def _fields(self) -> dict[str, ua.Variant]:
        state, severity = self.state, self.alarm.severity
        kind = "Process" if self.point else "System"
        watched = f"{self.device.key}.{self.point.path if self.point else 'Online'}"
        return {
            **base_fields(
                state.event_id, CONDITION_TYPE, self.source, self.source, state.time, self._message(), severity
            ),
            CONDITION_ID: ua.Variant(node_id(self.key), Type.NodeId),
            "ConditionClassId": ua.Variant(node_id(getattr(Id, f"{kind}ConditionClassType")), Type.NodeId),
            "ConditionClassName": _text(kind),
            "ConditionName": ua.Variant(self.name, Type.String),
            "BranchId": ua.Variant(ua.NodeId(), Type.NodeId),
            "Retain": ua.Variant(state.retained),
            "EnabledState": _text("Enabled"),
            "EnabledState/Id": ua.Variant(True),
            "Quality": ua.Variant(ua.StatusCode(self.quality), Type.StatusCode),
            "Quality/SourceTimestamp": _time(self.quality_time),
            "LastSeverity": ua.Variant(severity, Type.UInt16),
            "LastSeverity/SourceTimestamp": _time(state.active_time),
            "Comment": _text(state.comment),
            "Comment/SourceTimestamp": _time(state.comment_time),
            "ClientUserId": ua.Variant(state.user, Type.String),
            "AckedState": _text("Acknowledged" if state.acknowledged else "Unacknowledged"),
            "AckedState/Id": ua.Variant(state.acknowledged),
            "ActiveState": _text("Active" if state.active else "Inactive"),
            "ActiveState/Id": ua.Variant(state.active),
            "ActiveState/TransitionTime": _time(state.active_time),
            "InputNode": ua.Variant(node_id(watched), Type.NodeId),
            "SuppressedOrShelved": ua.Variant(False),
        }


def _text(text: str) -> ua.Variant:
    return ua.Variant(ua.LocalizedText(text), Type.LocalizedText)


def _time(time: datetime | None) -> ua.Variant:
    return ua.Variant(time or ua.get_win_epoch(), Type.DateTime)
