"""A request to change a point, and its one answer."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from bridge.devices import Access, Program, Reason, Value, program_document


@dataclass(frozen=True, slots=True)
class Command:
    device: str
    path: str  # `ch1.sv`, or `backlight` for a device-level point
    value: object  # as it was sent: text, a number, a flag, a state's name or a program document
    origin: str  # who asked, for the log and the event: `mqtt`, `opcua:alice`, `cli`
    access: Access = Access.CONFIGURE  # the caller's own level; the device's `access` caps it
    id: Any = None  # the caller's, given back in the result
    waited: float = 0.0  # seconds already spent in an adapter's queue, which count towards its expiry


class Outcome(StrEnum):
    CONFIRMED = "confirmed"
    ACCEPTED = "accepted"
    UNCHANGED = "unchanged"
    SUPERSEDED = "superseded"
    REJECTED = "rejected"
    FAILED = "failed"
    UNKNOWN = "unknown"


@dataclass(frozen=True, slots=True)
class Result:
    status: Outcome
    message: str = ""
    value: Value | None = None  # what the device holds, where that is known
    reason: Reason | None = None  # set unless `ok`

    @property
    def ok(self) -> bool:
        return self.status in (Outcome.CONFIRMED, Outcome.ACCEPTED, Outcome.UNCHANGED)


def json_value(value: Value | None) -> Any:
    return program_document(value) if isinstance(value, Program) else value
