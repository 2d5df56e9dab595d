"""A serial port or a TCP converter, as bytes in and bytes out."""

import asyncio
import contextlib
import errno
import os
import socket
import struct
import termios
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol
from urllib.parse import urlsplit

import serial
import serial_asyncio

from bridge.errors import ThermobridgeError
from bridge.modbus.claim import Claim

_PARITIES = {"none": serial.PARITY_NONE, "even": serial.PARITY_EVEN, "odd": serial.PARITY_ODD}
_CONNECT_TIMEOUT = 3.0
# TCP would deliver a write minutes late once the network heals. This drops the connection first.
_UNACKNOWLEDGED_LIMIT_MS = 1500


class PortError(ThermobridgeError):
    """The text names the cause and the remedy."""


@dataclass(frozen=True, slots=True)
class PortSettings:
    port: str
    baud: int = 9600
    parity: str = "none"
    note: str = ""  # for whoever finds the port taken


class Port(Protocol):
    def send(self, frame: bytes) -> None:
        """Hands the frame to the kernel before it returns, or raises PortError."""

    def close(self) -> None: ...


OnData = Callable[[bytes], None]
OnLost = Callable[[PortError], None]


async def open_port(settings: PortSettings, on_data: OnData, on_lost: OnLost) -> Port:
    try:
        claim = Claim(settings.port, settings.note)
    except OSError as error:
        if error.errno != errno.EADDRINUSE:
            raise PortError(f"cannot claim {settings.port}: {error.strerror}") from None
        raise PortError(f"{settings.port} is in use by another Thermobridge process or line; stop that one") from None
    port = (_TcpPort if settings.port.startswith("socket://") else _SerialPort)(settings, claim, on_data, on_lost)
    try:
        await port.open()
    except BaseException:
        port.close()
        raise
    return port


class _OpenPort(asyncio.Protocol):
    def __init__(self, settings: PortSettings, claim: Claim, on_data: OnData, on_lost: OnLost) -> None:
        self._settings = settings
        self._claim: Claim | None = claim
        self._on_data = on_data
        self._on_lost = on_lost
        self._transport: asyncio.Transport | None = None

    def data_received(self, data: bytes) -> None:
        self._on_data(data)

    def connection_lost(self, exc: Exception | None) -> None:
        if self._claim:
            self._on_lost(self._loss())

    def close(self) -> None:
        if self._transport and not self._transport.is_closing():
            self._transport.abort()
        if self._claim:
            self._claim.release()
            self._claim = None

    def _loss(self) -> PortError:
        raise NotImplementedError


class _SerialPort(_OpenPort):
    _serial: serial.Serial | None = None

    async def open(self) -> None:
        try:
            self._serial = await asyncio.to_thread(self._open_device)
            self._transport, _ = await serial_asyncio.connection_for_serial(
                asyncio.get_running_loop(), lambda: self, self._serial
            )
        except (OSError, termios.error, ValueError) as error:
            if self._serial:
                self._serial.close()
            raise PortError(_explain_serial(self._settings, error)) from None
        # The transport starts to read one turn of the loop later, and must not be closed before.
        await asyncio.sleep(0)

    def _open_device(self) -> serial.Serial:
        settings = self._settings
        return serial.Serial(settings.port, settings.baud, parity=_PARITIES[settings.parity], timeout=0, exclusive=True)

    def send(self, frame: bytes) -> None:
        # The transport would write a loop turn later, and the cycle is timed from the true moment.
        try:
            if self._serial and os.write(self._serial.fileno(), frame) == len(frame):
                return
        except OSError:
            pass
        raise self._loss()

    def close(self) -> None:
        if self._serial:
            # Closing waits on the event loop for unsent bytes, which must not go out late anyway.
            with contextlib.suppress(OSError, termios.error):
                self._serial.reset_output_buffer()
        super().close()

    def _loss(self) -> PortError:
        return PortError(f"{self._settings.port} has gone; check the adapter, and that no other program reads it")


class _TcpPort(_OpenPort):
    async def open(self) -> None:
        name = self._settings.port
        try:
            url = urlsplit(name)
            if not url.hostname or not url.port:
                raise ValueError
            async with asyncio.timeout(_CONNECT_TIMEOUT):
                loop = asyncio.get_running_loop()
                self._transport, _ = await loop.create_connection(lambda: self, url.hostname, url.port)
        except ValueError:
            raise PortError(f"{name} is not of the form socket://host:port") from None
        except socket.gaierror:
            raise PortError(f"cannot connect to {name}: the host name is unknown; check it, or use its IP") from None
        except OSError as error:
            cause = os.strerror(error.errno).lower() if error.errno else "no answer"
            remedy = "check the converter's address and port, and that no other client holds it"
            raise PortError(f"cannot connect to {name}: {cause}; {remedy}") from None
        connection = self._transport.get_extra_info("socket")
        with contextlib.suppress(OSError):  # already dropped, which connection_lost reports
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _UNACKNOWLEDGED_LIMIT_MS)
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))

    def send(self, frame: bytes) -> None:
        if self._transport and not self._transport.is_closing():
            self._transport.write(frame)
            if not self._transport.get_write_buffer_size():
                return
        raise self._loss()

    def _loss(self) -> PortError:
        return PortError(f"{self._settings.port} dropped the connection; check the converter and the network")


def _explain_serial(settings: PortSettings, error: Exception) -> str:
    port = settings.port
    code = error.args[0] if error.args else None
    if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO):
        return f"{port} does not exist; plug the adapter in, or look for its name in /dev/serial/by-id"
    if code in (errno.EACCES, errno.EPERM):
        return f"no permission to open {port}; add this user to the group that owns it, usually dialout"
    if code in (errno.EAGAIN, errno.EBUSY):
        return f"{port} is in use by another program; stop it (`fuser -v {port}` names it)"
    if isinstance(error, termios.error | ValueError):
        return f"{port} cannot be set to {settings.baud} baud with parity {settings.parity}; try other settings"
    return f"cannot open {port} as a serial port ({error}); check the name"
