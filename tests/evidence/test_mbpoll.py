"""The simulator as libmodbus sees it. Each call opens and closes the pty anew."""

import re
import subprocess

import pytest

from tests.support.line import SimulatedBus


@pytest.fixture
def bus(tmp_path):
    with SimulatedBus(tmp_path, "gta2:1", "gtgx:2", "tep:3", "transformer4:4", baud=9600) as bus:
        yield bus


def mbpoll(bus, unit, register, *written, count=1, table="4", timeout=10):
    """What it read, or its complaint."""
    options = f"-m rtu -b 9600 -P none -1 -0 -o {timeout} -a {unit} -r {register} -t {table}".split()
    options += [] if written else ["-c", str(count)]
    done = subprocess.run(["mbpoll", *options, bus.link, *map(str, written)], capture_output=True, text=True)
    if done.returncode:
        return done.stderr.strip().rpartition(": ")[2]
    return [int(word) for word in re.findall(r"^\[\d+\]:\s+(\d+)", done.stdout, re.MULTILINE)]


def test_it_reads_the_factory_settings(bus):
    assert mbpoll(bus, 1, 0x2200, count=12) == [10] * 4 + [3] * 4 + [1] * 4
    assert mbpoll(bus, 1, 0x2300, count=25) == [v for v in (1, 30, 120, 30, 1, 1) for _ in range(4)] + [0]
    assert mbpoll(bus, 1, 0x2104, count=8) == [65536 - 50] * 4 + [1200] * 4
    assert mbpoll(bus, 2, 0x2200, count=16) == [5] * 4 + [3] * 4 + [1] * 4 + [0] * 4
    assert mbpoll(bus, 2, 0x2500, count=5) == [2, 1, 0, 0, 0]
    assert mbpoll(bus, 3, 0x2045, count=7) == [30, 120, 30, 20, 5, 0, 1000]
    assert mbpoll(bus, 3, 0x2062, count=48) == [0] * 47 + [65536 - 2]


def test_it_reads_both_tables_of_the_thermometer(bus):
    bus.devices[4].set("b.pv", -100)
    bus.devices[4].set("core_alarm", 1)
    assert mbpoll(bus, 4, 0, count=4) == [250, 0xFF9C, 250, 250]
    assert mbpoll(bus, 4, 0, table="3") == [0x08]


def test_it_writes_one_register_and_several(bus):
    assert mbpoll(bus, 1, 0x200D, 150) == []
    assert mbpoll(bus, 2, 0x200C, 101, 102, 103, 104) == []
    assert mbpoll(bus, 1, 0x200C, count=4) == [25, 150, 25, 25]
    assert mbpoll(bus, 2, 0x200C, count=4) == [101, 102, 103, 104]
    assert [frame[1] for _, frame in bus.requests] == [0x06, 0x10, 0x03, 0x03]


def test_it_gets_each_familys_exceptions(bus):
    assert mbpoll(bus, 1, 0x2013, count=2) == "Illegal data address"
    assert mbpoll(bus, 1, 0x2020, 1) == "Illegal data address"
    assert mbpoll(bus, 2, 0x2510, 1) == "Illegal data value"
    assert mbpoll(bus, 3, 0x2044, 1) == "Illegal data address"
    assert mbpoll(bus, 1, 0x200C, 1201) == "Illegal data value"
    assert mbpoll(bus, 1, 0, table="3") == "Illegal function"
    assert mbpoll(bus, 1, 0, table="0") == "Illegal function"
    assert mbpoll(bus, 4, 0, 1) == "Illegal function"
    assert not any(device.writes for device in bus.devices.values())


def test_an_absent_unit_times_out_and_the_line_goes_on(bus):
    assert mbpoll(bus, 9, 0x2000, timeout=0.1) == "Connection timed out"
    assert mbpoll(bus, 1, 0x2000) == [25]
