"""MQTT under strain: 240 units republished after a broker restart, and a flood of commands with a stop behind it.

Run as `python -m benchmarks.mqtt`.
"""

import asyncio
import gc
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import structlog

from benchmarks.stage import Report, bridge, gaps, percentile
from bridge.config import DeviceConfig
from bridge.devices import Quality
from bridge.devices.decoder import Decoded
from bridge.plant import Device
from tests.support.mosquitto import Mosquitto
from tests.support.mqtt_bridge import BASE, Bridge
from tests.support.waiting import wait_for

UNITS = 240
FLOOD = 20_000


async def change_a_pv_until(is_done, plant, changed_at, stalls):
    device = plant.devices["n1"]
    while not is_done():
        changed_at.append(time.monotonic())
        plant.update(device, {device.points["ch1.pv"]: Decoded(len(changed_at) - 1, Quality.GOOD)})
        await asyncio.sleep(0.02)
        stalls.append(time.monotonic() - changed_at[-1] - 0.02)


def republish(report):
    with (
        tempfile.TemporaryDirectory() as name,
        Mosquitto(name) as broker,
        Bridge(Path(name), broker.url, "gta2") as rig,
    ):
        for number in range(1, UNITS):
            rig.call(rig.plant.add, Device(f"n{number}", "line", DeviceConfig(model="gta2", address=1)), None)
        wait_for(lambda: broker.retained(f"{BASE}/n{UNITS - 1}/firmware"), "the first publishing", 120)
        gc.freeze()
        broker.stop()
        client = broker.start().client(f"{BASE}/status", f"{BASE}/n1/ch1/pv")
        started = wait_for(lambda: client.heard(f"{BASE}/n1/ch1/pv"))[0].time
        changed_at, stalls = [], []
        rig.call(change_a_pv_until, lambda: client.heard(f"{BASE}/status"), rig.plant, changed_at, stalls)
        client.sync()
        topics = sum(len(device.points) for device in rig.plant.devices.values())
        delays = [m.time - changed_at[m.json] for m in client.heard(f"{BASE}/n1/ch1/pv") if m.json is not None]
        report.row(f"republish of {topics} points", client.heard(f"{BASE}/status")[0].time - started, "s")
        report.row("a live value meanwhile, 99th percentile", percentile(delays, 0.99) * 1000, "ms", at_most=100)
        report.row("event loop held meanwhile, worst", max(stalls) * 1000, "ms", at_most=50)


def flood(report):
    with bridge(8, everything=False) as stage:
        stage.wait_until_all_is_read()
        port = stage.daemon.config["mqtt"]["url"].rpartition(":")[2]
        started, client = time.monotonic(), stage.client
        payloads = "".join(f"{100 + number % 50}\n" for number in range(FLOOD))
        command = ["mosquitto_pub", "-h", "127.0.0.1", "-p", port, "-t", f"{BASE}/d1/ch1/sv/set", "-l"]
        subprocess.run(command, input=payloads, text=True, check=True)
        stop_sent = time.monotonic()
        assert client.command(f"{BASE}/d2/ch1/run_state", "stop")["status"] == "confirmed"
        results = f"{BASE}/d1/ch1/sv/result"
        wait_for(lambda: time.sleep(0.5) or len(client.heard(results)) >= FLOOD, "every result", 120)
        frames = stage.wires.frames(started)
        stop = next(frame for frame in frames if frame.is_write and frame.unit == 2)
        report.row(f"{FLOOD} commands at once: all answered", client.heard(results)[-1].time - started, "s")
        report.row("a stop sent right behind them, to the wire", stop.start - stop_sent, "s", at_most=5)
        report.row("longest gap between requests meanwhile", max(gaps([f.start for f in frames])) * 1000, "ms", 300)
        report.row("peak memory", stage.watch(0.1)[2], "MB")


if __name__ == "__main__":
    with open(os.devnull, "w") as nowhere:
        structlog.configure(logger_factory=structlog.WriteLoggerFactory(nowhere))
        table = Report()
        republish(table)
        flood(table)
    sys.exit(bool(table.misses))
