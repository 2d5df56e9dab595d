"""Where a master reaches a simulated line: a pty behind a symlink, or RTU over TCP on loopback."""

import asyncio
import os
import termios
import tty
from contextlib import suppress
from pathlib import Path
from typing import cast

from bridge.errors import ThermobridgeError, UsageError
from bridge.simulator.line import Conversation, SimulatedLine

LOOPBACK = "127.0.0.1"


class PtyPort:
    """Masters may come and go. Use it from within the event loop."""

    def __init__(self, line: SimulatedLine, link: Path) -> None:
        self.link = link
        self._loop = asyncio.get_running_loop()
        self._conversation = Conversation(line, self._send)
        _clear_dead_link(link)
        try:
            self._near_end, far_end = os.openpty()
        except OSError as error:
            raise ThermobridgeError(f"cannot get a pty: {error.strerror}") from None
        self._far_end: int | None = far_end
        self._name = os.ttyname(far_end)
        tty.setraw(far_end)
        self._first_settings = termios.tcgetattr(far_end)
        os.set_blocking(self._near_end, False)
        try:
            link.symlink_to(self._name)
        except OSError as error:
            self._close_pty()
            raise UsageError(f"cannot make the link {link}: {error.strerror}") from None
        self._loop.add_reader(self._near_end, self._receive)

    def close(self) -> None:
        self._conversation.reset()
        self._loop.remove_reader(self._near_end)
        with suppress(OSError):
            if os.readlink(self.link) == self._name:
                self.link.unlink()
        self._close_pty()

    def _close_pty(self) -> None:
        self._release_far_end()
        os.close(self._near_end)

    def _receive(self) -> None:
        try:
            data = os.read(self._near_end, 4096)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if data:
            self._release_far_end()
            self._conversation.hear(data)
        else:
            self._conversation.reset()
            self._hold_far_end()

    def _release_far_end(self) -> None:
        """With the master as its only holder, a hang-up tells when that master leaves."""
        if self._far_end is not None:
            os.close(self._far_end)
            self._far_end = None

    def _hold_far_end(self) -> None:
        """A pty that nobody holds reports its hang-up without end, and keeps unread replies for the next master."""
        self._far_end = os.open(self._name, os.O_RDWR | os.O_NOCTTY)
        termios.tcsetattr(self._far_end, termios.TCSANOW, self._first_settings)
        termios.tcflush(self._far_end, termios.TCIFLUSH)

    def _send(self, data: bytes) -> None:
        with suppress(OSError):  # a master that does not read loses bytes, as on a wire
            os.write(self._near_end, data)


def _clear_dead_link(link: Path) -> None:
    """Removes what a killed simulator left behind, and nothing else."""
    try:
        if link.is_symlink() and os.readlink(link).startswith("/dev/pts/") and _outlived_its_pty(link):
            link.unlink()
    except OSError as error:
        raise UsageError(f"cannot make the link {link}: {error.strerror}") from None
    if os.path.lexists(link):
        what = f"leads to {os.readlink(link)}, which may be in use" if link.is_symlink() else "exists already"
        raise UsageError(f"{link} {what}; remove it, or give another path")


def _outlived_its_pty(link: Path) -> bool:
    """A pty's number is used again, so one that is younger than the link is somebody else's."""
    return not link.exists() or link.stat().st_ctime_ns > link.lstat().st_ctime_ns


class TcpPort:
    """As a serial device server: RTU frames over a TCP stream."""

    def __init__(self, line: SimulatedLine) -> None:
        self._line = line
        self._server: asyncio.Server | None = None
        self._transports: set[asyncio.Transport] = set()
        self.url = ""

    async def open(self, port: int) -> None:
        """Port 0 takes any free one."""
        loop = asyncio.get_running_loop()
        try:
            self._server = await loop.create_server(lambda: _Connection(self._line, self._transports), LOOPBACK, port)
        except OSError as error:
            cause = os.strerror(error.errno or 0)
            raise ThermobridgeError(f"cannot listen on {LOOPBACK}:{port}: {cause}; give another port") from None
        self.url = f"socket://{LOOPBACK}:{self._server.sockets[0].getsockname()[1]}"

    def close(self) -> None:
        if self._server:
            self._server.close()
        for transport in list(self._transports):
            transport.abort()


class _Connection(asyncio.Protocol):
    def __init__(self, line: SimulatedLine, transports: set[asyncio.Transport]) -> None:
        self._line = line
        self._transports = transports

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._transports.add(self._transport)
        self._conversation = Conversation(self._line, self._transport.write)

    def data_received(self, data: bytes) -> None:
        self._conversation.hear(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self._conversation.reset()
        self._transports.discard(self._transport)
