"""What the line benchmark's cases share: a bridge on simulated wires, and the arithmetic on what was seen."""

import argparse
import contextlib
import itertools
import tempfile
import time
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import psutil

from benchmarks.wire import Wires
from tests.support.daemon import Daemon
from tests.support.mosquitto import Mosquitto, Recorder
from tests.support.waiting import free_port, wait_for

BASE = "thermobridge/plant1"
_MOST_DOUBT = 0.002


@dataclass
class Stage:
    wires: Wires
    client: Recorder
    daemon: Daemon
    started: float

    def wait_until_all_is_read(self):
        devices = sum(len(bus["devices"]) for bus in self.daemon.config["buses"].values())
        last_settings = (f"{BASE}/+/pid_algorithm", f"{BASE}/+/ch4/alarm_value")

        def all_read():
            time.sleep(1)
            return all(sum(m.text != "null" for m in self.client.heard(topic)) >= devices for topic in last_settings)

        wait_for(all_read, "every setting", timeout=400)
        time.sleep(2)

    def watch(self, seconds):
        """Waits, and gives the start time, the daemon's share of a core in percent, and its peak memory in MB."""
        process, start = psutil.Process(self.daemon.process.pid), time.monotonic()
        before = sum(process.cpu_times()[:2])
        time.sleep(seconds)
        cpu = 100 * (sum(process.cpu_times()[:2]) - before) / (time.monotonic() - start)
        status = Path(f"/proc/{process.pid}/status").read_text()
        return start, cpu, int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6


@contextlib.contextmanager
def simulated(units, lines=1):
    with tempfile.TemporaryDirectory() as name, Mosquitto(name) as broker, Wires(Path(name), units, lines) as wires:
        yield Path(name), broker, wires


@contextlib.contextmanager
def bridge(units, lines=1, everything=True, intervals=None, **bus):
    """Default settings, but for the ports."""
    with simulated(units, lines) as (folder, broker, wires):
        buses = {}
        for number, link in enumerate(wires.links):
            devices = {f"d{number * units + n}": {"model": "gta2", "address": n} for n in range(1, units + 1)}
            for key, interval in (intervals or {}).items():
                devices[key]["interval"] = interval
            buses[f"line{number}"] = {"port": link, "devices": devices, **bus}
        sections = {"mqtt": {"url": broker.url}}
        if everything:
            sections["opcua"] = {"endpoint": f"opc.tcp://127.0.0.1:{free_port()}"}
            sections["web"] = {"listen": f"127.0.0.1:{free_port()}"}
        topics = ("+/ch1/pv", "+/+/+/result", "+/status", "+/pid_algorithm", "+/ch4/alarm_value")
        client = broker.client(*(f"{BASE}/{topic}" for topic in topics))
        daemon = Daemon(folder, buses=buses, **sections)  # writes the config, which is no part of the start
        started = time.monotonic()
        with daemon:
            yield Stage(wires, client, daemon, started)


def gaps(times):
    return [later - earlier for earlier, later in itertools.pairwise(times)]


def cycles(frames):
    """Times from one request to the next, but for those whose first the observer saw late."""
    return [later.start - frame.start for frame, later in itertools.pairwise(frames) if frame.doubt < _MOST_DOUBT]


def longest_cycle(frames):
    """Of those whose second request the observer saw in time."""
    return max(later.start - frame.start for frame, later in itertools.pairwise(frames) if later.doubt < _MOST_DOUBT)


def by_unit(frames):
    starts = defaultdict(list)
    for frame in frames:
        starts[frame.unit].append(frame.start)
    return starts


def refresh_times(frames):
    return [gap for starts in by_unit(f for f in frames if f.is_live_read).values() for gap in gaps(starts)]


def percentile(values, share):
    return sorted(values)[min(len(values) - 1, int(share * len(values)))]


def time_to_wire(wires, send):
    """Calls `send`, and gives the time of the call and of the write that followed."""
    asked = time.monotonic()
    send()
    time.sleep(3)
    return asked, next(frame.start for frame in wires.frames(asked) if frame.is_write)


def run_cases(description, cases):
    """Runs those named on the command line, or all. Gives the exit code."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(cases)}; default: all")
    names = parser.parse_args().cases or cases
    if unknown := set(names) - set(cases):
        parser.error(f"no such case: {', '.join(unknown)}")
    report = Report()
    for name in names:
        cases[name](report)
    return int(report.misses > 0)


class Report:
    """Prints rows of a Markdown table as they come."""

    def __init__(self):
        self.misses = 0
        print("| case | measured | of the limit | target | |\n|---|---|---|---|---|")

    def row(self, case, value, unit, at_most=None, at_least=None, limit=None):
        missed = (at_most is not None and value > at_most) or (at_least is not None and value < at_least)
        self.misses += missed
        target = f"≤ {at_most} {unit}" if at_most is not None else f"≥ {at_least} {unit}" if at_least else ""
        ratio = f"{limit / value:.1%} of {limit:.3g} {unit}" if limit else ""
        digits = 2 if value < 20 else 1
        print(f"| {case} | {value:.{digits}f} {unit} | {ratio} | {target} | {'MISSED' * missed} |", flush=True)
