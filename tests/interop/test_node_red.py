"""A real Node-RED runs the shipped flow. Only the broker's port differs, and debug nodes also print."""

import json
import subprocess
import time
import urllib.request
from contextlib import contextmanager
from pathlib import Path

from tests.support.daemon import Daemon, quick_bus
from tests.support.line import SimulatedBus
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import free_port, wait_for

ROOT = Path(__file__).parents[2]
BASE = "thermobridge/plant1"


class NodeRed:
    def __init__(self, folder):
        self.port, self.log_path = free_port(), folder / "node-red.log"

    def shown(self, node):
        """The lines that a debug node has printed."""
        prefix = f"[debug:{node}] "
        return [line.partition(prefix)[2] for line in self.log_path.read_text().splitlines() if prefix in line]

    def press(self, node):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        opener.open(f"http://127.0.0.1:{self.port}/inject/{node}", b"").close()


@contextmanager
def node_red(folder, broker):
    flow = json.loads((ROOT / "config/node-red-flow.json").read_text())
    for node in flow:
        node.update({"mqtt-broker": {"port": broker.port}, "debug": {"console": True}}.get(node["type"], {}))
    folder.mkdir()
    red = NodeRed(folder)
    settings = {"uiHost": "127.0.0.1", "uiPort": red.port, "flowFile": "flows.json", "credentialSecret": False}
    settings |= {"telemetry": {"enabled": False}, "externalModules": {"palette": {"allowInstall": False}}}
    (folder / "flows.json").write_text(json.dumps(flow))
    (folder / "settings.js").write_text(f"module.exports = {json.dumps(settings)}")
    program = ROOT / ".interop/node-red/node_modules/node-red/red.js"
    with red.log_path.open("w") as log:
        command = ["node", program, "--userDir", folder, "--settings", folder / "settings.js"]
        process = subprocess.Popen(command, stdout=log, stderr=log)
    try:
        yield red
    finally:
        process.kill()
        process.wait()


def test_the_shipped_flow_watches_reacts_and_commands(tmp_path):
    with SimulatedBus(tmp_path, "gta2:1") as bus, Mosquitto(tmp_path) as broker:
        unit, client = bus.devices[1], broker.client(f"{BASE}/#")
        buses = {"line": quick_bus(bus.link, {"extruder": {"model": "gta2", "address": 1}})}
        with (
            Daemon(tmp_path, buses=buses, mqtt={"url": broker.url}) as daemon,
            node_red(tmp_path / "red", broker) as red,
        ):
            wait_for(lambda: "extruder.ch1: 25" in red.shown("PV"), "the first PV")
            unit.set("ch2.pv", 27)
            unit.registers[0x2006] = 1 << 6
            wait_for(lambda: {"extruder.ch2: 27", "extruder.ch3: no valid value"} <= set(red.shown("PV")))

            unit.registers[0x2004] = 0b10
            wait_for(lambda: [line for line in red.shown("alarm raised") if "ch1.alarm: Process alarm" in line])
            client.sync()
            client.publish(f"{BASE}/events", client.heard(f"{BASE}/events")[-1].text)
            client.sync()
            unit.registers[0x2004] = 0
            wait_for(lambda: red.shown("alarm cleared"))
            assert len([line for line in red.shown("alarm raised") if "ch1.alarm" in line]) == 1

            client.command(f"{BASE}/extruder/ch1/sv", {"value": 90, "id": "someone else's"})
            red.press("tb-setpoint")
            assert wait_for(lambda: red.shown("set")) == ["confirmed: 150"]
            assert unit.registers[0x200C] == 150

            unit.silent = True
            client.expect(f"{BASE}/extruder/status", "offline")
            red.press("tb-setpoint")
            assert wait_for(lambda: red.shown("not set"))[0].startswith("rejected: extruder is offline")

            daemon.kill()
            wait_for(lambda: red.shown("gateway")[-1].startswith("plant1 is offline"))
            red.press("tb-setpoint")
            time.sleep(15)  # the flow's own wait, which must have been called off for the two answered commands
            assert len(wait_for(lambda: red.shown("no result"))) == 1
            assert "[error]" not in red.log_path.read_text()
