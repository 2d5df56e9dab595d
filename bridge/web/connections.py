"""Limits on HTTP connections, which aiohttp leaves unlimited."""

import asyncio
from collections.abc import Callable
from typing import cast

MAX_CONNECTIONS = 64
MAX_REQUEST_BYTES = 32_768


class Connections:
    """A newcomer displaces the connection that has been silent longest, so idle ones cannot shut out a health check."""

    def __init__(self, make_handler: Callable[[], asyncio.Protocol]) -> None:
        self._make_handler = make_handler
        self._unanswered: dict[asyncio.Transport, int] = {}  # bytes received; least recently heard first

    def make_protocol(self) -> asyncio.Protocol:
        return _Guarded(self, self._make_handler())

    def hear(self, transport: asyncio.Transport, size: int) -> bool:
        """False when it has sent more than a request can be, and was dropped."""
        self._unanswered[transport] = total = self._unanswered.pop(transport, 0) + size
        if len(self._unanswered) > MAX_CONNECTIONS:
            self.drop(next(iter(self._unanswered)))
        if total > MAX_REQUEST_BYTES:
            self.drop(transport)
        return total <= MAX_REQUEST_BYTES

    def answered(self, transport: asyncio.Transport | None) -> None:
        if transport is not None and transport in self._unanswered:
            self._unanswered[transport] = 0

    def drop(self, transport: asyncio.Transport) -> None:
        self.forget(transport)
        transport.abort()

    def forget(self, transport: asyncio.Transport) -> None:
        self._unanswered.pop(transport, None)

    def drop_all(self) -> None:
        for transport in list(self._unanswered):
            self.drop(transport)


class _Guarded(asyncio.Protocol):
    def __init__(self, connections: Connections, handler: asyncio.Protocol) -> None:
        self._connections = connections
        self._handler = handler

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._handler.connection_made(transport)
        self._connections.hear(self._transport, 0)

    def data_received(self, data: bytes) -> None:
        if self._connections.hear(self._transport, len(data)):
            self._handler.data_received(data)

    def eof_received(self) -> bool | None:
        return self._handler.eof_received()

    def connection_lost(self, exc: Exception | None) -> None:
        self._connections.forget(self._transport)
        self._handler.connection_lost(exc)

    def pause_writing(self) -> None:
        self._handler.pause_writing()

    def resume_writing(self) -> None:
        self._handler.resume_writing()
