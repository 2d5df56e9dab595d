"""Simulated lines in a process of their own, which notes the time of everything on the wire."""

import asyncio
import contextlib
import gc
import multiprocessing
import os
import select
import struct
import time
import tty
from collections import defaultdict
from typing import NamedTuple

from bridge.modbus.rtu import character_time
from bridge.simulator import make_device, scenario

CHARACTER_TIME = character_time(9600, "none")
REPLY_DELAY = 0.02
LIVE_BLOCK = 0x2000


class Frame(NamedTuple):
    """One transaction. Times are CLOCK_MONOTONIC, which all processes share."""

    start: float
    end: float | None  # of the reply
    unit: int
    function: int
    address: int
    word: int
    pv: int
    doubt: float  # how much earlier than `start` the request may have come, if this process was held up

    @property
    def is_write(self):
        return self.function in (6, 16)

    @property
    def is_live_read(self):
        return self.function == 3 and self.address == LIVE_BLOCK and self.end is not None


class _Pty:
    def __init__(self, link, count, model):
        self.units = {address: make_device(model, address) for address in range(1, count + 1)}
        for unit in self.units.values():
            scenario.put_to_work(unit)
        self.frames = []
        self._advanced = dict.fromkeys(self.units, time.monotonic())
        self._empty_at = time.monotonic()
        self._polls = defaultdict(int)
        self._fd, self._far_end = os.openpty()
        tty.setraw(self._far_end)
        os.symlink(os.ttyname(self._far_end), link)
        asyncio.get_running_loop().add_reader(self._fd, self._hear)

    def glance(self):
        now = time.monotonic()
        if not select.select([self._fd], [], [], 0)[0]:
            self._empty_at = now

    def _hear(self):
        start = time.monotonic()
        request = os.read(self._fd, 512)
        heard = Frame(start, None, *struct.unpack_from(">BBHh", request), 0, start - self._empty_at)
        # Lines run in step, so simulating at once would make this process late for the next line's request.
        asyncio.get_running_loop().call_later(REPLY_DELAY, self._answer, heard, request)

    def _answer(self, heard, request):
        start, unit = heard.start, self.units.get(heard.unit)
        if unit and heard.address == LIVE_BLOCK:
            unit.advance(start - self._advanced[heard.unit])
            self._advanced[heard.unit] = start
            # ch1's PV differs at every poll, so that each reply can be followed to the clients.
            self._polls[heard.unit] += 1
            heard = heard._replace(pv=200 + abs(self._polls[heard.unit] % 100 - 50))
            unit.set("ch1.pv", heard.pv)
        reply = unit.handle(request) if unit else None
        if reply:
            end = start + (len(request) + len(reply)) * CHARACTER_TIME + REPLY_DELAY
            asyncio.get_running_loop().call_at(end, self._reply, heard, reply)
        else:
            self.frames.append(heard)

    def _reply(self, heard, reply):
        self.frames.append(heard._replace(end=time.monotonic()))
        os.write(self._fd, reply)


async def _serve(links, count, model, pipe):
    ptys = [_Pty(link, count, model) for link in links]
    done = asyncio.Event()

    def obey():
        name, *arguments = pipe.recv()
        if name == "silence":
            ptys[0].units[arguments[0]].silent = arguments[1]
        elif name == "quit":
            done.set()
        pipe.send(ptys[arguments[0]].frames if name == "frames" else None)

    asyncio.get_running_loop().add_reader(pipe, obey)
    pipe.send("ready")
    while not done.is_set():
        for pty in ptys:
            pty.glance()
        await asyncio.sleep(0.001)


def never_wait_for_a_core():
    """Real devices do not share the gateway's processor. Simulated ones that did would show delays of their own."""
    with contextlib.suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))


def _main(*arguments):
    gc.disable()
    never_wait_for_a_core()
    asyncio.run(_serve(*arguments))


class Wires:
    """`lines` ptys, each with `units` working four-loop controllers at 9600 baud and 20 ms of reply delay."""

    def __init__(self, folder, units, lines=1, model="gta2"):
        self.links = [str(folder / f"line{number}") for number in range(lines)]
        self._pipe, far_end = multiprocessing.Pipe()
        self._process = multiprocessing.get_context("spawn").Process(
            target=_main, args=(self.links, units, model, far_end)
        )

    def _ask(self, *message):
        self._pipe.send(message)
        return self._pipe.recv()

    def frames(self, since=0.0, line=0):
        return sorted((frame for frame in self._ask("frames", line) if frame.start >= since), key=lambda f: f.start)

    def silence(self, unit, silent=True):
        self._ask("silence", unit, silent)

    def __enter__(self):
        self._process.start()
        self._pipe.recv()
        return self

    def __exit__(self, *_):
        self._ask("quit")
        self._process.join()
