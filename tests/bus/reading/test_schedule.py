"""The scheduler's rules, on a virtual clock."""

import asyncio
import random
import time
from statistics import mean

import pytest

from bridge.bus import forecast
from bridge.modbus.rtu import with_crc
from tests.support.line import VirtualConverter
from tests.support.rig import REPLY_DELAY, Rig, gaps, now, virtual

EIGHT = ["gta2"] * 8


async def refresh_times(rig, units, seconds=120):
    start = now()
    await asyncio.sleep(seconds)
    return {unit: gaps(rig.polls(unit, start)) for unit in units}


@virtual
async def test_the_cycle_holds_from_the_opening_of_the_port_through_writes_and_retries():
    async with Rig("gta2", "gtgx", "tep", "transformer3") as rig:
        rig.units["d2"].silent = True
        await asyncio.gather(
            rig.send("d1.ch1.sv", 100), rig.send("d2.ch1.sv", 100), rig.send("d1.ch2.run_state", "stop")
        )
        await asyncio.sleep(20)
        assert min(gaps([0, *(sent.time for sent in rig.wire.sent)])) >= 0.25


@virtual
async def test_eight_units_refresh_near_the_limit_while_settings_are_kept_up():
    async with Rig(*EIGHT) as rig:
        rig.units["d5"].set("ch1.integral_time", 77)
        times = [gap for unit in (await refresh_times(rig, range(1, 9), 600)).values() for gap in unit]
        assert mean(times) <= 2.10
        assert max(times) <= 2.55
        assert rig.value("d5.ch1.integral_time") == 77


@pytest.mark.parametrize(("model", "seconds"), [("gta2", 8.3), ("gtgx", 14.5), ("tep", 11.7), ("transformer4", 11.7)])
@virtual
async def test_every_pv_comes_soon_after_the_start_and_before_other_settings(model, seconds):
    async with Rig(*[model] * 8) as rig:
        last_pv = max(time for time, name, reading in rig.shown if name.endswith(".pv"))
        assert last_pv < seconds
        assert not [name for time, name, r in rig.shown if "alarm_mode" in name and r.current and time <= last_pv]


@virtual
async def test_silent_units_do_not_slow_the_others():
    async with Rig(*EIGHT) as rig:
        rig.units["d3"].silent = rig.units["d7"].silent = True
        await asyncio.sleep(40)
        times = await refresh_times(rig, (1, 2, 4, 5, 6, 8))
        assert mean(gap for unit in times.values() for gap in unit) <= 1.77


@pytest.mark.parametrize("model", ["gta2", "gtgx"])
@virtual
async def test_a_unit_that_returns_just_after_a_probe_is_back_within_15_s(model):
    async with Rig(*[model] * 8) as rig:
        rig.units["d3"].silent = rig.units["d7"].silent = True
        await asyncio.sleep(60)
        while rig.wire.sent[-1].unit != 3:
            await asyncio.sleep(0.05)
        rig.units["d3"].silent = False
        await rig.status("d3", "online", within=15)


@virtual
async def test_a_line_of_mostly_dead_units_still_serves_the_living():
    async with Rig(*["gta2"] * 30) as rig:
        for number in range(3, 31):
            rig.units[f"d{number}"].silent = True
        await asyncio.sleep(90)
        assert mean((await refresh_times(rig, [1]))[1]) < 0.75


@virtual
async def test_commands_take_the_next_slots_of_a_full_line():
    pick = random.Random(1)
    async with Rig(*EIGHT) as rig:
        for number in range(1, 9):
            await asyncio.sleep(pick.uniform(3, 5))
            asked = now()
            assert (await rig.send(f"d{number}.ch1.run_state", "stop")).status == "confirmed"
            assert rig.writes()[-1].time - asked <= 0.26
            await asyncio.sleep(pick.uniform(3, 5))
            asked = now()
            assert (await rig.send(f"d{number}.ch1.sv", 150)).status == "confirmed"
            assert rig.writes()[-1].time - asked <= 0.51
            assert now() - asked <= 0.85


@virtual
async def test_stopping_every_loop_takes_one_slot_per_controller():
    async with Rig(*EIGHT) as rig:
        asked = now()
        stops = [rig.send(f"d{n}.ch{c}.run_state", "stop") for c in (2, 4, 1, 3) for n in range(1, 9)]
        assert {result.status for result in await asyncio.gather(*stops)} == {"confirmed"}
        assert len(rig.writes()) == 8
        assert rig.writes()[-1].time - asked < 2.1


