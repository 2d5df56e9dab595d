"""The vocabulary in which a controller family is declared."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, IntEnum, StrEnum, auto
from functools import cached_property
from typing import Literal

# Registers of both Modbus tables share one number space: this bit marks an input register (FC04).
INPUT_TABLE = 0x10000

Registers = Mapping[int, int]
"""Signed register contents by register number. A register that is absent has not been read."""


class Access(IntEnum):
    """What a caller may write. Each level includes those below it."""

    READ = 0
    OPERATE = 1
    CONFIGURE = 2
    COMMISSION = 3  # communication settings; held by the `write` command alone


class Quality(StrEnum):
    GOOD = "good"
    WAITING = "waiting"
    OFFLINE = "offline"
    OVER_RANGE = "over_range"
    UNDER_RANGE = "under_range"
    OPEN_SENSOR = "open_sensor"
    FAULT = "fault"
    UNUSED = "unused"


class Kind(Enum):
    SCALED = auto()  # by the channel's decimals; an int when there are none
    TENTHS = auto()
    INTEGER = auto()
    FLAG = auto()
    STATE = auto()  # its value is the state's name
    PROGRAM = auto()


@dataclass(frozen=True, slots=True)
class Segment:
    target: float
    ramp: int
    soak: int | Literal["hold", "stop", "repeat"]


@dataclass(frozen=True, slots=True)
class Program:
    segments: tuple[Segment, ...]


Value = bool | int | float | str | Program


@dataclass(frozen=True, slots=True)
class Like:
    """A limit that is another point's value, plus some digits, held within fixed ends."""

    name: str
    offset: int = 0
    within: tuple[int, int] = (-0x8000, 0x7FFF)


class Derived(Enum):
    """A limit that is worked out from several registers. The value is its text in the reference."""

    INPUT_LOW = "input's low end"
    INPUT_HIGH = "input's high end"
    CURVE_COUNT = "number of curves"


Bound = int | Like | Derived
"""A limit in register digits."""


@dataclass(frozen=True, slots=True)
class Alarm:
    severity: int  # 1..1000, as in OPC UA
    message: str


@dataclass(frozen=True, slots=True)
class When:
    """Holds while the named point of the same channel is in one of these states."""

    name: str
    states: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Rule:
    """A write that the device's mode may forbid."""

    needs: When
    values: tuple[str, ...] = ()  # the written states it concerns; empty for every write


@dataclass(frozen=True, eq=False)
class Point:
    """One named value of a controller. Points compare by identity, and are shared by a model's devices."""

    name: str
    register: int
    kind: Kind
    description: str
    panel: str = ""
    channel: str | None = None
    live: bool = False
    access: Access | None = None  # the level a write needs; None for read-only
    unit: str | None = None  # a fixed unit; SCALED points take their channel's
    low: Bound | None = None
    high: Bound | None = None
    factory: int = 0
    mask: int | None = None  # a FLAG is true when any of these bits is set
    states: Mapping[int, str] = field(default_factory=dict)  # by the device's own code
    alarm: Alarm | None = None
    rules: tuple[Rule, ...] = ()
    size: int = 1
    # Quirks
    write_only_states: tuple[str, ...] = ()
    unreadable_when: When | None = None
    fault_codes: Mapping[int, Quality] = field(default_factory=dict)  # contents that are no measurement
    fault_flags: Mapping[str, Quality] = field(default_factory=dict)  # flags that void this point
    needs_sensor: bool = False  # means nothing on an unused channel

    @cached_property
    def path(self) -> str:
        """`ch1.pv`, or `firmware` for a device-level point."""
        return f"{self.channel}.{self.name}" if self.channel else self.name

    @property
    def registers(self) -> range:
        return range(self.register, self.register + self.size)

    @property
    def is_scaled(self) -> bool:
        return self.kind in (Kind.SCALED, Kind.PROGRAM)

    def __repr__(self) -> str:
        return f"<Point {self.path}>"


class Role(Enum):
    IDENTITY = auto()  # read first; no other family answers it
    SCALE = auto()  # read before any scaled value is shown
    LIVE = auto()
    SETTINGS = auto()


@dataclass(frozen=True, eq=False)
class Block:
    """Registers that one request reads. A block never spans an unlisted address."""

    start: int
    count: int
    role: Role
    splittable: bool = True

    @property
    def registers(self) -> range:
        return range(self.start, self.start + self.count)


@dataclass(frozen=True, slots=True)
class InputType:
    """A sensor type and its measuring range: in °C, or in digits for a linear input."""

    name: str
    low: float
    high: float
    decimals: int | None = None  # None: the `decimals` point decides
    linear: bool = False


@dataclass(frozen=True, eq=False)
class Profile:
    model: str
    title: str
    channels: tuple[str, ...]
    points: tuple[Point, ...]
    blocks: tuple[Block, ...]  # in the order of a first reading
    signature: Mapping[int, bool]  # whether a read of this one register is answered with data
    inputs: Mapping[int, InputType] = field(default_factory=dict)
    bauds: tuple[int, ...] = ()  # empty when the manual gives none
    max_address: int = 247
    inferences: tuple[str, ...] = ()

    @cached_property
    def by_path(self) -> Mapping[str, Point]:
        return {point.path: point for point in self.points}

    @cached_property
    def block_of(self) -> Mapping[int, Block]:
        return {register: block for block in self.blocks for register in block.registers}

    def find(self, channel: str | None, name: str) -> Point | None:
        """The channel's point of that name, else the device's."""
        return self.by_path.get(f"{channel}.{name}") or self.by_path.get(name)

    def sibling(self, point: Point, name: str) -> Point:
        return self.by_path.get(f"{point.channel}.{name}") or self.by_path[name]

    def blocks_for(self, role: Role) -> tuple[Block, ...]:
        return tuple(block for block in self.blocks if block.role is role)
