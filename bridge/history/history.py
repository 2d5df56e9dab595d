"""Follows the plant, and answers questions about its past."""

import asyncio
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import chain, islice
from pathlib import Path
from typing import TypeVar

import structlog

from bridge.config import HistoryConfig
from bridge.devices import Point, Program, Quality
from bridge.history.backlog import CAPACITY, Backlog
from bridge.history.database import Database
from bridge.history.disk import Disk, Stored
from bridge.history.folder import Folder
from bridge.history.recorder import Recorder
from bridge.history.sample import UNKNOWN, Row, Sample, Series, State, is_recorded
from bridge.history.timeline import LAST_TICK, LEAST_STEP, Anchor, Timeline
from bridge.history.trend import TrendPoint, reduce
from bridge.plant import Device, DeviceAdded, DeviceRemoved, Notice, Plant, Update

log = structlog.get_logger()
T = TypeVar("T")
Rows = Callable[[int, int, bool], Iterator[Row]]
"""One series from a first to a last tick; newest first if the flag is set."""

_EARLY_FLUSH = CAPACITY // 4
_STOP_PATIENCE = 0.9
_PRUNING_TURN = 0.5
_NOTABLE_STEP = 2000


class History:
    def __init__(
        self, config: HistoryConfig, state_dir: Path, plant: Plant, wall_clock: Callable[[], float] = time.time
    ) -> None:
        self._config = config
        self._plant = plant
        self._wall_clock = wall_clock
        self._disk = Disk(Folder(state_dir), config)
        self._backlog = Backlog()
        self._recorder = Recorder(self._backlog)
        self._timeline = Timeline([Anchor(0, 0)])
        self._origin = 0.0  # the event loop's time at tick 0
        self._clock_lag = 0
        self._flushing = asyncio.Lock()
        self._task: asyncio.Task[None] | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._unsubscribe: Callable[[], None] = lambda: None

    @property
    def problem(self) -> str:
        """Why samples do not reach the disk; empty when they do."""
        return self._disk.problem

    @property
    def size(self) -> int:
        return self._disk.size

    @property
    def dropped(self) -> int:
        return self._backlog.dropped

    def records(self, point: Point) -> bool:
        return is_recorded(point)

    async def start(self) -> None:
        self._begin(await self._disk.open())
        self._unsubscribe = self._plant.subscribe(self._take)
        self._task = asyncio.create_task(self._keep(), name="history")

    async def stop(self) -> None:
        task, self._task = self._task, None
        if task is None:
            return
        self._unsubscribe()
        task.cancel()
        if self._timer:
            self._timer.cancel()
        self._recorder.finish(self._now())
        # The thread finishes both jobs even when a slow card outlasts the patience.
        last_write = self._disk.write(self._backlog.batch(), self._timeline, self._last_tick())
        jobs = asyncio.gather(last_write, self._disk.close())
        with suppress(TimeoutError):
            await asyncio.wait_for(asyncio.shield(jobs), _STOP_PATIENCE)

    async def read(
        self,
        device_key: str,
        path: str,
        start: datetime | None,
        end: datetime | None,
        limit: int,
        newest_first: bool = False,
    ) -> list[Sample]:
        """Up to `limit` samples with start <= time <= end, including those that are not on disk yet."""
        timeline = self._timeline
        first, last = timeline.first_tick_from(start), timeline.last_tick_until(end)

        def collect(rows: Rows) -> list[Sample]:
            found = islice(rows(first, last, newest_first), max(0, limit))
            return [Sample(timeline.time_at(tick), *state) for tick, state in found]

        return await self._query(Series(device_key, path), collect)

    async def trend(self, device: Device, point: Point, seconds: int, columns: int) -> list[TrendPoint]:
        """The last `seconds`, beginning with the value that held at their start."""
        timeline, now, unit = self._timeline, self._now(), device.traits(point).unit
        first = timeline.first_tick_from(timeline.time_at(now) - timedelta(seconds=seconds))
        start, width = timeline.wall_at(now) - seconds * 1000, max(1, seconds * 1000 // columns)

        def collect(rows: Rows) -> list[TrendPoint]:
            before = list(islice(rows(0, first - 1, True), 1))
            opening = reduce(before, timeline, start, width, unit)
            return opening + reduce(rows(first, LAST_TICK, False), timeline, start, width, unit)

        return await self._query(Series(device.key, point.path), collect)

    async def flush(self, asked: bool = False) -> None:
        async with self._flushing:
            if not self._disk.is_open and (stored := await self._disk.open()):
                self._resume(stored)
            self._timeline = self._timeline.since(self._disk.first_tick)
            batch = self._backlog.batch()
            if await self._disk.write(batch, self._timeline, self._last_tick(), asked):
                self._backlog.forget(batch)

    async def _query(self, series: Series, collect: Callable[[Rows], list[T]]) -> list[T]:
        unwritten = self._backlog.rows(series)
        # A flush may store these meanwhile, so the disk is asked only for what is older.
        written_until = unwritten[0].tick - 1 if unwritten else LAST_TICK

        def run(database: Database | None) -> list[T]:
            def rows(first: int, last: int, newest_first: bool) -> Iterator[Row]:
                recent = [row for row in unwritten if first <= row.tick <= last]
                older = database.rows(series, first, min(last, written_until), -1, newest_first) if database else ()
                return chain(reversed(recent), older) if newest_first else chain(older, recent)

            return collect(rows)

        found = await self._disk.query(run)
        return run(None) if found is None else found

    async def _keep(self) -> None:
        loop = asyncio.get_running_loop()
        due, pruning = loop.time(), False
        while True:
            await asyncio.sleep(1)
            self._follow_clock()
            asked = await self._disk.is_flush_wanted()
            hurried = not self.problem and (asked or len(self._backlog) >= _EARLY_FLUSH or not self._disk.is_open)
            if hurried or loop.time() >= due:
                due = loop.time() + self._config.flush_interval - 0.5
                await self.flush(asked)
                pruning = True
            pause_at = loop.time() + _PRUNING_TURN
            while pruning and loop.time() < pause_at:
                pruning = await self._disk.prune()

    def _begin(self, stored: Stored | None) -> None:
        """Continues the stored timeline after a gap. Clean stop or crash, the last write says where that begins."""
        self._backlog.clear()
        self._recorder = Recorder(self._backlog)
        loop_time, wall = asyncio.get_running_loop().time(), self._wall()
        if stored and stored.timeline:
            tick = stored.last_tick + 2 * LEAST_STEP
            self._timeline = stored.timeline.following(tick, wall, restarted=True)
            for series in stored.unfinished:
                self._backlog.add(series, Row(stored.last_tick + LEAST_STEP, UNKNOWN))
        else:
            tick, self._timeline = 0, Timeline([Anchor(0, wall)])
        self._origin = loop_time - tick / 1000
        for device in self._plant.devices.values():
            self._observe(device, device.points.values())

    def _resume(self, stored: Stored) -> None:
        if stored.timeline:
            self._begin(stored)  # an earlier run's file has become usable, and our ticks mean nothing in it
        else:
            self._recorder.repeat(self._now())
            self._set_timer()

    def _take(self, notice: Notice) -> None:
        if isinstance(notice, Update):
            self._observe(notice.device, (*notice.readings, *notice.traits))
        elif isinstance(notice, DeviceAdded):
            self._observe(notice.device, notice.device.points.values())
        elif isinstance(notice, DeviceRemoved):
            for path in notice.device.points:
                self._recorder.end(Series(notice.device.key, path), self._now())

    def _observe(self, device: Device, points: Iterable[Point]) -> None:
        now = self._now()
        for point in filter(is_recorded, points):
            self._recorder.observe(Series(device.key, point.path), _state(device, point), now)
        self._set_timer()

    def _set_timer(self) -> None:
        if (due := self._recorder.next_due) is None:
            return
        when = self._origin + (due + 1) / 1000
        if self._timer is None or when < self._timer.when():
            if self._timer:
                self._timer.cancel()
            self._timer = asyncio.get_running_loop().call_at(when, self._release)

    def _release(self) -> None:
        self._timer = None
        self._recorder.release(self._now())
        self._set_timer()

    def _follow_clock(self) -> None:
        now, wall = self._now(), self._wall()
        if self._now() - now > 20:
            return  # the process was paused between the two readings
        lag = self._timeline.wall_at(now) - wall
        if abs(lag - self._clock_lag) > _NOTABLE_STEP:
            log.warning("the wall clock has stepped; history stays in order", seconds=(self._clock_lag - lag) / 1000)
        self._timeline = self._timeline.following(now, wall)
        self._clock_lag = self._timeline.wall_at(now) - wall

    def _now(self) -> int:
        return int((asyncio.get_running_loop().time() - self._origin) * 1000)

    def _last_tick(self) -> int:
        return max(self._now(), self._recorder.newest_tick)

    def _wall(self) -> int:
        return int(self._wall_clock() * 1000)


def _state(device: Device, point: Point) -> State:
    reading = device.reading(point)
    if reading.quality is not Quality.GOOD or isinstance(reading.value, str | Program | None):
        return State(None, reading.quality, None)
    if isinstance(reading.value, bool):
        return State(reading.value, Quality.GOOD, None)
    return State(float(reading.value), Quality.GOOD, device.traits(point).unit)
