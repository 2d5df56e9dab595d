"""Simulated units on a pty, served from a thread."""

import asyncio
import threading
import time
from pathlib import Path

from bridge.simulator import PtyPort, SimulatedLine, TcpPort, parse_devices
from tests.support.waiting import PATIENCE


class _RecordingLine(SimulatedLine):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.requests = []

    def answer(self, frame):
        self.requests.append((time.monotonic(), frame))
        return super().answer(frame)


class SimulatedBus:
    """`with SimulatedBus(tmp_path, "gta2:1", "tep:3") as bus:` serves them at `bus.link` until the block ends.

    The units are frozen and bytes take no time, unless `frozen=False` or a `baud` is given.
    With `tcp=True` the same line is also at `bus.url`.
    """

    def __init__(self, folder, *specs, name="line", frozen=True, baud=None, reply_delay=0.0, speed=1.0, tcp=False):
        self.link = Path(folder) / name
        self.devices = parse_devices(specs)
        for device in self.devices.values():
            device.frozen = frozen
        self.line = _RecordingLine(self.devices.values(), baud, reply_delay, speed)
        self.requests = self.line.requests
        self.url = None
        self._tcp = TcpPort(self.line) if tcp else None
        self._pty = None

    def unplug(self):
        self._call(self._unplug())

    def replug(self):
        self._call(self._plug())

    def is_unattended(self):
        """Whether the simulator has seen the last master leave."""

        async def look():
            return self._pty._far_end is not None

        return self._call(look())

    def _call(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(PATIENCE)

    async def _plug(self):
        self._pty = self._pty or PtyPort(self.line, self.link)

    async def _unplug(self):
        if self._pty:
            self._pty.close()
            self._pty = None

    async def _start(self):
        self._clock = asyncio.create_task(self.line.run())
        await self._plug()
        if self._tcp:
            await self._tcp.open(0)
            self.url = self._tcp.url

    async def _stop(self):
        await self._unplug()
        if self._tcp:
            self._tcp.close()
        self._clock.cancel()
        await asyncio.wait([self._clock])

    def __enter__(self):
        self._loop = asyncio.SelectorEventLoop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._call(self._start())
        return self

    def __exit__(self, *_):
        self._call(self._stop())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
