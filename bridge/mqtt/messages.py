"""What crosses the connection, in either direction."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto


@dataclass(frozen=True, slots=True)
class Inbound:
    topic: str
    payload: bytes  # empty when it was too large to keep
    size: int  # of the payload as it was sent
    retain: bool = False
    is_redelivery: bool = False
    response_topic: str | None = None
    correlation: bytes | None = None


class Delivery(Enum):
    ACCEPTED = auto()
    REFUSED = auto()
    UNKNOWN = auto()  # the connection ended first


@dataclass(frozen=True, slots=True)
class Outbound:
    topic: str
    payload: str
    retain: bool = False
    correlation: bytes | None = None
    on_done: Callable[[Delivery], None] | None = None

    @property
    def size(self) -> int:
        """Never less than its packet's size."""
        return len(self.topic.encode()) + len(self.payload.encode()) + len(self.correlation or b"") + 16


Source = Callable[[], Outbound | None]
"""Gives its next message only when there is room to send it, so nothing grows old in a queue."""
