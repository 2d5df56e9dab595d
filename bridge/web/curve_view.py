"""A ramp/soak program's curve, and how far the controller has come on it."""

from collections.abc import Mapping
from typing import Any

from bridge.devices import Program, Value, curves
from bridge.plant import Device

_SOURCES = ("program", "pattern", "segment", "mode", "run_state", "ramp_remaining", "soak_remaining")


def curve_view(device: Device, channel: str) -> dict[str, Any] | None:
    """The curve that runs, else the one that would. None while that is unknown."""
    values = {name: device.reading(point).current for name in _SOURCES if (point := device.point(channel, name))}
    program = values.get("program")
    if not isinstance(program, Program):
        return None
    is_running = values.get("mode") == "program" and values.get("run_state") in ("run", "hold")
    numbered = dict(enumerate(curves(program), 1))
    running = next((n for n, curve in numbered.items() if is_running and values.get("segment") in curve), None)
    pattern = running or values.get("pattern")
    if not isinstance(pattern, int) or pattern not in numbered:
        return None
    segments: list[dict[str, Any]] = []
    minute, position = 0, None
    for number in numbered[pattern]:
        segment = program.segments[number - 1]
        soak = segment.soak if isinstance(segment.soak, int) else 0
        segments.append(
            {
                "number": number,
                "target": segment.target,
                "start": minute,
                "reached": minute + segment.ramp,
                "end": minute + segment.ramp + soak,
                "then": None if isinstance(segment.soak, int) else segment.soak,
            }
        )
        if running and number == values["segment"]:
            position = _position(segments[-1], values)
        minute += segment.ramp + soak
    return {"pattern": pattern, "segments": segments, "position": position}


def _position(segment: Mapping[str, Any], values: Mapping[str, Value | None]) -> dict[str, Any] | None:
    ramp_left, soak_left = values.get("ramp_remaining"), values.get("soak_remaining")
    if not isinstance(ramp_left, int) or not isinstance(soak_left, int):
        return None
    if ramp_left > 0:
        phase, left, minute = "ramp", ramp_left, max(segment["start"], segment["reached"] - ramp_left)
    else:
        phase, left, minute = "soak", max(0, soak_left), max(segment["reached"], segment["end"] - max(0, soak_left))
    return {"segment": segment["number"], "phase": phase, "left": left, "minute": minute}
