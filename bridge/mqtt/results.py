"""Results that wait for room on the connection, or for the next connection."""

import json
from collections import deque
from dataclasses import replace

import structlog

from bridge.mqtt.messages import Delivery, Outbound
from bridge.plant import Result, json_value

log = structlog.get_logger()

MAX_BYTES = 16_000_000
_LONGEST_TOPIC = 0xFFFF
_BYTES_PER_ENTRY = 200  # Python's own, beside the texts


def result_payload(result: Result, id_json: str) -> str:
    """The id goes back exactly as it was written."""
    head = json.dumps({"status": result.status.value, "value": json_value(result.value)})
    tail = json.dumps({"message": result.message, "reason": result.reason})
    return f'{head[:-1]}, "id": {id_json}, {tail[1:]}'


class ResultQueue:
    def __init__(self) -> None:
        self._waiting: deque[Outbound] = deque()
        self._unacknowledged: list[Outbound] = []
        self._bytes = 0
        self._has_warned = False

    def add(self, message: Outbound) -> None:
        if self._bytes < MAX_BYTES and len(message.topic.encode()) <= _LONGEST_TOPIC:
            self._waiting.append(message)
            self._bytes += message.size + _BYTES_PER_ENTRY
        elif not self._has_warned:
            self._has_warned = True
            log.warning("MQTT results are being dropped", remedy="send fewer commands")

    def next(self) -> Outbound | None:
        if self._unacknowledged:
            # Only once more: it may be this very message that made the broker hang up.
            return self._unacknowledged.pop(0)
        if not self._waiting:
            self._has_warned = False
            return None
        message = self._waiting.popleft()
        self._bytes -= message.size + _BYTES_PER_ENTRY

        def keep_if_lost(delivery: Delivery) -> None:
            if delivery is Delivery.UNKNOWN:
                self._unacknowledged.append(message)

        return replace(message, on_done=keep_if_lost)
