"""Keeps clients from holding the event loop, which also paces the serial lines."""

import asyncio
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import structlog

log = structlog.get_logger()

T = TypeVar("T")
R = TypeVar("R")

_SLICE = 0.002


class Turns:
    def __init__(self) -> None:
        self._turnstile = asyncio.Lock()
        self._worker = ThreadPoolExecutor(1, "opcua")

    async def take(self) -> None:
        """Lets one caller through in each pass of the loop, in order, however many clients are ready at once."""
        async with self._turnstile:
            await asyncio.sleep(0)

    async def each(self, items: Iterable[T], work: Callable[[T], R]) -> list[R]:
        results = []
        until = time.perf_counter() + _SLICE
        for item in items:
            if time.perf_counter() > until:
                await self.take()
                until = time.perf_counter() + _SLICE
            results.append(work(item))
        return results

    async def aside(self, work: Callable[..., R], *arguments: Any) -> R:
        """For what cannot be cut into slices: RSA, files, and the coding of a large message."""
        return await asyncio.get_running_loop().run_in_executor(self._worker, work, *arguments)

    def close(self) -> None:
        self._worker.shutdown(wait=False, cancel_futures=True)


def report_failure(task: asyncio.Task[None]) -> None:
    """For a task that nobody awaits."""
    if not task.cancelled() and task.exception():
        log.error("an OPC UA task has failed", task=task.get_name(), exc_info=task.exception())
