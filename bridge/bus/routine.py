"""What a line does when no command wants it: meet units, poll them, refresh settings, look for lost ones."""

import math
from collections.abc import Iterator, Mapping, Sequence

from bridge.bus.forecast import POLLS_PER_SETTINGS_READ
from bridge.bus.spans import Span
from bridge.bus.step import Step
from bridge.bus.unit import Unit
from bridge.devices import Role
from bridge.modbus.frames import Data, Reply

# Units that are being met take this many slots in a row before those already online get one.
_MEETING_SLOTS_PER_POLL = 7
# A lost unit is back within 15 s: this wait, then the reads that meet it.
_LONGEST_PROBE_WAIT = 11.0
_SHORTEST_PROBE_WAIT = 2.0
_MOST_TIME_FOR_PROBES = 0.25
# A settings block is left alone for this long, and the longest overdue goes first.
_SETTINGS_REST = {Role.SCALE: 10.0, Role.SETTINGS: 30.0, Role.IDENTITY: 120.0}
_UNREAD_RETRY = 10.0
# A device without an interval takes any free slot, and presses for one only when it is this far behind.
_PATIENCE_WITHOUT_INTERVAL = 1.25


class Routine:
    def __init__(self, probe_cost: float) -> None:
        self.periods: Mapping[str, float] = {}
        self._probe_cost = probe_cost
        self._polls_since_settings = 0
        self._slots_since_poll = 0
        self._next_probe_at = -math.inf

    def choose(self, now: float, units: Sequence[Unit], ready: Sequence[Unit], guest: Step | None) -> Step | None:
        """`guest` is a read that someone else wants in a spare slot."""
        poll = self._poll(now, ready)
        if poll and self._slots_since_poll >= _MEETING_SLOTS_PER_POLL:
            return poll
        # A unit that has begun to answer is finished before silent ones are tried again.
        for unit in sorted(ready, key=lambda unit: (not unit.is_met, unit.failures)):
            if not unit.is_lost and (step := unit.pressing_step()):
                return step
        if poll and self._slots_since_poll:
            return poll
        probe = self._probe(now, units, ready, line_is_idle=poll is None)
        all_are_met = all(unit.is_met or unit.is_lost or unit.failures for unit in units)
        step = probe or guest or (self._unread_settings(now, ready) if all_are_met else None)
        if step is None and all_are_met and (poll is None or self._polls_since_settings >= POLLS_PER_SETTINGS_READ):
            step = self._oldest_settings(now, ready)
        return step or poll

    def next_poll_at(self, unit: Unit) -> float:
        if unit.is_trusted and unit.device.config.interval:
            period = self.periods.get(unit.device.key, 0)
            return min(self._deadline(unit, span, period) for span in unit.spans.live)
        return math.inf

    def record(self, step: Step) -> None:
        if step.purpose == "poll":
            self._slots_since_poll = 0
            self._polls_since_settings += 1
        elif step.purpose != "command":
            self._slots_since_poll += 1
        if step.purpose == "settings":
            self._polls_since_settings = 0

    def _poll(self, now: float, ready: Sequence[Unit]) -> Step | None:
        """Earliest deadline first."""
        deadline, chosen = math.inf, None
        for unit in ready:
            if not unit.is_trusted:
                continue
            period = self.periods[unit.device.key]
            for span in unit.spans.live:
                due = self._deadline(unit, span, period)
                if due < deadline and (due <= now or not unit.device.config.interval):
                    deadline, chosen = due, (unit, span)
        return self._poll_step(*chosen) if chosen else None

    def _deadline(self, unit: Unit, span: Span, period: float) -> float:
        last = unit.mirror.read_at.get(span.registers.start, -math.inf)
        if not unit.device.config.interval:
            return last + period * _PATIENCE_WITHOUT_INTERVAL
        # A read-back or a meeting since the last poll has done the next one's work.
        return last + period if last > span.polled_at else span.due

    def _poll_step(self, unit: Unit, span: Span) -> Step:
        step = unit.read_step(span, "poll")
        take_reply, period = step.on_reply, self.periods[unit.device.key]
        due = self._deadline(unit, span, period)

        def on_reply(reply: Reply, started: float) -> None:
            if isinstance(reply, Data):
                # Counted from when it was due, so that waiting for a slot does not add up.
                span.polled_at, span.due = started, max(due + period, started)
            take_reply(reply, started)

        step.on_reply = on_reply
        return step

    def _probe(self, now: float, units: Sequence[Unit], ready: Sequence[Unit], line_is_idle: bool) -> Step | None:
        if now < self._next_probe_at and not line_is_idle:
            return None
        anyone_online = any(unit.is_met for unit in units)

        def due(unit: Unit) -> float:
            doublings = min(unit.probes_failed, 3) if anyone_online else 0
            return unit.tried_at + min(_SHORTEST_PROBE_WAIT * 2**doublings, _LONGEST_PROBE_WAIT)

        unit = min((unit for unit in ready if unit.is_lost), key=due, default=None)
        step = unit.pressing_step("probe") if unit and due(unit) <= now else None
        if step:
            step.on_send = self._rest_from_probing
        return step

    def _rest_from_probing(self, now: float) -> None:
        self._next_probe_at = now + self._probe_cost / _MOST_TIME_FOR_PROBES

    def _unread_settings(self, now: float, ready: Sequence[Unit]) -> Step | None:
        for unit, span in _settings([unit for unit in ready if unit.mirror.unread]):
            is_retry = span.failed_at + _UNREAD_RETRY > now
            if not is_retry and not unit.mirror.unread.isdisjoint(span.registers):
                return unit.read_step(span, "settings")
        return None

    def _oldest_settings(self, now: float, ready: Sequence[Unit]) -> Step | None:
        most_overdue, chosen = 1.0, None
        for unit, span in _settings(ready):
            overdue = (now - span.tried_at) / _SETTINGS_REST[span.role]
            if overdue > most_overdue:
                most_overdue, chosen = overdue, (unit, span)
        return chosen[0].read_step(chosen[1], "settings") if chosen else None


def _settings(units: Sequence[Unit]) -> Iterator[tuple[Unit, Span]]:
    """After a failure the unit's next read is a poll, so that a block it ignores cannot take it offline."""
    return ((unit, span) for unit in units if unit.is_trusted and not unit.failures for span in unit.spans.settings)
