"""What goes on the line next, given the time. No I/O and no clock of its own."""

import math
from collections.abc import Callable
from typing import TypeAlias

from bridge.bus.command_queue import CommandQueue
from bridge.bus.forecast import CYCLE_GUARD, forecast
from bridge.bus.job import Job
from bridge.bus.routine import Routine
from bridge.bus.step import Step
from bridge.config import BusConfig
from bridge.modbus.frames import Write

# Commands spend credit and polls earn it, which leaves polls two slots in five under any load.
_CREDIT_PER_POLL = 1.5
_MOST_CREDIT = 8.0
_MOST_DEBT = -4.0
_LONGEST_NAP = 0.25

WakeTime: TypeAlias = float


class Scheduler:
    def __init__(self, config: BusConfig, usable_at: Callable[[int], float]) -> None:
        self.queues: dict[str, CommandQueue] = {}
        self.guests: list[Step] = []  # reads of any address, for a scan
        self.is_closing = False
        self.line_free_at = -math.inf
        self._config = config
        self._usable_at = usable_at
        self._cycle = config.min_cycle + CYCLE_GUARD
        self._unit_free_at: dict[int, float] = {}
        self._routine = Routine(probe_cost=max(config.timeout, self._cycle))
        self._planned_for: list[str] | None = None
        self._credit = _MOST_CREDIT

    def replan(self, config: BusConfig) -> None:
        self._config, self._planned_for = config, None

    def port_opened(self, now: float) -> None:
        """Whoever had the port before may have sent a request just now."""
        self.line_free_at = now + self._cycle

    def choose(self, now: float) -> Step | WakeTime:
        if now < self.line_free_at:
            return self.line_free_at
        wishes = [wish for wish in self.settle(now).items() if self._may_send(wish[1], wish[0], now)]
        job, command = min(wishes, key=_urgency, default=(None, None))
        if job and command and (self._credit >= 1 or self._goes_on_debt(job, command)):
            return command
        if self.is_closing:
            return command or self._wake_time(now)
        ready = [queue for queue in self.queues.values() if self._ready_at(queue.unit.address) <= now]
        command = command or next((step for queue in ready if (step := queue.refresh_step(now))), None)
        if command and self._credit >= 1:
            return command
        return self._routine_step(now, ready) or command or self._wake_time(now)

    def settle(self, now: float) -> dict[Job, Step]:
        """Answers the commands that need nothing more, and gives what the others need."""
        wishes: dict[Job, Step] = {}
        for queue in self.queues.values():
            if queue.jobs:
                wishes.update(queue.steps(now))
            if queue.refreshes:
                queue.refresh_step(now)
        return wishes

    def record(self, step: Step, started: float) -> None:
        self._unit_free_at[step.request.unit] = started + self._cycle
        if self._config.cycle_scope == "bus":
            self.line_free_at = started + self._cycle
        if step.purpose == "poll":
            self._credit = min(self._credit + _CREDIT_PER_POLL, _MOST_CREDIT)
        elif step.purpose == "command":
            self._credit = max(self._credit - 1, _MOST_DEBT)
        self._routine.record(step)

    def _goes_on_debt(self, job: Job, step: Step) -> bool:
        if _is_unsent_stop(job) and isinstance(step.request, Write):
            return True
        # Reads that a poll interrupts go stale, and would have to be made again.
        return self._credit > _MOST_DEBT and (job.is_preparing or _is_unsent_stop(job))

    def _may_send(self, step: Step, job: Job, now: float) -> bool:
        # A stop does not wait for a late reply to pass: its result comes from the read-back, which does.
        if job.is_stop and isinstance(step.request, Write):
            return self._unit_free_at.get(step.request.unit, -math.inf) <= now
        return self._ready_at(step.request.unit) <= now

    def _ready_at(self, address: int) -> float:
        return max(self._unit_free_at.get(address, -math.inf), self._usable_at(address))

    def _routine_step(self, now: float, ready: list[CommandQueue]) -> Step | None:
        units = [queue.unit for queue in self.queues.values()]
        answering = [unit.device.key for unit in units if not unit.is_lost]
        if answering != self._planned_for:
            self._planned_for = answering
            self._routine.periods = forecast(self._config, answering).refresh
        guest = next((step for step in self.guests if self._ready_at(step.request.unit) <= now), None)
        return self._routine.choose(now, units, [queue.unit for queue in ready], guest)

    def _wake_time(self, now: float) -> WakeTime:
        times = [now + _LONGEST_NAP, *self._unit_free_at.values()]
        for queue in self.queues.values():
            times += (self._usable_at(queue.unit.address), self._routine.next_poll_at(queue.unit))
            times += (job.deadline for job in queue.jobs)
        return min(time for time in times if time > now)


def _is_unsent_stop(job: Job) -> bool:
    return job.is_stop and job.written_at is None


def _urgency(wish: tuple[Job, Step]) -> tuple[int, float]:
    job, step = wish
    ranks = (
        job.is_stop and isinstance(step.request, Write),
        _is_unsent_stop(job),
        job.is_preparing,
        job.written_at is not None,
        True,
    )
    # A stream of commands for one point keeps the place of its first, so that it is not always the newest.
    return ranks.index(True), job.not_older_than
