"""One run of a TEP's curve, from `run` to `stop`."""

from math import ceil
from typing import NamedTuple

from bridge.devices.program import CURVE_ENDS, SEGMENT_COUNT, SOAK_WORDS
from bridge.simulator.channel import Channel
from bridge.simulator.sensor import Sensor


class Row(NamedTuple):
    number: int
    target: int
    ramp: float  # seconds
    soak: float  # seconds; 0 where there is a word
    word: str | None


class ProgramRun:
    """Works on a copy of the curve, because an edit takes effect only after stop, then run."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._rows = _chosen_curve(channel)
        self._enter(0, channel["pv"])
        if channel.state("power_on_mode") == "pv_start":
            self._skip_to(channel["pv"])

    def step(self, seconds: float, sensor: Sensor) -> None:
        channel = self._channel
        # Bounded, since a repeating curve may take no time at all.
        for _ in range(SEGMENT_COUNT + 1):
            if channel.state("run_state") != "run":
                break
            row = self._rows[self._index]
            ramped = min(seconds, self._ramp_left)
            self._ramp_left -= ramped
            seconds -= ramped
            if not sensor.faulty and abs(round(sensor.pv) - row.target) <= channel["soak_band"]:
                soaked = min(seconds, self._soak_left)
                self._soak_left -= soaked
                seconds -= soaked
            if self._ramp_left > 0 or self._soak_left > 0:
                break
            self._end_segment(row)
        self._show()

    def _enter(self, index: int, origin: float) -> None:
        self._index, self._origin, self._has_held = index, origin, False
        self._ramp_left, self._soak_left = self._rows[index].ramp, self._rows[index].soak

    def _end_segment(self, row: Row) -> None:
        if row.word == "hold" and not self._has_held:
            self._has_held = True
            self._channel.set_state("run_state", "hold")
        elif row.word == "repeat":
            self._enter(0, row.target)
        elif row is self._rows[-1]:
            self._channel.set_state("run_state", "stop")
        else:
            self._enter(self._index + 1, row.target)

    def _skip_to(self, pv: int) -> None:
        """Starts where a ramp first passes through PV. The curve is drawn from 0."""
        origin = 0
        for index, row in enumerate(self._rows):
            if origin != row.target and min(origin, row.target) <= pv <= max(origin, row.target):
                self._enter(index, origin)
                self._ramp_left *= (row.target - pv) / (row.target - origin)
                return
            origin = row.target

    def _show(self) -> None:
        channel, row = self._channel, self._rows[self._index]
        channel["sv"] = row.target + (self._origin - row.target) * (self._ramp_left / row.ramp if row.ramp else 0)
        channel["segment"] = row.number
        channel["ramp_remaining"] = ceil(round(self._ramp_left / 60, 6))
        channel["soak_remaining"] = ceil(round(self._soak_left / 60, 6))


def _chosen_curve(channel: Channel) -> list[Row]:
    """The curve that `pattern` names, or the last one when there are fewer."""
    digits = [channel.registers[register] for register in channel.points["program"].registers]
    curves: list[list[Row]] = [[]]
    for index in range(SEGMENT_COUNT):
        target, ramp, soak = digits[3 * index : 3 * index + 3]
        row = Row(index + 1, target, 60 * max(0, ramp), 60 * max(0, soak), SOAK_WORDS.get(soak))
        curves[-1].append(row)
        if row.word in CURVE_ENDS and row.number < SEGMENT_COUNT:
            curves.append([])
    return curves[min(len(curves), max(1, channel["pattern"])) - 1]
