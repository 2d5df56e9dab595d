"""What must hold for every family, present or future."""

import re

import pytest

from bridge.devices import PROFILES, STATE_NUMBERS, Access, Decoder, Kind, Role
from bridge.devices.decoder import sources
from bridge.devices.profiles import candidates, next_probe

each_profile = pytest.mark.parametrize("profile", PROFILES.values(), ids=PROFILES)


@each_profile
def test_blocks_and_points_cover_the_same_registers_once(profile):
    assert {register for point in profile.points for register in point.registers} == set(profile.block_of)
    assert sum(block.count for block in profile.blocks) == len(profile.block_of)
    assert len(profile.by_path) == len(profile.points)


@each_profile
def test_every_point_is_described_and_every_write_is_bounded(profile):
    for point in profile.points:
        assert re.fullmatch(r"[a-z][a-z0-9_]*", point.name)
        assert point.name not in ("state", "status", "set", "result")
        assert point.description
        assert sources(profile, point) <= set(profile.block_of)
        assert not point.live or profile.block_of[point.register].role is Role.LIVE
        if point.kind is Kind.STATE:
            assert set(point.states.values()) <= set(STATE_NUMBERS[point.name])
        elif point.access and point.kind is not Kind.FLAG:
            assert None not in (point.low, point.high), point
        for rule in point.rules:
            assert set(rule.needs.states) <= set(profile.sibling(point, rule.needs.name).states.values())


def test_operate_allows_these_points_and_no_others():
    names = {p.name for profile in PROFILES.values() for p in profile.points if p.access is Access.OPERATE}
    aux_and_alarms = {"alarm_value", "alarm2_value", "aux1_output", "aux2_output"}
    assert names == {"sv", "run_state", "mode", "mv", "pattern", "program", *aux_and_alarms}


@each_profile
def test_probes_single_out_the_family(profile):
    answers = {}
    while (register := next_probe(answers)) is not None:
        answers[register] = register in profile.block_of
    assert {found.model.rstrip("34") for found in candidates(answers)} == {profile.model.rstrip("34")}


@each_profile
def test_no_other_family_answers_all_the_reads_that_meet_a_unit(profile):
    meeting = {r for block in profile.blocks if block.role is not Role.SETTINGS for r in block.registers}
    fitting = [other for other in PROFILES.values() if meeting <= set(other.block_of)]
    assert all(other.signature == profile.signature for other in fitting)


@pytest.mark.parametrize(
    ("registers", "quality"),
    [({0x2010: 99}, "fault"), ({0x2013: 4}, "fault"), ({0x2014: 0}, "fault"), ({0x2001: 0x40}, "over_range")],
)
def test_pv_has_no_value_under_an_unlisted_scale_or_a_fault(registers, quality):
    tep, sound = PROFILES["tep"], {0x2000: -5, 0x2001: 0, 0x2010: 0, 0x2013: 1, 0x2014: 25}
    assert Decoder(tep, sound).decode(tep.by_path["ch1.pv"]) == (-0.5, "good")
    assert Decoder(tep, sound | registers).decode(tep.by_path["ch1.pv"]) == (None, quality)


def test_configured_decimals_overrule_the_device():
    gtgx, registers = PROFILES["gtgx"], {0x200C: 235, 0x2100: 0, 0x210C: 0, 0x212C: 25}
    assert Decoder(gtgx, registers, {"ch1": 1}).value(gtgx.by_path["ch1.sv"]) == 23.5
