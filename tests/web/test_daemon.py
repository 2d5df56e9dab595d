"""History, export and the HTTP routes of the daemon as a process."""

import json
import subprocess
from urllib.request import ProxyHandler, build_opener

from tests.support.daemon import THERMOBRIDGE, Daemon, quick_bus
from tests.support.line import SimulatedBus
from tests.support.waiting import PATIENCE, free_port, wait_for


def test_from_the_line_to_the_page_and_the_csv_across_a_kill(tmp_path):
    port = free_port()

    def get(route):
        with build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}{route}", timeout=PATIENCE) as response:
            return response.read().decode()

    def trend():
        points = json.loads(get("/internal/trend?device=oven&seconds=900&columns=600"))["ch1.sv"]["points"]
        return [value for _, value in points]

    def exported():
        command = [*THERMOBRIDGE, "export", daemon.config_path, "oven.ch1.sv"]
        lines = subprocess.run(command, check=True, capture_output=True, encoding="utf-8").stdout.splitlines()
        return [line.split(",", 7)[7] for line in lines[1:]]

    with SimulatedBus(tmp_path, "gta2:1") as bus:
        bus.devices[1].set("ch1.sv", 150)
        buses = {"line1": quick_bus(bus.link, {"oven": {"model": "gta2", "address": 1, "interval": "200ms"}})}
        with Daemon(tmp_path, buses=buses, web={"listen": port}) as daemon:
            wait_for(lambda: trend() == [150], "the setpoint in the trend")
            assert json.loads(get("/healthz"))["status"] == "ok"
            wait_for(lambda: 'thermobridge_refresh_seconds{device="oven"' in get("/metrics"), "a measured refresh")
            wait_for(lambda: exported() == ["150,°C,good"], "the export")
            daemon.kill()
            assert exported() == ["150,°C,good", ",,waiting"]
            bus.devices[1].set("ch1.sv", 160)
            daemon.start()
            wait_for(lambda: trend() == [150, None, 160], "the gap in the trend")
            assert daemon.stop() == 0
