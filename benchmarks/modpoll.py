"""modpoll 1.5.1 on the same simulated line, for comparison. 1.6.0 crashes on a write."""

import random
import subprocess
import sys
import time
from pathlib import Path
from statistics import mean

from benchmarks.stage import cycles, refresh_times, simulated, time_to_wire

HOME = Path(__file__).parent.parent / ".interop/modpoll"


def install():
    if not (HOME / "bin/modpoll").exists():
        subprocess.run([sys.executable, "-m", "venv", HOME], check=True)
        pip = [HOME / "bin/pip", "install", "--quiet", "--disable-pip-version-check"]
        subprocess.run([*pip, "modpoll==1.5.1", "pymodbus==3.6.9", "pyserial==3.5"], check=True)


def register_map(units):
    rows = []
    for unit in range(1, units + 1):
        rows += [f"device,d{unit},{unit},,", "poll,holding_register,0x2000,20,BE_BE"]
        rows += [f"ref,r{offset},{0x2000 + offset},int16,rw" for offset in range(20)]
    return "\n".join(rows) + "\n"


def modpoll(report):
    install()
    pick = random.Random(1)
    with simulated(8) as (folder, broker, wires):
        (folder / "map.csv").write_text(register_map(8))
        command = [HOME / "bin/modpoll", "--daemon", "--config", folder / "map.csv", "--rtu", wires.links[0]]
        command += ["--interval", "0.175", "--rate", "0.1", "--timeout", "0.5"]
        command += ["--mqtt-host", "127.0.0.1", "--mqtt-port", str(broker.port)]
        client = broker.client()
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
            try:
                start = time.monotonic() + 5
                time.sleep(45)
                report.row("modpoll, 8 units: mean refresh", mean(refresh_times(wires.frames(start))), "s", limit=2)
                delays = []
                for value in range(150, 162):
                    time.sleep(pick.uniform(0, 2))
                    write = {"object_type": "holding_register", "address": 0x200C, "value": value}
                    asked, sent = time_to_wire(wires, lambda write=write: client.publish("modpoll/d1/set", write))
                    delays.append(sent - asked)
                report.row("modpoll: command to wire, worst", 1000 * max(delays), "ms")
                shortest = min(cycles(wires.frames(start)))
                report.row("modpoll: shortest cycle", 1000 * shortest, "ms")
                wires.silence(3)
                wires.silence(7)
                start = time.monotonic() + 5
                time.sleep(45)
                refresh = mean(refresh_times(wires.frames(start)))
                report.row("modpoll, 6 live and 2 dead: mean refresh", refresh, "s", limit=1.5)
            finally:
                process.kill()
