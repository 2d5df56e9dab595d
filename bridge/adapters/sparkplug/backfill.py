"""After an outage, sends what history recorded meanwhile, marked as historical."""

import asyncio
from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta

from bridge.adapters.broker.connection import Connection
from bridge.adapters.broker.messages import Delivery, Outbound
from bridge.adapters.sparkplug.metrics import now_ms, past_metric
from bridge.adapters.sparkplug.node import Node
from bridge.adapters.sparkplug.payload_pb2 import Metric
from bridge.devices import Point
from bridge.plant import Device, Plant
from bridge.storage.history import History, time_of

LONGEST_GAP = 24 * 3600_000  # milliseconds, as all times here
_SLICE = 3600_000  # progress is stored after each
_PROMPT_START = 2000  # a first birth within this leaves no gap worth the name
_SAMPLES_PER_MESSAGE = 200
_PAUSE = 0.02
_SECTION, _KEY = "sparkplug", "gaps_v1"


class Backfill:
    """Each device's gap is stored until the broker has taken its samples, so a restart loses none."""

    def __init__(self, plant: Plant, history: History, node: Node, wake: Callable[[], None]) -> None:
        self._plant = plant
        self._history = history
        self._node = node
        self._wake = wake
        stored = plant.memory.get(_SECTION, _KEY, {})
        self._started: int | None = now_ms()
        self._unheard_since: int | None = stored.get("since")
        self._starts: dict[str, int] = dict(stored.get("devices", {}))
        self._ends: dict[str, int] = {}  # when each was born again
        self._has_work = asyncio.Event()
        self._offer: tuple[Device, list[Metric], asyncio.Future[int]] | None = None

    def note_outage(self, since: int) -> None:
        self._unheard_since = min(since, self._unheard_since or since)
        self._ends.clear()
        self._store()

    def note_birth(self, key: str) -> None:
        """The key is empty for the node."""
        if key:
            if key in self._starts:
                self._ends.setdefault(key, now_ms())
                self._has_work.set()
            return
        started, self._started = self._started, None
        since = self._unheard_since or (started if started and now_ms() - started > _PROMPT_START else None)
        if since:
            self._starts = {key: min(since, self._starts.get(key, since)) for key in self._plant.devices}
            self._unheard_since = None
            self._store()

    async def run(self, connection: Connection) -> None:
        try:
            while await self._has_work.wait():
                self._has_work.clear()
                for key in list(self._ends):
                    await self._fill(key, connection)
        finally:
            self._offer = None

    def next(self) -> Outbound | None:
        """To be asked only when the node has nothing else to say."""
        if not self._offer:
            return None
        (device, metrics, taken), self._offer = self._offer, None
        if self._node.born_device(device.key) is not device:
            taken.set_result(0)
            return None
        count = max(1, self._node.fitting("DDATA", device.key, metrics))

        def on_done(delivery: Delivery) -> None:
            if not taken.done():
                taken.set_result(0 if delivery is Delivery.UNKNOWN else count)

        return replace(self._node.message("DDATA", device.key, metrics[:count]), on_done=on_done)

    async def _fill(self, key: str, connection: Connection) -> None:
        """A device that dies meanwhile keeps the rest of its gap until it is born again."""
        while (end := self._ends.get(key)) and (device := self._node.born_device(key)):
            start = max(self._starts[key], end - LONGEST_GAP)
            last = min(end, start + _SLICE)
            for point in device.published.values():
                is_wanted = self._history.records(device, point) and self._node.is_announced(key, point)
                if is_wanted and not await self._send(device, point, start, last, connection):
                    return
            if self._node.born_device(key) is not device or key not in self._ends:
                return
            self._starts[key] = last + 1
            if last == end:
                del self._starts[key], self._ends[key]
            self._store()

    async def _send(self, device: Device, point: Point, start: int, last: int, connection: Connection) -> bool:
        alias, unit, first = self._node.aliases.of(device, point), device.traits(point).unit, time_of(start)
        while samples := await self._history.read(device.key, point.path, first, time_of(last), _SAMPLES_PER_MESSAGE):
            metrics = [
                past_metric(point, alias, s.time, s.value, s.quality, None if s.unit == unit else s.unit)
                for s in samples
            ]
            taken: asyncio.Future[int] = asyncio.get_running_loop().create_future()
            self._offer = device, metrics, taken
            self._wake()
            while not taken.done():
                await asyncio.sleep(_PAUSE)
                connection.confirm()
            if not (count := taken.result()):
                return False
            first = samples[count - 1].time + timedelta(milliseconds=1)
        return True

    def _store(self) -> None:
        gaps = {"since": self._unheard_since, "devices": dict(self._starts)}
        self._plant.memory.put(_SECTION, _KEY, gaps if self._unheard_since or self._starts else None)
