"""Events that the broker has not yet acknowledged."""

import json
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import structlog

from bridge.plant import Event, Notice
from bridge.store.rows import Rows

log = structlog.get_logger()

CAPACITY = 10_000
MAX_BYTES = 8_000_000
_IDLE_COMMAND, _COMMAND, _DEVICE, _ALARM = _RANKS = range(4)


def _rank(event: Mapping[str, Any]) -> int:
    """A full outbox drops the oldest event of the lowest rank, so a flood cannot push out what matters."""
    if event.get("type") == "command":
        return _IDLE_COMMAND if event.get("status") in ("rejected", "superseded", "unchanged") else _COMMAND
    return _DEVICE if event.get("type") == "device" else _ALARM


class Outbox:
    """Lives on the event loop. It is whole in memory, so it works on while the disk does not."""

    def __init__(self, stored: Rows, store: Callable[[Rows], None], capacity: int = CAPACITY) -> None:
        self.capacity = capacity
        self.dropped = stored.dropped
        self.broker_problem = "not connected yet"  # why nothing is being delivered; empty while connected
        self._store = store
        self._payloads: OrderedDict[str, str] = OrderedDict()
        self._ids_by_rank: list[OrderedDict[str, None]] = [OrderedDict() for _ in _RANKS]
        self._bytes = 0
        self._has_warned = False
        for event_id, payload in stored.events.items():
            if payload:
                self._keep(event_id, payload, _rank(json.loads(payload)))

    def __len__(self) -> int:
        return len(self._payloads)

    def __iter__(self) -> Iterator[tuple[str, str]]:
        """The id and the JSON of each event, oldest first."""
        return iter(self._payloads.items())

    def take(self, notice: Notice) -> None:
        if isinstance(notice, Event):
            document = notice.document()
            payload = json.dumps(document, default=str)
            self._store(Rows(events={notice.id: payload}))
            self._keep(notice.id, payload, _rank(document))

    def remove(self, event_id: str) -> None:
        """Forgets an event that was delivered, unless it has been dropped meanwhile."""
        if event_id in self._payloads:
            self._forget(event_id, dropped=0)
        if not self._payloads:
            self._has_warned = False

    def _keep(self, event_id: str, payload: str, rank: int) -> None:
        self._payloads[event_id] = payload
        self._ids_by_rank[rank][event_id] = None
        self._bytes += len(payload)
        while len(self) > self.capacity or self._bytes > MAX_BYTES:
            self._forget(next(event_id for ids in self._ids_by_rank for event_id in ids), dropped=1)
            if not self._has_warned:
                self._has_warned = True
                remedy = "restore the connection to the broker, or send fewer commands"
                log.error("the outbox is full and drops events, commands first", events=len(self), remedy=remedy)

    def _forget(self, event_id: str, dropped: int) -> None:
        self._bytes -= len(self._payloads.pop(event_id))
        for ids in self._ids_by_rank:
            ids.pop(event_id, None)
        self.dropped += dropped
        self._store(Rows(events={event_id: None}, dropped=dropped))
