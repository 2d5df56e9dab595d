"""The task that owns one line."""

import asyncio
import contextlib
import math
from collections.abc import Callable
from typing import Literal

import structlog

from bridge.bus.budget import Budget
from bridge.bus.command_queue import CommandQueue
from bridge.bus.forecast import forecast
from bridge.bus.job import Target
from bridge.bus.program_guard import ProgramGuard
from bridge.bus.scheduler import Scheduler
from bridge.bus.step import Step
from bridge.bus.unit import Unit
from bridge.config import BusConfig
from bridge.devices import Reason, Refusal
from bridge.modbus.frames import Data, ExceptionReply, NoReply, Read, Reply
from bridge.modbus.link import Link, Opener
from bridge.modbus.port import PortError, PortSettings, open_port
from bridge.plant import Device, LineState, Order, Outcome, Plant, Result, Transaction

log = structlog.get_logger()

MOST_WAITING_COMMANDS = 128
_REOPEN_WAIT = 1.0
_CLOSING_TIME = 1.2
_STUCK_AFTER = 15.0
_CLOSING = "the line is closing: the bridge is stopping, or its config has changed"


class Line:
    def __init__(self, key: str, config: BusConfig, plant: Plant, note: str = "", opener: Opener = open_port) -> None:
        self.key = key
        self.config = config
        self.state = plant.lines[key] = LineState(key, config.port)
        self._plant = plant
        self._log = log.bind(line=key)
        self._wake = asyncio.Event()
        settings = PortSettings(config.port, config.baud, config.parity, note)
        self._link = Link(settings, config.timeout, config.echo, opener, on_lost=self._wake.set)
        self._scheduler = Scheduler(config, self._link.usable_at)
        self._task: asyncio.Task[None] | None = None
        self._guest_replies: set[asyncio.Future[Reply]] = set()
        self._logged_problems: set[str] = set()
        self._warnings: list[str] = []
        self.add_devices(config)

    def start(self) -> None:
        self._task = asyncio.create_task(self._run(), name=f"line {self.key}")

    async def stop(self) -> None:
        """Finishes the transaction in flight, sends stops, reads back what was written, and answers the rest."""
        self._scheduler.is_closing = True
        for queue in self._scheduler.queues.values():
            queue.abandon(Reason.SHUTDOWN, _CLOSING, gently=True)
        self._wake.set()
        if self._task:
            await asyncio.wait([self._task], timeout=_CLOSING_TIME if self.state.connected else 0)
            self._task.cancel()
            await asyncio.wait([self._task])
        for queue in self._scheduler.queues.values():
            queue.abandon(Reason.SHUTDOWN, _CLOSING)
        self._fail_guests(_CLOSING)
        self.state.connected, self.state.progress_due = False, math.inf
        await asyncio.sleep(0)  # lets the answers' callbacks run, and the port close

    async def let_stops_go(self) -> None:
        """Returns once the stops that are waiting now have their answers."""
        stops = [job for queue in self._scheduler.queues.values() for job in queue.jobs if job.is_stop]
        while any(not job.is_done for job in stops):
            await asyncio.sleep(0.05)

    def add_devices(self, config: BusConfig) -> None:
        """Takes on the devices of `config` that the line does not have. Its other settings must be the same."""
        self.config = config
        self._scheduler.replan(config)
        expected = forecast(config)
        self.state.expected_refresh = expected.refresh
        for warning in expected.warnings:
            if warning not in self._warnings:
                self._log.warning(warning)
        self._warnings = expected.warnings
        for key, device_config in config.devices.items():
            if key not in self._scheduler.queues:
                self._add_device(Device(key, self.key, device_config))
        self._wake.set()

    def remove_device(self, key: str, replaced: bool) -> None:
        queue = self._scheduler.queues.pop(key)
        queue.abandon(Reason.SHUTDOWN, f"the config of {key} has changed")
        queue.unit.retire()
        self._plant.remove(queue.unit.device, replaced)

    async def probe(self, request: Read) -> Reply:
        """One read of any address, in a spare slot."""
        if not self.state.connected:
            raise PortError(self.state.problem or f"{self.config.port} is not open")
        reply: asyncio.Future[Reply] = asyncio.get_running_loop().create_future()
        guests = self._scheduler.guests
        step = Step("", "probe", request, lambda got, _: None if reply.done() else reply.set_result(got))
        step.on_send = lambda _: guests.remove(step)
        guests.append(step)
        self._guest_replies.add(reply)
        self._wake.set()
        try:
            return await reply
        finally:
            self._guest_replies.discard(reply)
            if step in guests:
                guests.remove(step)

    def _add_device(self, device: Device) -> None:
        memory = self._plant.memory
        unit = Unit(device, self._plant)
        queue = CommandQueue(Target(unit, Budget(device, memory), ProgramGuard(device, memory), self.config.min_cycle))
        self._scheduler.queues[device.key] = queue
        self._plant.add(device, _DeviceExecutor(queue, self._scheduler, self._wake))

    async def _run(self) -> None:
        while not self._scheduler.is_closing:
            self._show_progress()
            try:
                await self._link.open()
                await self._serve()
            except PortError as error:
                self._on_port_problem(str(error))
            except Exception as error:
                self._log.exception("line failed")
                self._on_port_problem(f"internal error ({error!r}); please report it with the log")
            finally:
                self._link.close()
            if not self._scheduler.is_closing:
                await asyncio.sleep(_REOPEN_WAIT)

    async def _serve(self) -> None:
        loop, scheduler = asyncio.get_running_loop(), self._scheduler
        self.state.connected, self.state.problem = True, ""
        scheduler.port_opened(loop.time())
        while not scheduler.is_closing or any(queue.jobs for queue in scheduler.queues.values()):
            self._show_progress()
            self._wake.clear()
            await self._link.silence()
            self._link.check()
            choice = scheduler.choose(loop.time())
            if isinstance(choice, Step):
                await self._transact(choice)
            else:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout_at(choice):
                        await self._wake.wait()

    async def _transact(self, step: Step) -> None:
        loop = asyncio.get_running_loop()
        step.on_send(loop.time())
        reply = await self._link.transact(step.request)
        started, ended = self._link.sent_at, loop.time()
        self._scheduler.record(step, started)
        step.on_reply(reply, started)
        self._scheduler.settle(ended)
        answered = not isinstance(reply, NoReply)
        if answered and self._logged_problems:
            self._logged_problems.clear()
            self._log.info("port works again", port=self.config.port)
        if step.device in self._scheduler.queues:
            self._plant.notify(
                Transaction(
                    self.key,
                    step.device,
                    step.purpose,
                    _outcome(reply),
                    reply_time=ended - started if answered else None,
                    line_time=max(ended, self._scheduler.line_free_at) - started,
                    eeprom_writes=0 if isinstance(reply, ExceptionReply) else step.eeprom_writes,
                    refreshed=step.reads_pv and isinstance(reply, Data),
                )
            )

    def _on_port_problem(self, problem: str) -> None:
        self.state.connected, self.state.problem = False, problem
        if problem not in self._logged_problems:
            self._logged_problems.add(problem)
            self._log.warning("port unavailable", problem=problem)
        for queue in self._scheduler.queues.values():
            queue.unit.lose_port(problem)
        self._fail_guests(problem)

    def _fail_guests(self, problem: str) -> None:
        for reply in self._guest_replies:
            if not reply.done():
                reply.set_exception(PortError(problem))

    def _show_progress(self) -> None:
        self.state.progress_due = asyncio.get_running_loop().time() + _STUCK_AFTER + 3 * self.config.timeout


class _DeviceExecutor:
    def __init__(self, queue: CommandQueue, scheduler: Scheduler, wake: asyncio.Event) -> None:
        self._queue = queue
        self._scheduler = scheduler
        self._wake = wake

    def execute(self, order: Order) -> None:
        if self._scheduler.is_closing:
            order.answer(Result(Outcome.REJECTED, _CLOSING, reason=Reason.SHUTDOWN))
            return
        waiting = sum(len(queue.jobs) for queue in self._scheduler.queues.values())
        self._queue.add(order, asyncio.get_running_loop().time(), line_is_full=waiting >= MOST_WAITING_COMMANDS)
        self._wake.set()

    def refresh(self, done: Callable[[Refusal | None], None]) -> None:
        if self._scheduler.is_closing:
            done(Refusal(Reason.SHUTDOWN, _CLOSING))
            return
        self._queue.add_refresh(done, asyncio.get_running_loop().time())
        self._wake.set()


def _outcome(reply: Reply) -> Literal["ok", "exception", "timeout", "corrupt"]:
    if isinstance(reply, NoReply):
        return "corrupt" if reply.garbled else "timeout"
    return "ok" if isinstance(reply, Data) else "exception"
