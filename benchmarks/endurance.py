"""The real daemon through broker restarts and re-plugs: `make endurance`. Exits 1 if it leaks or loses an event."""

import argparse
import itertools
import tempfile
import time
from statistics import median

import psutil

from tests.support.daemon import Daemon
from tests.support.line import SimulatedBus
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import free_port, wait_for

BASE = "thermobridge/plant1"
MODELS = ("gta2", "gtgx", "tep", "transformer3", "transformer4")
MOST_GROWTH_MB = 3


def disturb(turn, bus, broker, client):
    if turn % 2:
        client.sync()
        broker.stop()
        time.sleep(3)
        client.latest.clear()
        broker.start()
    else:
        bus.unplug()
        client.expect(f"{BASE}/gta2/status", "offline")
        time.sleep(3)
        bus.replug()
    for topic in (f"{BASE}/status", *(f"{BASE}/{model}/status" for model in MODELS)):
        client.expect(topic, "online")
    time.sleep(15)
    result = client.command(f"{BASE}/gta2/ch1/sv", str(100 + turn))
    assert result["status"] == "confirmed", result


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=20)
    end = time.monotonic() + 60 * parser.parse_args().minutes
    devices = {model: {"model": model, "address": n} for n, model in enumerate(MODELS, 1)}
    specs = [f"{model}:{n}" for n, model in enumerate(MODELS, 1)]
    samples = []
    with (
        tempfile.TemporaryDirectory() as folder,
        Mosquitto(folder) as broker,
        SimulatedBus(folder, *specs, frozen=False, baud=9600, reply_delay=0.02) as bus,
        Daemon(
            folder,
            buses={"line1": {"port": str(bus.link), "devices": devices}},
            mqtt={"url": broker.url},
            opcua={"endpoint": f"opc.tcp://127.0.0.1:{free_port()}"},
            web={"listen": f"127.0.0.1:{free_port()}"},
        ) as daemon,
    ):
        client, process = broker.client(f"{BASE}/#"), psutil.Process(daemon.process.pid)
        wait_for(lambda: client.latest.get(f"{BASE}/gta2/status") == "online")
        for turn in itertools.takewhile(lambda _: time.monotonic() < end, itertools.count()):
            disturb(turn, bus, broker, client)
            samples.append((process.memory_info().rss / 1e6, process.num_fds(), process.num_threads()))
            print("turn {}: {:.1f} MB, {} descriptors, {} threads".format(turn, *samples[-1]), flush=True)
        time.sleep(1)
        events = {message.json["id"] for message in client.heard(f"{BASE}/events") if message.json["type"] == "command"}
        exceptions = [record for record in daemon.records() if "exception" in record]
    # The first quarter is warm-up.
    quarter = len(samples) // 4
    early, late = (
        [median(c) for c in zip(*part, strict=True)] for part in (samples[quarter : 2 * quarter], samples[-quarter:])
    )
    for name, before, after in zip(("MB", "descriptors", "threads"), early, late, strict=True):
        print(f"{name}: {before:.1f} in the second quarter, {after:.1f} in the last")
    print(f"{len(samples)} disturbances, {len(events)} command events, {len(exceptions)} exceptions logged")
    leaks = late[0] - early[0] > MOST_GROWTH_MB or late[1] > early[1]
    return int(leaks or bool(exceptions) or len(events) != len(samples))


if __name__ == "__main__":
    raise SystemExit(main())
