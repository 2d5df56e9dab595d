import pytest

from bridge.bus import mirror, scheduler, unit
from bridge.modbus.frames import Write
from bridge.modbus.link import Link
from tests.support.rig import virtual
from tests.support.storm import Storm


@pytest.mark.parametrize(("seed", "scope"), [(101, "bus"), (102, "bus"), (103, "device"), (104, "bus")])
@virtual
async def test_no_invariant_breaks_under_random_faults_and_commands(seed, scope):
    storm = Storm(seed, fault_rate=0.1, cycle_scope=scope)
    await storm.rage(1500)
    assert storm.offences == []
    assert storm.tally["faults"] > 100
    assert storm.tally["confirmed"] > 20
    assert storm.tally["values"] > 500


SABOTAGES = {
    "jumps are ignored": ("wrong value", mirror, "looks_rescaled", lambda *_: False),
    "late replies are not awaited": ("wrong value", Link, "usable_at", lambda *_: 0),
    "the cycle is short": ("cycle violation", scheduler, "CYCLE_GUARD", -0.002),
    "writes are one off": (
        "unasked write",
        unit.Unit,
        "write_request",
        lambda self, register, digits: Write(self.address, register, (digits[0] + 1,)),
    ),
}


@pytest.mark.parametrize("sabotage", SABOTAGES)
@virtual
async def test_the_referee_notices_a_broken_guard(sabotage, monkeypatch):
    offence, *patch = SABOTAGES[sabotage]
    monkeypatch.setattr(*patch)
    storm = Storm(7, fault_rate=0.3 if "late" in sabotage else 0)
    if "late" in sabotage:
        storm.faults = ("late",)
    await storm.rage(1200)
    assert storm.tally[offence] > 0
