"""How long HistoryRead takes over a day of the busiest line, and how late it makes that line's slots."""

import argparse
import asyncio
import logging
import random
import statistics
import sys
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

from asyncua import ua

from benchmarks.stage import Report, longest_cycle
from benchmarks.wire import Wires
from bridge.config import HistoryConfig
from bridge.devices import Quality
from bridge.storage.history.folder import Folder
from bridge.storage.history.sample import Row, Series, State
from bridge.storage.history.timeline import Anchor, Timeline
from bridge.storage.history.writer import Changes, Writer
from tests.support.daemon import Daemon
from tests.support.opcua import make_client, service
from tests.support.waiting import free_port

UNITS, CYCLE_MS, POLL_MS, BATCH_MS, DAY_MS = 8, 250, 2000, 600_000, 86_400_000
SERIES = [Series(f"d{unit}", f"ch{channel}.pv") for unit in range(1, UNITS + 1) for channel in range(1, 5)]
STATES = [State(raw / 10, Quality.GOOD, "°C") for raw in range(2000, 2500)]


def record_a_day(state_dir, start):
    """Every PV changes at every poll."""
    state_dir.mkdir()
    writer = Writer(Folder(state_dir).database, HistoryConfig())
    timeline = Timeline([Anchor(0, round(start.timestamp() * 1000))])
    for first in range(0, DAY_MS, BATCH_MS):
        ticks = range(first, first + BATCH_MS, POLL_MS)
        batch = {series: list(map(Row, ticks, random.choices(STATES, k=len(ticks)))) for series in SERIES}
        writer.write(Changes(batch, timeline, first + BATCH_MS))
    writer.connection.close()


def cases(start):
    """Each with the number of values that a point must have, and its target in seconds."""

    def processed(name, seconds):
        functions = [ua.NodeId(getattr(ua.ObjectIds, f"AggregateFunction_{name}"))] * len(SERIES)
        return ua.ReadProcessedDetails(start, start + timedelta(days=1), seconds * 1000, functions)

    hours = [start + timedelta(hours=hour, seconds=1) for hour in range(24)]
    return [
        ("a day of hourly Average", processed("Average", 3600), 24, 1),
        ("a day of hourly TimeAverage", processed("TimeAverage", 3600), 24, 1),
        ("a day of Maximum by 5 minutes", processed("Maximum", 300), 288, None),
        ("values at 24 times", ua.ReadAtTimeDetails(hours, True), 24, None),
        (
            "10 minutes of raw values",
            ua.ReadRawModifiedDetails(False, start, start + timedelta(minutes=10), 0, False),
            300,
            None,
        ),
    ]


async def timed_read(client, details, count):
    targets = [ua.HistoryReadValueId(ua.NodeId(".".join(series), 2)) for series in SERIES]
    began = time.monotonic()
    results = (
        await service(
            client, "HistoryRead", HistoryReadDetails=details, NodesToRead=targets, ReleaseContinuationPoints=False
        )
    ).Results
    took = time.monotonic() - began
    assert {result.StatusCode.name for result in results} == {"Good"}
    assert all(sum(data.StatusCode.is_good() for data in result.HistoryData.DataValues) == count for result in results)
    return took


async def measure(url, wires, start, seconds):
    def lateness(since):
        return 1000 * longest_cycle(wires.frames(since)) - CYCLE_MS

    report = Report()
    async with await make_client(url) as client:
        await asyncio.sleep(5)
        since = time.monotonic()
        await asyncio.sleep(seconds)
        report.row("no read: latest slot", lateness(since), "ms")
        for name, details, count, target in cases(start):
            since, times = time.monotonic(), []
            while time.monotonic() < since + seconds:
                times.append(await timed_read(client, details, count))
            report.row(f"{name}, {len(SERIES)} points: median", statistics.median(times), "s", at_most=target)
            report.row(f"{name}: latest slot", lateness(since), "ms", at_most=10)
    return bool(report.misses)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=15, help="for each case, which is repeated without a pause")
    seconds = parser.parse_args().seconds
    logging.disable(logging.WARNING)
    random.seed(1)
    url, start = f"opc.tcp://127.0.0.1:{free_port()}", datetime.now(UTC).replace(microsecond=0) - timedelta(days=1)
    devices = {f"d{unit}": {"model": "gta2", "address": unit} for unit in range(1, UNITS + 1)}
    with tempfile.TemporaryDirectory() as name, Wires(Path(name), UNITS) as wires:
        record_a_day(Path(name) / "state", start)
        with Daemon(name, buses={"line1": {"port": wires.links[0], "devices": devices}}, opcua={"endpoint": url}):
            return asyncio.run(measure(url, wires, start, seconds))


if __name__ == "__main__":
    sys.exit(main())
