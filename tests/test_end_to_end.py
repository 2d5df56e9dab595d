"""The whole product as its user meets it: two processes, a real broker and stock clients."""

import asyncio
import json
import subprocess
from contextlib import contextmanager

import pytest
from asyncua import Client, ua
from pymodbus import FramerType
from pymodbus.client import ModbusTcpClient

from tests.support.daemon import THERMOBRIDGE, Daemon, quick_bus
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import PATIENCE, free_port

UNITS = {
    "extruder": "gta2:1",
    "press": "gtgx:2",
    "kiln": "tep:3",
    "feeder": "transformer3:4",
    "mains": "transformer4:5",
}
SETTINGS = [
    *("1.ch2.decimals=1", "1.ch2.sv=2000", "1.ch1.pv=231", "1.ch2.pv=-125"),
    *("2.ch3.input_type=K2", "2.ch3.pv=4567"),
    *("3.ch1.mode=fixed", "3.ch1.input_type=PT100", "3.ch1.pv=3456"),
    *("4.c.pv=1004", "5.d.pv=1352"),
]
SHOWN = {
    "extruder.ch1.pv": 231,
    "extruder.ch1.alarm": True,
    "extruder.ch2.pv": -12.5,
    "extruder.ch2.alarm": False,
    "press.ch3.pv": 456.7,
    "kiln.ch1.pv": 345.6,
    "feeder.c.pv": 100.4,
    "feeder.fan": True,
    "feeder.fault": True,
    "mains.d.pv": 135.2,
    "mains.core_alarm": True,
    "mains.fault": False,
}


@contextmanager
def simulator(link):
    """Gives a function that reads a register by a way of its own, past the bridge."""
    command = [*THERMOBRIDGE, "simulate", *UNITS.values(), "--link", link, "--tcp=0", "--speed=0", "--log-format=json"]
    command += ["--open-sensor=4.a", *(f"--set={setting}" for setting in SETTINGS)]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        try:
            port = int(json.loads(process.stderr.readline())["url"].rpartition(":")[2])
            with ModbusTcpClient("127.0.0.1", port=port, framer=FramerType.RTU, timeout=PATIENCE) as client:
                yield lambda unit, register: client.read_holding_registers(register, device_id=unit).registers[0]
        finally:
            process.terminate()


async def eventually(look, expected):
    async with asyncio.timeout(PATIENCE):
        while await asyncio.to_thread(look) != expected:
            await asyncio.sleep(0.1)


async def test_five_models_on_both_protocols_with_write_back(tmp_path):
    devices = {key: dict(zip(("model", "address"), spec.split(":"), strict=True)) for key, spec in UNITS.items()}
    endpoint = f"opc.tcp://127.0.0.1:{free_port()}"
    with (
        simulator(tmp_path / "line") as register,
        Mosquitto(tmp_path) as broker,
        Daemon(
            tmp_path,
            buses={"line1": quick_bus(tmp_path / "line", devices)},
            mqtt={"url": broker.url},
            opcua={"endpoint": endpoint, "anonymous": "operate"},
        ) as daemon,
    ):

        def mosquitto(tool, path, *options):
            topic = f"thermobridge/plant1/{path.replace('.', '/')}"
            command = [tool, "-h", "127.0.0.1", "-p", str(broker.port), "-q", "1", "-t", topic, *options]
            return subprocess.run(command, capture_output=True, text=True, check=True, timeout=PATIENCE).stdout

        async def mqtt_shows(path, value):
            await eventually(lambda: json.loads(mosquitto("mosquitto_sub", path, "-C", "1")), value)

        for path, value in SHOWN.items():
            await mqtt_shows(path, value)
        await mqtt_shows("feeder.a.pv", None)

        async with Client(endpoint, timeout=PATIENCE, watchdog_intervall=PATIENCE) as client:
            namespace = await client.get_namespace_index("urn:thermobridge")

            def node(path):
                return client.get_node(ua.NodeId(path, namespace))

            assert {path: await node(path).read_value() for path in SHOWN} == SHOWN
            with pytest.raises(ua.uaerrors.BadSensorFailure):
                await node("feeder.a.pv").read_value()

            for path, value, unit, address, digits in [
                ("extruder.ch2.sv", 150.5, 1, 0x200D, 1505),
                ("press.ch4.sv", 321, 2, 0x200F, 321),
                ("kiln.ch1.sv", 5.1, 3, 0x2003, 51),
            ]:
                await asyncio.to_thread(mosquitto, "mosquitto_pub", f"{path}.set", "-m", str(value))
                await mqtt_shows(path, value)
                assert (register(unit, address), await node(path).read_value()) == (digits, value)

            for path, value, unit, address, digits in [
                ("extruder.ch1.sv", 250.0, 1, 0x200C, 250),
                ("press.ch3.sv", 444.4, 2, 0x200E, 4444),
                ("kiln.ch1.sv", 400.0, 3, 0x2003, 4000),
            ]:
                await node(path).write_value(value)
                assert register(unit, address) == digits
                await mqtt_shows(path, value)

            with pytest.raises(ua.uaerrors.BadOutOfRange):
                await node("extruder.ch1.sv").write_value(1201.0)
            assert register(1, 0x200C) == 250

        assert daemon.stop() == 0
        assert mosquitto("mosquitto_sub", "status", "-C", "1") == "offline\n"
        assert [record for record in daemon.records() if record["level"] == "error"] == []
