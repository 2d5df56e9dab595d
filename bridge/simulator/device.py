"""One unit's registers, and its answers to Modbus requests."""

import struct

from bridge.devices import INPUT_TABLE, Point, Profile
from bridge.modbus import frames
from bridge.modbus.frames import ILLEGAL_ADDRESS, ILLEGAL_FUNCTION, ILLEGAL_VALUE

STEP = 0.5  # seconds; the TEP manual gives two samples a second
MAX_STEPS = 100_000  # a longer advance takes coarser steps


class Refused(Exception):
    """Becomes an exception reply."""

    def __init__(self, code: int) -> None:
        self.code = code


class SimulatedDevice:
    """What all families share. A family adds its writes and what happens as time passes."""

    read_tables: dict[int, int] = {frames.READ_HOLDING: 0}
    write_functions: tuple[int, ...] = ()

    def __init__(self, profile: Profile, address: int) -> None:
        self.profile = profile
        self.address = address
        self.registers = {register: point.factory for point in profile.points for register in point.registers}
        self.writes: list[tuple[int, int]] = []
        self.open_sensors: set[str] = set()  # channels whose sensor is cut
        self.silent = False
        self.frozen = False  # no time passes, and a change of scale moves no other register
        self.max_read = 125
        self.max_write = 123
        order = profile.find(None, "data_order")
        self._order_register = order.register if order else None

    @property
    def reply_delay(self) -> float:
        """Seconds from the end of a request to the start of the reply."""
        return 0.01

    def get(self, path: str) -> int:
        """A point's digits; 0 or 1 for a status bit."""
        point = self.profile.by_path[path]
        digits = self.registers[point.register]
        return digits if point.mask is None else int(bool(digits & point.mask))

    def set(self, path: str, digits: int) -> None:
        """Changes a point from inside the unit: unchecked, and not listed in `writes`."""
        point = self.profile.by_path[path]
        if point.mask is None:
            self._store(point, point.register, int(digits))
        elif digits:
            self.registers[point.register] |= point.mask
        else:
            self.registers[point.register] &= ~point.mask

    def enter(self, path: str, digits: int) -> None:
        """Changes a setting as the panel does: unchecked, but with all that follows from a write."""
        point = self.profile.by_path[path]
        self._written(point, point.register, digits)

    def advance(self, seconds: float) -> None:
        if self.frozen or seconds <= 0:
            return
        steps = min(MAX_STEPS, max(1, round(seconds / STEP)))
        for _ in range(steps):
            self._step(seconds / steps)

    def handle(self, frame: bytes) -> bytes | None:
        """The reply to a whole frame, or None where the unit keeps silent."""
        if self.silent or not frame or frame[0] != self.address or not frames.has_good_crc(frame):
            return None
        function, body = frame[1], frame[2:-2]
        try:
            if function in self.read_tables:
                reply = self._read(self.read_tables[function], body)
            elif function in self.write_functions:
                reply = self._write(function, body)
            else:
                raise Refused(ILLEGAL_FUNCTION)
        except Refused as refused:
            return frames.with_crc(bytes((frame[0], function | frames.EXCEPTION_BIT, refused.code)))
        return frames.with_crc(frame[:2] + reply)

    def _byte_order(self) -> str:
        swapped = self._order_register is not None and self.registers[self._order_register] // 10 % 10 == 1
        return "<" if swapped else ">"

    def _read(self, table: int, body: bytes) -> bytes:
        if len(body) != 4:
            raise Refused(ILLEGAL_VALUE)
        start, count = struct.unpack(">HH", body)
        if not 1 <= count <= 125:
            raise Refused(ILLEGAL_VALUE)
        if count > self.max_read or start + count > INPUT_TABLE:
            raise Refused(ILLEGAL_ADDRESS)
        registers = self.registers
        try:
            words = [registers[register] & 0xFFFF for register in range(table + start, table + start + count)]
        except KeyError:
            raise Refused(ILLEGAL_ADDRESS) from None
        return struct.pack(f"{self._byte_order()}B{count}H", 2 * count, *words)

    def _write(self, function: int, body: bytes) -> bytes:
        if function == frames.WRITE_ONE:
            count, data = 1, body[2:]
        else:
            count, data = int.from_bytes(body[2:4]), body[5:]
            if not 1 <= count <= self.max_write or len(body) < 5 or body[4] != 2 * count:
                raise Refused(ILLEGAL_VALUE)
        if len(data) != 2 * count:
            raise Refused(ILLEGAL_VALUE)
        values = struct.unpack(f"{self._byte_order()}{count}h", data)
        self._take(dict(enumerate(values, int.from_bytes(body[:2]))))
        return body[:4]

    def _take(self, wanted: dict[int, int]) -> None:
        """Stores all of one request's registers, or raises Refused and stores none."""
        raise Refused(ILLEGAL_FUNCTION)

    def _written(self, point: Point, register: int, digits: int) -> None:
        self._store(point, register, digits)

    def _store(self, point: Point, register: int, digits: int) -> None:
        self.registers[register] = digits

    def _step(self, seconds: float) -> None:
        raise NotImplementedError
