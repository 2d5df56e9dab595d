"""One transaction at a time on one port."""

import asyncio
import math
from collections.abc import Awaitable, Callable
from typing import Literal

import structlog

from bridge.modbus.frames import NoReply, Reply, Request, character_time, frame_gap
from bridge.modbus.port import OnData, OnLost, Port, PortError, PortSettings, open_port
from bridge.modbus.reply_reader import ReplyReader

log = structlog.get_logger()

LATE_REPLY_TIMEOUTS = 3

Opener = Callable[[PortSettings, OnData, OnLost], Awaitable[Port]]


class Link:
    """Keeps no pace of its own: the caller spaces requests, and heeds `usable_at`."""

    def __init__(
        self,
        settings: PortSettings,
        timeout: float,
        echo: bool | Literal["auto"] = "auto",
        opener: Opener = open_port,
        on_lost: Callable[[], None] = lambda: None,
    ) -> None:
        self.sent_at = -math.inf
        self._settings = settings
        self._timeout = timeout
        self._configured_echo = echo
        self._echoes = echo is True
        self._opener = opener
        self._report_loss = on_lost
        self._character_time = character_time(settings.baud, settings.parity)
        self._frame_gap = frame_gap(settings.baud, settings.parity)
        self._port: Port | None = None
        self._loss: PortError | None = None
        self._heard_at = -math.inf
        self._late_until: dict[int, float] = {}
        self._pending: tuple[ReplyReader, asyncio.Future[Reply | None]] | None = None

    async def open(self) -> None:
        self._loss = None
        self._echoes = self._configured_echo is True  # it may be another adapter by now
        self._port = await self._opener(self._settings, self._on_data, self._on_lost)

    def close(self) -> None:
        if self._port:
            self._port.close()
            self._port = None

    def check(self) -> Port:
        """Raises PortError once the port is gone."""
        if self._loss or self._port is None:
            raise self._loss or PortError(f"{self._settings.port} is not open")
        return self._port

    def usable_at(self, unit: int) -> float:
        """When the unit can no longer answer a request that timed out.

        A reply does not name the registers it holds, so until then it could pass for the answer to another.
        """
        return self._late_until.get(unit, -math.inf)

    async def silence(self) -> None:
        """Waits out the gap between frames, or one timeout if the noise never ends."""
        loop = asyncio.get_running_loop()
        give_up = loop.time() + self._timeout
        while (wait := min(self._heard_at + self._frame_gap, give_up) - loop.time()) > 0:
            await asyncio.sleep(wait)

    async def transact(self, request: Request) -> Reply:
        """Sends before its first await, so what the caller has just checked still holds on the wire."""
        loop = asyncio.get_running_loop()
        reader = ReplyReader(request, self._echoes)
        self.check().send(reader.frame)
        self.sent_at = loop.time()
        log.debug("sent", port=self._settings.port, frame=reader.frame.hex(" "))
        begin_by = self.sent_at + len(reader.frame) * self._character_time + self._timeout
        reply_time = request.reply_length() * self._character_time
        earlier = self.usable_at(request.unit)
        self._late_until[request.unit] = begin_by + LATE_REPLY_TIMEOUTS * self._timeout + reply_time
        reply = await self._receive(reader, begin_by, end_by=begin_by + reply_time + self._timeout)
        if reader.heard_echo and not self._echoes:
            self._echoes = True
            report = log.info if self._configured_echo == "auto" else log.warning
            report("the adapter echoes its requests", port=self._settings.port)
        if reply is None:
            self.check()
            return NoReply(garbled=reader.heard_noise)
        self._late_until[request.unit] = earlier
        return reply

    async def _receive(self, reader: ReplyReader, begin_by: float, end_by: float) -> Reply | None:
        loop = asyncio.get_running_loop()
        outcome: asyncio.Future[Reply | None] = loop.create_future()

        timer: asyncio.TimerHandle

        def time_out(due: float) -> None:
            nonlocal timer
            extended = min(self._heard_at + self._timeout / 2, end_by)
            if reader.is_midway and extended > due:
                timer = loop.call_at(extended, time_out, extended)
            elif not outcome.done():
                outcome.set_result(None)

        timer = loop.call_at(begin_by, time_out, begin_by)
        self._pending = (reader, outcome)
        try:
            return await outcome
        finally:
            timer.cancel()
            self._pending = None

    def _on_data(self, data: bytes) -> None:
        self._heard_at = asyncio.get_running_loop().time()
        log.debug("received", port=self._settings.port, frame=data.hex(" "))
        if self._pending:
            reader, outcome = self._pending
            if not outcome.done() and (reply := reader.feed(data)):
                outcome.set_result(reply)

    def _on_lost(self, error: PortError) -> None:
        self._loss = error
        if self._pending and not self._pending[1].done():
            self._pending[1].set_result(None)
        self._report_loss()
