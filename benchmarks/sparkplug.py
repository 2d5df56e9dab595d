"""The Sparkplug adapter's speed and cost: `python -m benchmarks.sparkplug`. Exits 1 on a missed target."""

import argparse
import contextlib
import sys
import time

from benchmarks.stage import Report, Stage, longest_cycle, simulated
from tests.support.daemon import Daemon
from tests.support.sparkplug import GROUP, Host
from tests.support.waiting import wait_for

LATEST_SLOT_MS = 260  # 10 ms after the controllers' cycle


@contextlib.contextmanager
def edge_node(units, lines=1, with_sparkplug=True):
    """The daemon with MQTT and, if asked, Sparkplug beside it, once every device is online."""
    with simulated(units, lines) as (folder, broker, wires):
        buses = {
            f"line{line}": {
                "port": link,
                "devices": {f"d{line * units + n}": {"model": "gta2", "address": n} for n in range(1, units + 1)},
            }
            for line, link in enumerate(wires.links)
        }
        host, client = Host(broker), broker.client("thermobridge/+/+/status")
        sections = {"mqtt": {"url": broker.url}, **({"sparkplug": {"group": GROUP}} if with_sparkplug else {})}
        with Daemon(folder, buses=buses, **sections) as daemon:
            wait_for(lambda: list(client.latest.values()).count("online") == units * lines, "every device", 400)
            yield Stage(wires, client, daemon, time.monotonic()), host


def cost(report, seconds):
    with edge_node(8, with_sparkplug=False) as (stage, _):
        without = stage.watch(seconds)[2]
    with edge_node(8) as (stage, _):
        _, cpu, memory = stage.watch(seconds)
    report.row("8 units: more memory with Sparkplug beside MQTT", memory - without, "MB", at_most=15)
    report.row("8 units, MQTT and Sparkplug: CPU", cpu, "%")


def births(report, units, lines):
    with edge_node(units, lines) as (stage, host):
        time.sleep(2)
        heard, asked = len(host.client.messages), time.monotonic()
        host.send("", ("Node Control/Rebirth", True))

        def born():
            """Without decoding, which would take the processor from the daemon."""
            time.sleep(0.5)
            times = {m.topic: m.time for m in reversed(host.client.messages[heard:]) if "/DBIRTH/" in m.topic}
            return len(times) == units * lines and max(times.values())

        done = wait_for(born, "the births")
        frames = [[f for f in stage.wires.frames(asked - 0.3, line) if f.start < done + 0.3] for line in range(lines)]
    report.row(f"births for {units * lines} units", done - asked, "s", at_most=5)
    longest = max(map(longest_cycle, frames))
    report.row("longest slot meanwhile", 1000 * longest, "ms", at_most=LATEST_SLOT_MS)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=45, help="for which the cost is watched")
    table = Report()
    cost(table, parser.parse_args().seconds)
    births(table, units=30, lines=8)
    sys.exit(bool(table.misses))
