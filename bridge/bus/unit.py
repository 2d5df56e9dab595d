"""One device as the line knows it: whether it answers, whether it is the right model, and what it last said."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from datetime import UTC, datetime

import structlog

from bridge.bus.mirror import Mirror
from bridge.bus.spans import Span, Spans, read_request
from bridge.bus.step import Purpose, Step
from bridge.devices import INPUT_TABLE, Role
from bridge.devices.profiles import candidates, next_probe
from bridge.modbus.frames import (
    ILLEGAL_ADDRESS,
    ILLEGAL_FUNCTION,
    ILLEGAL_VALUE,
    Data,
    ExceptionReply,
    NoReply,
    Reply,
    Write,
    swap_bytes,
)
from bridge.plant import Device, DeviceStatus, Plant

log = structlog.get_logger()

FAILURES_UNTIL_OFFLINE = 3


def is_refusal(reply: Reply) -> bool:
    """The device understood and said no, as opposed to being busy, broken or silent."""
    return isinstance(reply, ExceptionReply) and reply.code in (ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE)


class Unit:
    """Nothing is published or written until the unit is met: identity, scale and live values all read.

    Each model's blocks are ones that no other model answers, so reading them is the proof of identity. Any
    refusal sends the unit through the single-register probes, which tell a wrong model from a too long read.
    """

    def __init__(self, device: Device, plant: Plant) -> None:
        self.device = device
        self.address = device.config.address
        self.spans = Spans(device.profile)
        self.most_registers_per_write = 123  # the Modbus limit, until the device shows a lower one
        self.failures = 0
        self.is_lost = False  # only probed now and then
        self.probes_failed = 0
        self.tried_at = -math.inf
        self.on_offline: Callable[[str], None] = lambda problem: None
        self._plant = plant
        self._log = log.bind(device=device.key, address=self.address)
        self._address_point = device.profile.find(None, "address")
        self._pv_register = device.profile.by_path[f"{device.profile.channels[0]}.pv"].register
        self._has_ever_answered = False
        self._is_retired = False
        self._swapped = False
        self._forget()

    def _forget(self) -> None:
        profile = self.device.profile
        identity, scale, live = (profile.blocks_for(role) for role in (Role.IDENTITY, Role.SCALE, Role.LIVE))
        # Live values are read first and last, so that a scale or byte order that changes in between shows as a jump.
        order = (*(live if scale else ()), *identity, *scale, *live)
        self._to_meet = deque(register for block in order for register in block.registers)
        self.mirror = Mirror(self.device)
        self.is_met = False
        self._is_proven = False
        self._reread_for_byte_order: Span | None = None
        # A split block proves nothing, as its parts may fit another model.
        self._probe_answers: dict[int, bool] | None = {} if self.spans.were_split else None

    @property
    def is_trusted(self) -> bool:
        return self.is_met and not self._to_meet and self._probe_answers is None

    def lose_port(self, problem: str) -> None:
        self._go_offline(problem)
        self.is_lost, self.failures, self.probes_failed = False, 0, 0

    def retire(self) -> None:
        self._is_retired = True

    # Requests

    def pressing_step(self, purpose: Purpose = "identify") -> Step | None:
        """The read that must come before the unit's values can be trusted, if there is one."""
        if self._probe_answers is not None and (probe := next_probe(self._probe_answers)) is not None:
            request = read_request(self.address, range(probe, probe + 1))
            return Step(self.device.key, purpose, request, lambda reply, at: self._on_probe(probe, reply, at))
        register = self._pressing_register()
        return None if register is None else self.read_step(self.spans.holding(register), purpose)

    def _pressing_register(self) -> int | None:
        if self._to_meet:
            return self._to_meet[0]
        if (doubted := self.mirror.doubted_register()) is not None:
            return doubted
        if not (unread := self.mirror.unread):
            return None
        needed = (span for span in self.spans.all if span.role in (Role.SCALE, Role.LIVE))
        return next((span.registers.start for span in needed if not unread.isdisjoint(span.registers)), None)

    def vouching_step(self) -> Step | None:
        """For one who cannot wait until the next poll confirms the byte order of settings just read."""
        return self.read_step(self.spans.live[0], "command") if self.mirror.unvouched else None

    def read_step(self, span: Span, purpose: Purpose) -> Step:
        return Step(
            self.device.key,
            purpose,
            read_request(self.address, span.registers),
            lambda reply, started: self._on_read(span, reply, started),
            reads_pv=self.is_met and self._pv_register in span.registers,
        )

    def write_request(self, register: int, digits: Sequence[int]) -> Write:
        return Write(self.address, register, tuple(map(swap_bytes, digits) if self._swapped else digits))

    # Replies

    def count(self, reply: Reply, started: float) -> bool:
        """Keeps the score of failures. True if the unit answered."""
        if self._is_retired:
            return False
        self.tried_at = started
        if isinstance(reply, Data) or is_refusal(reply):
            self.failures, self.is_lost, self._has_ever_answered = 0, False, True
            return True
        self.failures += 1
        if self.is_lost:
            self.probes_failed += 1
        elif self.failures >= FAILURES_UNTIL_OFFLINE:
            self._give_up(_describe_failure(reply))
            if not self._has_ever_answered and self._address_point:
                self._probe_answers = {}  # a thermometer in its place may ignore all but FC04
        return False

    def _on_read(self, span: Span, reply: Reply, started: float) -> None:
        span.tried_at = started
        if not self.count(reply, started):
            span.failed_at = started
        elif isinstance(reply, Data):
            span.has_worked = True
            self._on_data(span, reply.values, started)
        else:
            self._on_refusal(span, reply)

    def _on_data(self, span: Span, digits: Sequence[int], started: float) -> None:
        if span.registers.start in self.mirror.missing:
            # So its refusals were a passing fault, and the splits they caused are worth nothing.
            self.spans = Spans(self.device.profile)
            self._forget()
            return
        address = self._address_point
        if address and address.register == span.registers.start and not self._learn_byte_order(digits[0]):
            return
        values = dict(zip(span.registers, map(swap_bytes, digits) if self._swapped else digits, strict=True))
        if span is self._reread_for_byte_order:
            self._reread_for_byte_order = None
        elif address and address.register not in values and self.mirror.seems_swapped(values):
            self._reread_for_byte_order = span
            self._to_meet.extendleft((span.registers.start, address.register))
            return
        self.mirror.take(values, started)
        self._publish(span)

    def _learn_byte_order(self, held: int) -> bool:
        if self.address not in (held, swap_bytes(held)):
            self._reject_model(f"its address register holds {held}, so it is no {self.device.profile.model}")
            return False
        if (held != self.address) != self._swapped:
            self._swapped = not self._swapped
            self._log.info("byte order detected", swapped=self._swapped)
            if self.mirror.registers:
                self._forget()
        return True

    def _on_refusal(self, span: Span, reply: Reply) -> None:
        where = f"{span.registers.start & ~INPUT_TABLE:04X}"
        if span.has_worked or not self._is_proven:
            span.has_worked = self._is_proven = False
            self._probe_answers = {}
        elif span.splittable and len(span.registers) > 1:
            self._log.info("read refused; splitting it", start=where, count=len(span.registers))
            self.spans.split(span)
        elif span.role is Role.LIVE:
            self._reject_model(
                f"it answers {reply} to a read of {len(span.registers)} live registers at {where}, "
                f"so it is no {self.device.profile.model}; check model (thermobridge scan)"
            )
        else:
            if span.registers.start not in self.mirror.missing:
                self._log.warning("the device lacks a register that its manual lists", register=where)
            self.mirror.note_missing(span.registers.start)
            self._publish(span)

    def _on_probe(self, register: int, reply: Reply, started: float) -> None:
        answers = self._probe_answers
        answered = self.count(reply, started)
        if self._is_retired or answers is None or answers is not self._probe_answers:
            return
        # Silence to FC04 may be a no; what follows must then be answered, or it was just a lost frame.
        if not answered and (register != INPUT_TABLE or not self._address_point):
            return
        answers[register] = isinstance(reply, Data)
        if next_probe(answers) is not None:
            return
        found = candidates(answers)
        if self.device.profile in found:
            self._probe_answers, self._is_proven = None, True
        else:
            what = "a " + " or ".join(profile.model for profile in found) if found else "an unknown device"
            self._reject_model(
                f"it is {what}, not the configured {self.device.profile.model}; correct model or address"
            )

    # Telling the plant

    def _publish(self, span: Span) -> None:
        while self._to_meet and self._to_meet[0] in span.registers:
            self._to_meet.popleft()
        if not self.is_met and self._pressing_register() is not None:
            return
        now = datetime.now(UTC)
        if span.role is Role.LIVE or not self.is_met:
            self.device.read_at = now
        self.is_met = True
        self._plant.update(self.device, *self.mirror.publishable(), now)
        if self.device.status is not DeviceStatus.ONLINE:
            self.probes_failed = 0
            self._log.info("device online", model=self.device.profile.model)
            self._plant.set_online(self.device)

    def _reject_model(self, problem: str) -> None:
        self.spans = Spans(self.device.profile)
        self.probes_failed += 1
        self._give_up(problem, event="wrong model")

    def _give_up(self, problem: str, event: str = "device offline") -> None:
        if problem != self.device.problem:
            self._log.warning(event, problem=problem)
        self.is_lost = True
        self._go_offline(problem)

    def _go_offline(self, problem: str) -> None:
        self._forget()
        self._plant.set_offline(self.device, problem)
        self.on_offline(problem)


def _describe_failure(reply: Reply) -> str:
    if not isinstance(reply, NoReply):
        return f"it answers with {reply}"
    if reply.garbled:
        return "its replies are garbled; check baud, parity and termination, and that no two units share an address"
    return "it does not answer; check its power, wiring and address, and the line's baud and parity"
