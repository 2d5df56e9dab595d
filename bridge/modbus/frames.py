"""Modbus RTU frames, without I/O."""

import struct
from dataclasses import dataclass

READ_HOLDING, READ_INPUT, WRITE_ONE, WRITE_MANY = 0x03, 0x04, 0x06, 0x10
EXCEPTION_BIT = 0x80
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE = 1, 2, 3
_EXCEPTION_NAMES = {1: "illegal function", 2: "illegal address", 3: "illegal value", 4: "device failure", 6: "busy"}


def _crc_of_byte(crc: int) -> int:
    for _ in range(8):
        crc = (crc >> 1) ^ 0xA001 if crc & 1 else crc >> 1
    return crc


_CRC_TABLE = tuple(_crc_of_byte(byte) for byte in range(256))


def crc16(data: bytes | bytearray) -> int:
    crc = 0xFFFF
    for byte in data:
        crc = (crc >> 8) ^ _CRC_TABLE[(crc ^ byte) & 0xFF]
    return crc


def with_crc(body: bytes) -> bytes:
    return body + crc16(body).to_bytes(2, "little")


def has_good_crc(frame: bytes | bytearray) -> bool:
    return len(frame) >= 4 and crc16(frame) == 0


def swap_bytes(value: int) -> int:
    """A signed register with its two bytes exchanged."""
    return int.from_bytes(value.to_bytes(2, "big", signed=True), "little", signed=True)


@dataclass(frozen=True, slots=True)
class Read:
    unit: int
    address: int
    count: int
    function: int = READ_HOLDING

    def encode(self) -> bytes:
        return with_crc(struct.pack(">BBHH", self.unit, self.function, self.address, self.count))

    def reply_start(self) -> bytes:
        return bytes((self.unit, self.function, 2 * self.count))

    def reply_length(self) -> int:
        return 5 + 2 * self.count


@dataclass(frozen=True, slots=True)
class Write:
    """FC06 for one register, FC16 for several or when `as_many` is set."""

    unit: int
    address: int
    values: tuple[int, ...]
    as_many: bool = False

    @property
    def function(self) -> int:
        return WRITE_MANY if self.as_many or len(self.values) > 1 else WRITE_ONE

    def encode(self) -> bytes:
        if self.function == WRITE_ONE:
            return with_crc(self.reply_start())
        count = len(self.values)
        return with_crc(self.reply_start() + struct.pack(f">B{count}h", 2 * count, *self.values))

    def reply_start(self) -> bytes:
        last_word = self.values[0] if self.function == WRITE_ONE else len(self.values)
        return struct.pack(">BBHh", self.unit, self.function, self.address, last_word)

    def reply_length(self) -> int:
        return 8


Request = Read | Write


@dataclass(frozen=True, slots=True)
class Data:
    """A good reply: signed registers for a read, none for a write."""

    values: tuple[int, ...] = ()


@dataclass(frozen=True, slots=True)
class ExceptionReply:
    code: int

    def __str__(self) -> str:
        name = _EXCEPTION_NAMES.get(self.code)
        return f"exception {self.code:02d}" + (f" ({name})" if name else "")


@dataclass(frozen=True, slots=True)
class NoReply:
    garbled: bool = False  # bytes came, but no frame for this request


Reply = Data | ExceptionReply | NoReply


def character_time(baud: int, parity: str) -> float:
    """Seconds per byte: start bit, eight data bits, parity and stop bit."""
    return (10 if parity == "none" else 11) / baud


def frame_gap(baud: int, parity: str) -> float:
    """The silence between frames: 3.5 characters, and 1.75 ms above 19200 baud (Modbus serial line, 2.5.1.1)."""
    return max(3.5 * character_time(baud, parity), 0.00175)