@virtual
async def test_stops_go_one_by_one_to_a_unit_that_refuses_a_joined_write():
    async with Rig("gta2") as rig:
        rig.units["d1"].max_write = 1
        results = await asyncio.gather(*(rig.send(f"d1.ch{c}.run_state", "stop") for c in range(1, 5)))
        assert {result.status for result in results} == {"confirmed"}
        assert sorted(rig.units["d1"].writes) == [(0x2010, 1), (0x2011, 1), (0x2012, 1), (0x2013, 1)]


@pytest.mark.parametrize("flood", ["one setpoint", "all setpoints", "stops", "run and stop"])
@virtual
async def test_polls_keep_a_third_of_the_slots_under_commands_without_pause(flood):
    pick = random.Random(2)
    commands = {
        "one setpoint": lambda: ("d1.ch1.sv", pick.randint(30, 900)),
        "all setpoints": lambda: (f"d{pick.randint(1, 4)}.ch{pick.randint(1, 4)}.sv", pick.randint(30, 900)),
        "stops": lambda: (f"d{pick.randint(1, 4)}.ch{pick.randint(1, 4)}.run_state", "stop"),
        "run and stop": lambda: (f"d1.ch{pick.randint(1, 4)}.run_state", pick.choice(("run", "stop"))),
    }[flood]
    async with Rig(*EIGHT) as rig:
        start, results = now(), []
        for _ in range(1200):
            results.append(rig.send(*commands()))
            await asyncio.sleep(0.05)
        slots = [sent for sent in rig.wire.sent if sent.time >= start]
        assert sum(len(rig.polls(unit, start)) for unit in range(1, 9)) >= len(slots) / 3
        assert max(max(gaps([start, *rig.polls(unit, start), now()])) for unit in range(1, 9)) < 8
        assert sum(result.ok for result in await asyncio.gather(*results)) > 25


@virtual
async def test_device_scope_fills_the_wire_and_keeps_each_unit_250_ms_apart():
    async with Rig(*["gta2"] * 30, cycle_scope="device") as rig:
        times = await refresh_times(rig, range(1, 31), 40)
        assert mean(gap for unit in times.values() for gap in unit) <= 2.37 / 0.9
        await rig.send("d1.ch1.sv", 150)
        for unit in range(1, 31):
            assert min(gaps([sent.time for sent in rig.wire.sent if sent.unit == unit])) >= 0.25
        polls = [pair for pair in zip(rig.wire.sent, rig.wire.sent[1:], strict=False) if pair[0].word == 20]
        shortest = min(later.time - poll.time for poll, later in polls)
        assert shortest >= (8 + 45 + 3.5) * rig.wire.character_time + REPLY_DELAY - 1e-9


@virtual
async def test_device_scope_starts_thirty_units_without_an_idle_wire():
    async with Rig(*["gta2"] * 30, cycle_scope="device") as rig:
        all_read = max(time for time, _, _ in rig.shown)
        assert max(time for time, name, _ in rig.shown if name.endswith(".pv")) < 11.1
        assert all_read < 23.5
        longest_read = (8 + 79 + 3.5) * rig.wire.character_time + REPLY_DELAY
        assert sum(max(0, gap - longest_read) for gap in gaps([sent.time for sent in rig.wire.sent])) < 0.5
        await asyncio.sleep(5)
        assert max(gap for unit in range(1, 31) for gap in gaps(rig.polls(unit))) < 13


@virtual
async def test_device_scope_leaves_no_unit_to_start_alone():
    async with Rig(*["gta2"] * 5, cycle_scope="device") as rig:
        assert max(time for time, name, _ in rig.shown if name.endswith(".pv")) < 2.25


@pytest.mark.parametrize(("port", "units"), [("socket://rig:1", 30), ("/dev/rig", 1)])
@virtual
async def test_device_scope_listens_for_a_rival_reply_behind_a_converter_or_on_an_idle_wire(port, units):
    rig = Rig(*["gta2"] * units, cycle_scope="device", port=port, settle=False)
    VirtualConverter(rig.wire)
    foreign = with_crc(bytes((1, 3, 74)) + bytes(range(74)))
    rig.meddle_once(lambda sent: sent.address == 0x2100, lambda sent: [(0, foreign), (0.1, rig.wire.answer(sent))])
    async with rig:
        frames = []
        rig.line.port.taps.append(frames.append)
        await asyncio.sleep(3)
        assert "may be meant for a second master" in next(frame.text for frame in frames if frame.kind == "miss")


