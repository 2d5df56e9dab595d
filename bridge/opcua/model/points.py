"""Writes to a point, and its history."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime

from bridge.devices import Access, Point, Quality, Reason, Refusal
from bridge.history import History, Sample
from bridge.opcua.model.values import answer_of, data_value, written_value
from bridge.opcua.space.nodes import Answer, Caller, Handler, HistoryReader, Reply, User, bad_value
from bridge.opcua.stack import Status, ua
from bridge.plant import Command, Device, Plant


def origin(user: User) -> str:
    return f"opcua:{user.name or 'anonymous'}"


@dataclass(frozen=True, slots=True)
class PointHandler(Handler):
    plant: Plant
    records: History | None
    device: Device
    point: Point

    def permits(self, access: Access) -> bool:
        return self.device.may_write(self.point, access)

    def write(self, caller: Caller, value: ua.DataValue, index_range: str | None) -> Reply:
        sent = value.Value.Value
        # Timestamps are ignored, as many clients send them unasked. A doubtful value must not reach a heater.
        if self.permits(caller.user.access) and (index_range or not value.StatusCode.is_good()):
            message = "a write takes a whole value with a Good status"
            self.plant.refuse(self._command(caller, sent), Refusal(Reason.TYPE_MISMATCH, message))
            return Answer(Status.BadWriteNotSupported, message)
        return self.submit(caller, sent, lambda: written_value(self.point, value.Value))

    def submit(self, caller: Caller, sent: object, meaning: Callable[[], object]) -> Reply:
        """Every attempt reaches the plant, which logs it. One without the right is refused for that first."""
        try:
            value = meaning() if self.permits(caller.user.access) else sent
        except Refusal as refusal:
            return answer_of(self.plant.refuse(self._command(caller, sent), refusal))
        answer: asyncio.Future[Answer] = asyncio.get_running_loop().create_future()
        result = self.plant.submit(self._command(caller, value))
        result.add_done_callback(lambda _: None if answer.done() else answer.set_result(answer_of(result.result())))
        return answer

    def history(self) -> HistoryReader | None:
        return self._read_history if self.records and self.records.records(self.point) else None

    def _command(self, caller: Caller, value: object) -> Command:
        return Command(self.device.key, self.point.path, value, origin(caller.user), caller.user.access)

    async def _read_history(self, since: datetime | None, limit: int, backwards: bool) -> list[ua.DataValue]:
        assert self.records
        start, end = (None, since) if backwards else (since, None)
        samples = await self.records.read(self.device.key, self.point.path, start, end, limit, backwards)
        return [self._past_value(sample) for sample in samples]

    def _past_value(self, sample: Sample) -> ua.DataValue:
        if sample.quality is Quality.WAITING:
            return bad_value(Status.BadNoData, sample.time)
        return data_value(self.point, sample.value, sample.quality, sample.time)
