"""What is recorded."""

from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from bridge.devices import Point, Quality

_MEASURES = ("pv", "sv", "mv")

GAP = Quality.WAITING
"""The quality from a moment on which nothing was recorded."""


@dataclass(frozen=True, slots=True)
class Sample:
    """Holds until the point's next sample. `value` is None unless the quality is good."""

    time: datetime
    value: float | bool | None
    quality: Quality
    unit: str | None = None


class Series(NamedTuple):
    device: str
    path: str


class State(NamedTuple):
    value: float | bool | None
    quality: Quality
    unit: str | None


class Row(NamedTuple):
    """A sample as it is stored: at a tick of the timeline."""

    tick: int
    state: State


UNKNOWN = State(None, GAP, None)


def is_recorded(point: Point) -> bool:
    return point.name in _MEASURES or point.alarm is not None
