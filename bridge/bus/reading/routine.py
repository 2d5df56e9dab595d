"""What a line does when no command wants it: identify devices, poll them, read their settings, probe offline ones."""

import math
from collections.abc import Callable, Iterator, Mapping

from bridge.bus.forecast import POLLS_PER_SETTINGS_READ, cycle_time, forecast
from bridge.bus.reading.reader import DeviceReader
from bridge.bus.reading.spans import Span
from bridge.bus.reading.states import DeviceState
from bridge.bus.step import Step
from bridge.config import BusConfig
from bridge.devices import Role
from bridge.modbus.pdu import Data, Reply
from bridge.plant import DeviceStatus

# Urgent reads take this many slots in a row before a poll gets one. More while a line starts: eight first readings.
_URGENT_SLOTS_PER_POLL, _STARTING_SLOTS_PER_POLL = 7, 32
# A line on which the careful first readings would take longer than this starts with quick ones.
_LONGEST_CAREFUL_START, _SLOTS_PER_CAREFUL_START = 7.0, 5
# An offline device is back within 15 s: this wait, then the reads that identify it.
_LONGEST_PROBE_WAIT = 11.0
_SHORTEST_PROBE_WAIT = 2.0
_MOST_TIME_FOR_PROBES, _MOST_TIME_FOR_PROBES_BEFORE_A_STOP = 0.25, 0.5
# A settings block is left alone for this long, and the longest overdue goes first.
_SETTINGS_REST = {Role.SCALE: 10.0, Role.SETTINGS: 30.0, Role.IDENTITY: 120.0}
# Settings that are not read yet may fill this time after a poll: one slot in bus scope, and several in device scope.
_CYCLES_BETWEEN_POLLS = 1.5
_UNREAD_RETRY = 10.0
_FALLEN_TOTAL_REST = 2.0
_SEARCH_REST = 0.2
_TRIAL_REST = 300.0
# Mode and pattern are read this often. More than eight such reads share the slots that eight would take.
_WATCH_REST, _WATCHED_AT_FULL_PACE, _POLLS_PER_WATCHED_READ = 100.0, 8, 5
# A device without an interval takes any free slot, and presses for one only when it is this far behind.
_PATIENCE_WITHOUT_INTERVAL = 1.25

_Read = tuple[DeviceReader, Span]


