"""Delivers the outbox in order. An event leaves it only when the broker has acknowledged it."""

import time
from functools import partial

from bridge.mqtt.messages import Delivery, Outbound
from bridge.store import Outbox

PAUSE_AFTER_REFUSAL = 5.0


class Events:
    def __init__(self, topic: str, outbox: Outbox) -> None:
        self._topic = topic
        self._outbox = outbox
        self._in_flight: set[str] = set()
        self._paused_until = 0.0

    def next(self) -> Outbound | None:
        if time.monotonic() < self._paused_until:
            return None
        for event_id, payload in self._outbox:
            if event_id not in self._in_flight:
                self._in_flight.add(event_id)
                return Outbound(self._topic, payload, on_done=partial(self._done, event_id))
        return None

    def _done(self, event_id: str, delivery: Delivery) -> None:
        if delivery is Delivery.ACCEPTED and event_id in self._in_flight:
            self._in_flight.remove(event_id)
            self._outbox.remove(event_id)
        elif delivery is not Delivery.ACCEPTED:
            # All that follow are sent again too, which keeps the order.
            self._in_flight.clear()
            if delivery is Delivery.REFUSED:
                self._paused_until = time.monotonic() + PAUSE_AFTER_REFUSAL
