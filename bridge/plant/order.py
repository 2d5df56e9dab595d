"""A command that passed the checks which need no device, on its way to a line."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from bridge.devices import Point, Refusal
from bridge.devices.encoder import Wanted
from bridge.plant.commands import Result


@dataclass(frozen=True, slots=True)
class Order:
    point: Point
    wanted: Wanted
    answer: Callable[[Result], None]  # to be called exactly once
    about_to_write: Callable[[], None]  # lets the plant note the value that is being replaced
    waited: float = 0.0


class Executor(Protocol):
    """What a line does for one of its devices."""

    def execute(self, order: Order) -> None: ...

    def refresh(self, done: Callable[[Refusal | None], None]) -> None: ...