class Routine:
    def __init__(self, config: BusConfig, ready_at: Callable[[int], float], timeout: Callable[[int], float]) -> None:
        """For a unit address, `ready_at` gives the time from which it may be asked, and `timeout` what a miss costs."""
        self.readers: dict[str, DeviceReader] = {}
        self.scan_reads: list[Step] = []  # of any address
        self.periods: Mapping[str, float] = {}
        self._ready_at = ready_at
        self._timeout = timeout
        self._last_asked: DeviceReader | None = None
        self._polls_since_settings = 0
        self._polls_since_watched = 0
        self._slots_since_poll = 0
        self._next_poll_by = -math.inf
        self._probed_at = -math.inf
        # When there was no settings read to make, the search rests until these times: a fast line has little to spare.
        self._overdue_at = self._watch_at = -math.inf
        self.replan(config)

    def replan(self, config: BusConfig) -> None:
        self._config = config
        self._time_between_polls = _CYCLES_BETWEEN_POLLS * cycle_time(config)
        self._plan([reader for reader in self.readers.values() if reader.state.is_probed])

    def add(self, reader: DeviceReader) -> None:
        careful_start = len(self._config.devices) * _SLOTS_PER_CAREFUL_START * cycle_time(self._config)
        if careful_start > _LONGEST_CAREFUL_START and not self._online():
            reader.hurry()
        reader.on_online = self._probe_the_others
        self.readers[reader.device.key] = reader
        self._patience[reader] = self._patience_of(reader)

    def remove(self, reader: DeviceReader) -> None:
        del self.readers[reader.device.key], self._patience[reader]

    def choose(self, now: float) -> Step | None:
        unsettled = [reader for reader in self.readers.values() if not reader.is_settled]
        probed = [reader for reader in unsettled if reader.state.is_probed] if unsettled else unsettled
        if probed != self._planned_without:
            self._plan(probed)
        poll = self._next_poll(now)
        if poll and self._slots_since_poll and self._slots_since_poll >= self._slots_per_poll(unsettled):
            return self._poll_step(*poll)
        if len(unsettled) > len(probed) and (step := self._urgent_step(now, unsettled, line_is_idle=poll is None)):
            return step
        if poll and self._slots_since_poll and not (now < self._next_poll_by and self._unread(now)):
            return self._poll_step(*poll)
        step = self._probe(now, probed, line_is_idle=poll is None) if probed else None
        if step is None and self.scan_reads:
            step = next((read for read in self.scan_reads if self._ready_at(read.request.unit) <= now), None)
        if step is None and not any(map(_is_coming_online, unsettled)):
            step = self._settings_step(now, line_is_idle=poll is None)
        return step or (self._poll_step(*poll) if poll else None)

    def record(self, step: Step, started: float) -> None:
        if step.purpose == "command":
            return
        self._last_asked = self.readers.get(step.device)
        if step.purpose == "poll" and not (self._last_asked and self._last_asked.health.is_failing):
            self._slots_since_poll = 0
            self._next_poll_by = started + self._time_between_polls
            self._polls_since_settings += 1
            self._polls_since_watched += 1
        else:
            self._slots_since_poll += 1

    def wake_time(self, now: float) -> float:
        """When a device comes free or a poll falls due. Probes and settings may wait for the caller's next look."""
        times = [self._ready_at(read.request.unit) for read in self.scan_reads]
        for reader in self.readers.values():
            times += (self._ready_at(reader.address), reader.health.rests_until)
            if reader.state is DeviceState.ONLINE and reader.device.config.interval:
                times += (self._deadline(reader, span) for span in reader.spans.live)
        return min((time for time in times if time > now), default=math.inf)

    def poll_step(self, reader: DeviceReader) -> Step:
        """Of its most overdue live span."""
        return self._poll_step(reader, min(reader.spans.live, key=lambda span: self._deadline(reader, span)))

    def _plan(self, probed: list[DeviceReader]) -> None:
        self._planned_without = probed
        offline = {reader.device.key for reader in probed}
        self.periods = forecast(self._config, self._config.devices.keys() - offline).refresh
        self._patience = {reader: self._patience_of(reader) for reader in self.readers.values()}

    def _is_ready(self, reader: DeviceReader, now: float) -> bool:
        return self._ready_at(reader.address) <= now and reader.health.rests_until <= now

    def _online(self) -> list[DeviceReader]:
        return [reader for reader in self.readers.values() if reader.device.status is DeviceStatus.ONLINE]

    # Polls

    def _next_poll(self, now: float) -> _Read | None:
        """Earliest deadline first, among the devices that answered their last request."""
        earliest, chosen = math.inf, None
        for reader, patience in self._patience.items():
            if reader.is_settled or (reader.may_write and not reader.health.is_failing):
                for span in reader.spans.live:
                    due = span.answered_at + patience if patience else self._deadline(reader, span)
                    if due < earliest and (patience or due <= now) and self._is_ready(reader, now):
                        earliest, chosen = due, (reader, span)
        return chosen

    def _patience_of(self, reader: DeviceReader) -> float | None:
        if reader.device.config.interval:
            return None
        return self.periods.get(reader.device.key, 1) * _PATIENCE_WITHOUT_INTERVAL

    def _deadline(self, reader: DeviceReader, span: Span) -> float:
        if patience := self._patience_of(reader):
            return span.answered_at + patience
        period = self.periods.get(reader.device.key, 0)
        # A read-back or an urgent read since the last poll has done the next one's work.
        return span.answered_at + period if span.answered_at > span.polled_at else span.due

    def _poll_step(self, reader: DeviceReader, span: Span) -> Step:
        step = reader.read_step(span, "poll")
        if not reader.device.config.interval:
            step.on_data_in_brief = span.note_answer if reader.is_settled else None
            return step
        take_reply, next_due = step.on_reply, self._deadline(reader, span) + self.periods.get(reader.device.key, 0)

        def on_reply(reply: Reply, started: float) -> None:
            if isinstance(reply, Data):
                # Counted from when it was due, so that waiting for a slot does not add up.
                span.polled_at, span.due = started, max(next_due, started)
            take_reply(reply, started)

        step.on_reply = on_reply
        return step

    # Urgent reads and retries

    def _last_one_failed(self) -> bool:
        return self._last_asked is not None and self._last_asked.health.is_failing

    def _slots_per_poll(self, unsettled: list[DeviceReader]) -> int:
        is_starting = any(reader.state is DeviceState.STARTING for reader in unsettled)
        is_starting = is_starting or any(reader.device.status is DeviceStatus.WAITING for reader in unsettled)
        return _STARTING_SLOTS_PER_POLL if is_starting and not self._last_one_failed() else _URGENT_SLOTS_PER_POLL

    def _urgent_step(self, now: float, unsettled: list[DeviceReader], line_is_idle: bool) -> Step | None:
        """A device that has begun to answer is finished first. A retry never follows a miss while a poll waits."""
        may_retry = line_is_idle or not self._last_one_failed()
        # In device scope the last ones take turns, as one that was left alone could use only its own cycles.
        in_turn = self._config.cycle_scope == "device" and all(r.health.tried_at > -math.inf for r in unsettled)
        for reader in sorted(unsettled, key=lambda reader: _urgency(reader, in_turn)):
            is_retry = reader.health.is_failing
            if reader.state.is_probed or not self._is_ready(reader, now) or (is_retry and not may_retry):
                continue
            if step := reader.urgent_step():
                return step
            if is_retry:
                return self.poll_step(reader)
        return None

    # Probes

    def _probe(self, now: float, probed: list[DeviceReader], line_is_idle: bool) -> Step | None:
        before_a_stop = any(reader.stop_is_waiting for reader in probed)
        share = _MOST_TIME_FOR_PROBES_BEFORE_A_STOP if before_a_stop else _MOST_TIME_FOR_PROBES
        cost = max(cycle_time(self._config), min(self._timeout(reader.address) for reader in probed))
        if now < self._probed_at + cost / share and not line_is_idle:
            return None
        anyone_online = len(probed) < len(self.readers) and bool(self._online())

        def due(reader: DeviceReader) -> float:
            doublings = min(reader.health.probes_failed, 3) if anyone_online and not reader.stop_is_waiting else 0
            return reader.health.tried_at + min(_SHORTEST_PROBE_WAIT * 2.0**doublings, _LONGEST_PROBE_WAIT)

        waiting = [reader for reader in probed if due(reader) <= now and self._is_ready(reader, now)]
        step = min(waiting, key=due).probe_step() if waiting else None
        if step:
            step.on_send = self._note_probe
        return step

    def _note_probe(self, now: float) -> None:
        self._probed_at = now

    def _probe_the_others(self) -> None:
        """Devices that went together come back together."""
        self._probed_at = -math.inf
        if len(self._online()) == 1:
            for reader in self.readers.values():
                reader.health.probes_failed = 0

    # Settings

    def _settings_step(self, now: float, line_is_idle: bool) -> Step | None:
        read = self._unread(now)
        is_turn = line_is_idle or self._polls_since_settings >= POLLS_PER_SETTINGS_READ
        if read is None and is_turn and now >= self._overdue_at:
            read = self._most_overdue(now)
            self._overdue_at = now if read else now + _SEARCH_REST
        is_extra = read is None
        if read is None and now >= self._watch_at and self._polls_since_watched >= _POLLS_PER_WATCHED_READ:
            read = self._overdue_watched(now)
        if read is None:
            return None
        step = read[0].read_step(read[1], "settings")
        step.on_send = self._note_watched_read if is_extra else self._note_settings_read
        return step

    def _note_settings_read(self, now: float) -> None:
        self._polls_since_settings = 0

    def _note_watched_read(self, now: float) -> None:
        self._polls_since_watched = 0

    def _answering(self, now: float) -> Iterator[DeviceReader]:
        return (reader for reader in self.readers.values() if reader.is_settled and self._is_ready(reader, now))

    def _unread(self, now: float) -> _Read | None:
        for reader in [reader for reader in self.readers.values() if reader.mirror.unread]:
            for span in reader.spans.settings if reader.is_settled and self._is_ready(reader, now) else ():
                is_unread = span.tried_at == -math.inf or not reader.mirror.unread.isdisjoint(span.addresses)
                if is_unread and span.failed_at + _UNREAD_RETRY <= now:
                    return reader, span
        return None

    def _most_overdue(self, now: float) -> _Read | None:
        most_overdue, chosen = 1.0, None
        for reader in self._answering(now):
            if (trial := reader.spans.trial) and now >= trial.tried_at + _TRIAL_REST:
                return reader, trial
            for span in reader.spans.settings:
                has_fall = any(point.address in span.addresses for point in reader.totals.falls)
                overdue = (now - span.tried_at) / (_FALLEN_TOTAL_REST if has_fall else _SETTINGS_REST[span.role])
                if overdue > most_overdue:
                    most_overdue, chosen = overdue, (reader, span)
        return chosen

    def _overdue_watched(self, now: float) -> _Read | None:
        watched = [(reader, span) for reader in self._online() for span in reader.spans.watched]
        rest = _WATCH_REST * max(1, len(watched) / _WATCHED_AT_FULL_PACE)
        due = [(reader, span) for reader, span in watched if span.tried_at + rest <= now and reader.is_settled]
        if not due:
            self._watch_at = now + _SEARCH_REST
        ready = (read for read in due if self._is_ready(read[0], now))
        return min(ready, key=lambda read: read[1].tried_at, default=None)


def _is_coming_online(reader: DeviceReader) -> bool:
    return not (reader.state is DeviceState.ONLINE or reader.state.is_probed or reader.health.is_failing)


def _urgency(reader: DeviceReader, in_turn: bool) -> tuple[bool, bool, bool, float]:
    health = reader.health
    is_shown = reader.device.status is DeviceStatus.ONLINE
    retried_at = health.tried_at if health.is_failing or in_turn else -health.tried_at
    return health.is_failing, reader.state is DeviceState.NAMING, not is_shown, retried_at
