"""HistoryRead of raw values, as in Part 11: the first time is included and the second is not."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

from bridge.opcua import limits
from bridge.opcua.server.request import Later, Request, Service, operations, timestamps
from bridge.opcua.space.attributes import stamped
from bridge.opcua.space.nodes import AddressSpace, HistoryReader, Key, bad_value, key_of
from bridge.opcua.stack import Fault, Status, ua

_LATEST = datetime(9999, 1, 1, tzinfo=UTC)  # leaves room to step beyond it
_SMALLEST_STEP = timedelta(microseconds=1)


@dataclass
class _Walk:
    """A way through one node's history, from `first` towards `last`. None is open."""

    key: Key
    first: datetime | None
    last: datetime | None
    backwards: bool
    bounds: bool
    per_page: int
    left: int | None  # with an open end, the number of values is the end
    previous: datetime | None = None  # the time of the last value given
    done: bool = False

    async def page(self, read: HistoryReader, room: int) -> list[ua.DataValue]:
        room = min(room, self.per_page or room, self.left or room)
        values = []
        since = self.first
        if self.previous:
            since = self._beyond(self.previous, _SMALLEST_STEP)
        elif self.bounds and self.first:
            bound = await read(self.first, 1, not self.backwards)
            values = bound or [bad_value(Status.BadBoundNotFound, self.first)]
            since = self._beyond(self.first, _SMALLEST_STEP)
        ahead = await read(since, room + 1, self.backwards)
        inside = [value for value in ahead if self._is_inside(value.SourceTimestamp)]
        values += inside
        if self.bounds and len(inside) <= room:
            values += ahead[len(inside) :][:1] or self._missing_bound(values)
        self.done = len(values) <= room
        values = values[:room]
        if values:
            # A first bound may lie before `first`, with nothing between them.
            opening = self.bounds and self.previous is None and len(values) == 1
            self.previous = (self.first if opening else None) or values[-1].SourceTimestamp
        if self.left:
            self.left -= len(values)
            self.done |= not self.left
        return values

    def _beyond(self, time: datetime, step: timedelta) -> datetime:
        return time - step if self.backwards else time + step

    def _is_inside(self, time: datetime) -> bool:
        if self.last is None or time == self.first:
            return True
        return time > self.last if self.backwards else time < self.last

    def _missing_bound(self, values: list[ua.DataValue]) -> list[ua.DataValue]:
        if self.first is None:
            return []
        latest = values[-1].SourceTimestamp if values else self.previous or self.first
        return [bad_value(Status.BadBoundNotFound, self.last or self._beyond(latest, timedelta(seconds=1)))]


def _specified(time: datetime) -> datetime | None:
    return min(time, _LATEST) if time > ua.get_win_epoch() else None


def _walk(key: Key, details: Any) -> _Walk:
    start, end = map(_specified, (details.StartTime, details.EndTime))
    count = details.NumValuesPerNode
    if start and end:
        return _Walk(key, start, end, end < start, details.ReturnBounds, count, None)
    return _Walk(key, start or end, None, start is None, details.ReturnBounds, count, count or None)


class HistoryService:
    def __init__(self, space: AddressSpace) -> None:
        self._space = space

    def services(self) -> dict[str, Service]:
        return {"HistoryRead": self._history_read}

    async def _history_read(self, request: Request) -> Later:
        targets = operations(request.parameters.NodesToRead, limits.HISTORY_NODES)
        if timestamps(request) == ua.TimestampsToReturn.Neither:
            raise Fault(Status.BadTimestampsToReturnInvalid)
        room = min(limits.HISTORY_VALUES_PER_NODE, limits.HISTORY_VALUES_PER_RESPONSE // len(targets))

        async def response() -> Any:
            async with request.session.reading_history:
                return ua.HistoryReadResponse(Results=[await self._read(request, target, room) for target in targets])

        return Later(response)

    async def _read(self, request: Request, target: ua.HistoryReadValueId, room: int) -> ua.HistoryReadResult:
        parameters, key = request.parameters, key_of(target.NodeId)
        walk = None
        if target.ContinuationPoint:
            walk = request.session.history_reads.take(target.ContinuationPoint)
            if walk is None or walk.key != key:
                return _status(Status.BadContinuationPointInvalid)
        if parameters.ReleaseContinuationPoints:
            return _status(Status.Good)
        node, details = self._space.get(key), parameters.HistoryReadDetails
        if node is None:
            return _status(Status.BadNodeIdUnknown)
        read = node.handler.history()
        is_raw = isinstance(details, ua.ReadRawModifiedDetails) and not details.IsReadModified
        if read is None or not (walk or is_raw):
            return _status(Status.BadHistoryOperationUnsupported)
        walk = walk or _walk(key, details)
        values = await walk.page(read, room)
        return ua.HistoryReadResult(
            ua.StatusCode(Status.Good if values else Status.GoodNoData),
            None if walk.done else request.session.history_reads.keep(walk),
            ua.HistoryData([stamped(value, parameters.TimestampsToReturn, value.SourceTimestamp) for value in values]),
        )


def _status(status: int) -> ua.HistoryReadResult:
    return ua.HistoryReadResult(ua.StatusCode(status))
