"""30 Modbus TCP devices read as fast as they answer: the bridge, publishing to MQTT, beside pymodbus's async client.

Both make the same read, of a GTA2's 20 live registers, with one request at a time on each connection. The server
counts the reads. It answers from a cache, so that the clients set the pace, and each PV changes twice a second.
The bridge must keep up where the replies take time. Where they take none, the rates only compare processor time.
"""

import argparse
import asyncio
import contextlib
import multiprocessing
import tempfile
import time
from pathlib import Path

import psutil
from pymodbus.client import AsyncModbusTcpClient

from benchmarks.stage import BASE, Report
from benchmarks.wire import never_wait_for_a_core
from bridge.modbus.mbap import PacketReader
from bridge.modbus.pdu import Read
from bridge.simulator import make_device
from tests.support.daemon import Daemon
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import free_port, wait_for

DEVICES = 30
LIVE = Read(0, 0x2000, 20)
SAMPLE_TIME = 0.5
TOLERANCE = 0.03  # of pymodbus's rate
CASES = {  # connections, and seconds until a reply
    "30 Ethernet devices, 5 ms to reply": (DEVICES, 0.005),
    "30 Ethernet devices, no delay": (DEVICES, 0),
    "30 devices behind one converter, 2 ms to reply": (1, 0.002),
    "30 devices behind one converter, no delay": (1, 0),
}
PROCESSES = multiprocessing.get_context("spawn")


class _Connection(asyncio.Protocol):
    def __init__(self, devices, replies, delay, reads):
        self._devices, self._replies, self._delay, self._reads = devices, replies, delay, reads
        self._packets = PacketReader()
        self._live = LIVE.pdu()

    def connection_made(self, transport):
        self._send = transport.write

    def data_received(self, data):
        for packet in self._packets.feed(data):
            asked = (packet.unit, packet.pdu)
            if asked not in self._replies:
                self._replies[asked] = self._devices[packet.unit].respond(packet.pdu)
            self._reads.value += packet.pdu == self._live
            reply = packet._replace(pdu=self._replies[asked]).encode()
            if self._delay:
                asyncio.get_running_loop().call_later(self._delay, self._send, reply)
            else:
                self._send(reply)


async def _serve(ports, delay, reads, ready):
    devices, replies = {unit: make_device("gta2", unit) for unit in range(1, DEVICES + 1)}, {}
    if delay:
        never_wait_for_a_core()
    loop = asyncio.get_running_loop()
    for port in ports:
        await loop.create_server(lambda: _Connection(devices, replies, delay, reads), "127.0.0.1", port)
    ready.set()
    for sample in range(10**6):
        for device in devices.values():
            for channel in device.profile.channels:
                device.set(f"{channel}.pv", 200 + abs(sample % 100 - 50))
        replies.clear()
        await asyncio.sleep(SAMPLE_TIME)


async def _read_with_pymodbus(units_by_port):
    async def poll(port, units):
        client = AsyncModbusTcpClient("127.0.0.1", port=port)
        await client.connect()
        while True:
            for unit in units:
                await client.read_holding_registers(LIVE.address, count=LIVE.count, device_id=unit)

    await asyncio.gather(*(poll(port, units) for port, units in units_by_port.items()))


def _run(work, *arguments):
    asyncio.run(work(*arguments))


@contextlib.contextmanager
def in_a_process(work, *arguments):
    process = PROCESSES.Process(target=_run, args=(work, *arguments), daemon=True)
    process.start()
    try:
        yield process
    finally:
        process.kill()
        process.join()


@contextlib.contextmanager
def server(connections, delay):
    """Gives the unit addresses by port, and the counter of live reads."""
    ports = [free_port() for _ in range(connections)]
    reads, ready = PROCESSES.Value("q", 0, lock=False), PROCESSES.Event()
    with in_a_process(_serve, ports, delay, reads, ready):
        ready.wait()
        yield {port: range(1 + n, DEVICES + 1, connections) for n, port in enumerate(ports)}, reads


def buses_for(units_by_port):
    return {
        f"line{port}": {
            "port": f"modbus-tcp://127.0.0.1:{port}",
            "min_cycle": 0,
            "devices": {f"d{unit}": {"model": "gta2", "address": unit} for unit in units},
        }
        for port, units in units_by_port.items()
    }


def _measure(pid, reads, seconds):
    """Reads a second, and the client's CPU time for each in microseconds."""
    first = reads.value
    wait_for(lambda: reads.value > first + 20 * DEVICES, "the client to read")
    time.sleep(2)
    process = psutil.Process(pid)
    start, count, cpu = time.monotonic(), reads.value, sum(process.cpu_times()[:2])
    time.sleep(seconds)
    count, cpu = reads.value - count, sum(process.cpu_times()[:2]) - cpu
    return count / (time.monotonic() - start), 1e6 * cpu / count


def compare(report, case, seconds):
    with server(*CASES[case]) as (units_by_port, reads), tempfile.TemporaryDirectory() as folder:
        with in_a_process(_read_with_pymodbus, units_by_port) as client:
            their_rate, their_cpu = _measure(client.pid, reads, seconds)
        with Mosquitto(folder) as broker:
            listener = broker.client(f"{BASE}/+/+/pv")
            with Daemon(Path(folder), buses=buses_for(units_by_port), mqtt={"url": broker.url}) as daemon:
                wait_for(lambda: listener.heard(f"{BASE}/d{DEVICES}/ch4/pv"), "the last PV")
                before, start = len(listener.heard(f"{BASE}/+/+/pv")), time.monotonic()
                rate, cpu = _measure(daemon.process.pid, reads, seconds)
                published = (len(listener.heard(f"{BASE}/+/+/pv")) - before) / (time.monotonic() - start)
    report.row(f"{case}: pymodbus", their_rate, "reads/s")
    devices_set_the_pace = CASES[case][1] > 0
    least = round((1 - TOLERANCE) * their_rate) if devices_set_the_pace else None
    report.row(f"{case}: the bridge", rate, "reads/s", at_least=least)
    report.row(f"{case}: PVs published", published, "/s", at_least=round(0.9 * 4 * DEVICES / SAMPLE_TIME))
    report.row(f"{case}: CPU for a read, pymodbus", their_cpu, "µs")
    report.row(f"{case}: CPU for a read, the bridge", cpu, "µs")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10, help="for each client in each case")
    parser.add_argument("--case", type=int, action="append", choices=range(len(CASES)), help="default: all")
    args = parser.parse_args()
    report = Report()
    for number in args.case or range(len(CASES)):
        compare(report, list(CASES)[number], args.seconds)
    return int(report.misses > 0)


if __name__ == "__main__":
    raise SystemExit(main())
