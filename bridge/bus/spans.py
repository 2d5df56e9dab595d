"""The reads that fetch a device's registers: its profile's blocks, split where the device refused them."""

import math
from dataclasses import dataclass

from bridge.devices import INPUT_TABLE, Profile, Role
from bridge.modbus.frames import READ_HOLDING, READ_INPUT, Read

# Splitting on this boundary keeps four PVs and their status words in one read.
_ALIGNMENT = 8


@dataclass(eq=False, slots=True)
class Span:
    registers: range
    role: Role
    splittable: bool = True
    has_worked: bool = False
    tried_at: float = -math.inf
    failed_at: float = -math.inf
    polled_at: float = -math.inf
    due: float = -math.inf  # for a live span, when its next poll is wanted


def read_request(unit: int, registers: range) -> Read:
    function = READ_INPUT if registers.start & INPUT_TABLE else READ_HOLDING
    return Read(unit, registers.start & ~INPUT_TABLE, len(registers), function)


class Spans:
    def __init__(self, profile: Profile) -> None:
        self.were_split = False
        self._arrange([Span(block.registers, block.role, block.splittable) for block in profile.blocks])

    def holding(self, register: int) -> Span:
        return self._by_register[register]

    def split(self, span: Span) -> None:
        count = len(span.registers)
        cut = math.ceil(count / 2 / _ALIGNMENT) * _ALIGNMENT if count > _ALIGNMENT else math.ceil(count / 2)
        index = self.all.index(span)
        halves = [Span(span.registers[:cut], span.role), Span(span.registers[cut:], span.role)]
        self.were_split = True
        self._arrange([*self.all[:index], *halves, *self.all[index + 1 :]])

    def _arrange(self, spans: list[Span]) -> None:
        self.all = spans
        self.live = [span for span in spans if span.role is Role.LIVE]
        self.settings = [span for span in spans if span.role is not Role.LIVE]
        self._by_register = {register: span for span in spans for register in span.registers}
