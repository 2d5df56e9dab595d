"""Keeps the broker's retained topics equal to the plant. Only names are queued; payloads are made when sent."""

import itertools
from collections import OrderedDict
from collections.abc import Iterable

from bridge.devices import Point
from bridge.mqtt.messages import Outbound
from bridge.mqtt.payloads import OFFLINE, point_payload, state_payload, status_payload
from bridge.mqtt.topics import Topics
from bridge.plant import Device, Update

_Subject = Point | tuple[Point, ...] | None  # a point, the live points of a `state`, or the status


class Retained:
    def __init__(self, topics: Topics) -> None:
        self._topics = topics
        self._subjects: dict[str, tuple[Device, _Subject]] = {}
        self._live: dict[str, _Subject] = {}  # all but the settings
        self._changed: OrderedDict[str, None] = OrderedDict()
        self._backlog: OrderedDict[str, None] = OrderedDict()
        self._sent: dict[str, str] = {}
        self._is_signing_off = False

    def __contains__(self, topic: str) -> bool:
        return topic in self._subjects

    @property
    def is_caught_up(self) -> bool:
        return not self._backlog

    def add(self, device: Device) -> None:
        for topic, subject in self._subjects_of(device):
            self._subjects[topic] = (device, subject)
            if not isinstance(subject, Point) or subject.live:
                self._live[topic] = subject
            self._backlog[topic] = None

    def remove(self, device: Device) -> None:
        """Its status goes at once, so that values which wait for their turn do not pass as current."""
        for topic, _ in self._subjects_of(device):
            self._subjects.pop(topic, None)
            self._live.pop(topic, None)
            self._backlog[topic] = None
        self.status_changed(device)

    def repeat(self, topic: str) -> None:
        """Sends it even if unchanged. A topic that the plant lacks is cleared."""
        self._sent.pop(topic, None)
        self._backlog[topic] = None

    def update(self, update: Update) -> None:
        key = update.device.key
        for point in sorted(update.readings, key=lambda point: not point.live):
            self._changed[self._topics.point(key, point)] = None
        for point in (*update.readings, *update.traits):
            if point.live:
                self._changed[self._topics.of(key, point.channel, "state")] = None

    def status_changed(self, device: Device) -> None:
        topic = self._topics.of(device.key, None, "status")
        self._changed[topic] = None
        self._changed.move_to_end(topic)

    def repeat_states(self) -> None:
        for topic, subject in self._live.items():
            if isinstance(subject, tuple):
                self.repeat(topic)

    def start_over(self) -> None:
        """The broker may have lost everything. Live values go first."""
        self._backlog = OrderedDict.fromkeys(itertools.chain(self._live, self._backlog, self._subjects))
        self._changed.clear()
        self._sent.clear()

    def sign_off(self) -> None:
        """From here on every device is shown offline, and nothing else is sent."""
        self._is_signing_off = True
        self._changed = OrderedDict.fromkeys(topic for topic, subject in self._live.items() if subject is None)
        self._backlog.clear()

    def next_change(self) -> Outbound | None:
        return self._next(self._changed)

    def next_of_backlog(self) -> Outbound | None:
        return self._next(self._backlog)

    def _next(self, queue: OrderedDict[str, None]) -> Outbound | None:
        while queue:
            topic, _ = queue.popitem(last=False)
            if topic not in self._subjects:
                self._sent.pop(topic, None)
                return Outbound(topic, "", retain=True)
            payload = self._payload(*self._subjects[topic])
            if self._sent.get(topic) != payload:
                self._sent[topic] = payload
                return Outbound(topic, payload, retain=True)
        return None

    def _payload(self, device: Device, subject: _Subject) -> str:
        if subject is None:
            return OFFLINE if self._is_signing_off else status_payload(device)
        return point_payload(device, subject) if isinstance(subject, Point) else state_payload(device, subject)

    def _subjects_of(self, device: Device) -> Iterable[tuple[str, _Subject]]:
        live: dict[str | None, list[Point]] = {}
        for point in device.points.values():
            yield self._topics.point(device.key, point), point
            if point.live:
                live.setdefault(point.channel, []).append(point)
        for channel, points in live.items():
            yield self._topics.of(device.key, channel, "state"), tuple(points)
        yield self._topics.of(device.key, None, "status"), None