LINES = {
    "mixed models": (["gta2", "gtgx", "tep", "transformer3", "transformer4"], {}, {}),
    "one unit": (["gta2"], {}, {}),
    "a critical unit": (EIGHT, {"d1": 0.6}, {}),
    "a leisurely line": (["gta2", "tep", "transformer3"], {"d1": 5, "d2": 2, "d3": 3}, {}),
    "too many wishes": (["gta2"] * 4, {"d1": 0.3, "d2": 0.6, "d3": 0.6, "d4": 1.2}, {}),
    "a greedy unit": (["gta2"] * 4, {"d1": 0.25}, {}),
    "device scope, few": (["gta2", "transformer3"], {}, {"cycle_scope": "device"}),
    "device scope, many": (["gta2", "gtgx", "tep"] * 4, {"d1": 0.5}, {"cycle_scope": "device"}),
    "slow baud": (["gtgx"] * 6, {}, {"cycle_scope": "device", "baud": 4800}),
}


@pytest.mark.parametrize("line", LINES)
@virtual
async def test_the_forecast_is_within_5_percent(line):
    models, intervals, bus = LINES[line]
    async with Rig(*models, devices={key: {"interval": value} for key, value in intervals.items()}, **bus) as rig:
        start = now()
        await asyncio.sleep(90)
        for key, expected in forecast(rig.config).refresh.items():
            reads = [s for s in rig.wire.sent if s.time >= start and f"d{s.unit}" == key and s.function == 3]
            measured = mean(gaps([sent.time for sent in reads if sent.address in (0, 0x2000)]))
            assert measured == pytest.approx(expected, rel=0.05), key


@virtual
async def test_an_interval_is_honoured_when_the_line_allows_it():
    async with Rig(*EIGHT, devices={"d1": {"interval": 0.75}, "d2": {"interval": 10.0}}) as rig:
        times = await refresh_times(rig, (1, 2))
        assert mean(times[1]) == pytest.approx(0.75, rel=0.01)
        assert max(times[1]) < 1.3
        assert mean(times[2]) == pytest.approx(10, rel=0.01)
        assert not [record for record in rig.log if record["log_level"] == "warning"]


@virtual
async def test_too_many_wishes_slow_all_in_proportion_and_are_logged_once():
    wishes = {"d1": {"interval": 0.3}, "d2": {"interval": 0.6}, "d3": {"interval": 0.9}}
    async with Rig("gta2", "gta2", "gta2", devices=wishes) as rig:
        times = await refresh_times(rig, (1, 2, 3))
        assert mean(times[2]) / mean(times[1]) == pytest.approx(2, rel=0.05)
        assert mean(times[3]) / mean(times[1]) == pytest.approx(3, rel=0.05)
        assert len([record for record in rig.log if "slower than wished" in record["event"]]) == 1


@pytest.mark.parametrize("interval", [None, 4.0])
@virtual
async def test_a_read_back_doubles_as_the_poll(interval):
    async with Rig(*EIGHT, devices={"d1": {"interval": interval}}) as rig:
        await asyncio.sleep(0.7)
        await rig.send("d1.ch1.sv", 150)
        await asyncio.sleep(6)
        assert gaps(rig.polls(1, rig.writes()[-1].time))[0] >= (interval or 2)


@virtual
async def test_a_step_of_the_wall_clock_does_not_disturb_the_schedule(monkeypatch):
    async with Rig("gta2", "gta2") as rig:
        start = now()
        for step in (-86400 * 365, 86400 * 365):
            monkeypatch.setattr(time, "time", lambda step=step: 1.8e9 + step)
            assert (await rig.send("d1.ch1.sv", 100 + (step > 0))).status == "confirmed"
            await asyncio.sleep(5)
        slots = gaps([sent.time for sent in rig.wire.sent if sent.time >= start])
        assert 0.25 <= min(slots) <= max(slots) < 0.26


@virtual
async def test_fast_heating_and_a_moving_output_cost_no_slots():
    async with Rig("gta2") as rig:
        since = len(rig.wire.sent)
        for pv, mv in ((77, 1), (170, 256), (338, 1000), (640, 259)):
            rig.units["d1"].set("ch1.pv", pv)
            rig.units["d1"].set("ch1.mv", mv)
            await asyncio.sleep(0.6)
        assert {sent.address for sent in rig.wire.sent[since:]} == {0x2000}
