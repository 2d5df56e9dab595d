"""Finds one request's reply in whatever bytes the line brings."""

import struct

from bridge.modbus.frames import EXCEPTION_BIT, WRITE_ONE, Data, ExceptionReply, Read, Request, has_good_crc

_EXCEPTION_LENGTH = 5
_MOST_NOISE_KEPT = 1024


class ReplyReader:
    """Goes by content, not by pauses: USB adapters and TCP converters cut and join frames as they please."""

    def __init__(self, request: Request, expect_echo: bool = False) -> None:
        self.frame = request.encode()
        self.heard_echo = False
        self._request = request
        self._expect_echo = expect_echo
        self._shapes = (
            (request.reply_start(), request.reply_length()),
            (bytes((request.unit, request.function | EXCEPTION_BIT)), _EXCEPTION_LENGTH),
        )
        self._buffer = bytearray()
        self._searched = 0  # no reply starts before this offset

    @property
    def heard_noise(self) -> bool:
        return bool(self._buffer)

    @property
    def is_midway(self) -> bool:
        """Whether the last bytes may be the start of the reply."""
        return self._searched < len(self._buffer)

    def feed(self, data: bytes) -> Data | ExceptionReply | None:
        if self._searched > _MOST_NOISE_KEPT:
            kept = self._searched - len(self.frame)
            del self._buffer[:kept]
            self._searched -= kept
        self._buffer += data
        self._drop_echo()
        while (start := self._buffer.find(self._request.unit, self._searched)) >= 0:
            self._searched = start
            rest = self._buffer[start:]
            if self._expect_echo and not self.heard_echo and self.frame.startswith(rest):
                return None
            for opening, length in self._shapes:
                if not opening.startswith(rest[: len(opening)]):
                    continue
                if len(rest) < length:
                    return None
                if has_good_crc(rest[:length]):
                    return self._parse(bytes(rest[:length]))
            self._searched += 1
        self._searched = len(self._buffer)
        return None

    def _drop_echo(self) -> None:
        # FC06 is acknowledged by its own copy, so there only foreknowledge tells an echo from a reply.
        if self.heard_echo or (self._request.function == WRITE_ONE and not self._expect_echo):
            return
        start = self._buffer.find(self.frame)
        if start >= 0:
            del self._buffer[: start + len(self.frame)]
            self._searched = 0
            self.heard_echo = True

    def _parse(self, frame: bytes) -> Data | ExceptionReply:
        if frame[1] & EXCEPTION_BIT:
            return ExceptionReply(frame[2])
        if isinstance(self._request, Read):
            return Data(struct.unpack_from(f">{self._request.count}h", frame, 3))
        return Data()
