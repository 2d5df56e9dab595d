"""What the page shows of one device."""

from datetime import datetime
from functools import cache
from typing import Any

from bridge.devices import Alarm, Point, Profile, Quality
from bridge.plant import Device, DeviceStatus
from bridge.web.curve_view import curve_view

_LEAST_ALARM_SEVERITY = 200  # below it lies normal operation, such as a fan that runs
_LOOP_VALUES = ("pv", "sv", "mv", "output", "run_state", "mode")


def device_view(device: Device) -> dict[str, Any]:
    relays = [point for point, _ in _alarm_points(device.profile) if point.channel is None]
    return {
        "key": device.key,
        "label": device.label,
        "model": device.profile.model,
        "title": device.profile.title,
        "line": device.line,
        "address": device.config.address,
        "status": device.status,
        "problem": device.problem,
        "silent_since": _milliseconds(device.read_at) if device.status is DeviceStatus.OFFLINE else None,
        "loops": [loop for channel in device.channels if (loop := _loop(device, channel))],
        "alarms": [_alarm(device, point, alarm) for point, alarm in active_alarms(device)],
        "relays": {point.name: device.reading(point).current for point in relays},
    }


def active_alarms(device: Device) -> list[tuple[Point, Alarm]]:
    """A device that falls silent has not thereby cleared its alarms."""
    return [
        (point, alarm)
        for point, alarm in _alarm_points(device.profile)
        if device.reading(point).value and alarm.severity >= _LEAST_ALARM_SEVERITY
    ]


@cache
def _alarm_points(profile: Profile) -> list[tuple[Point, Alarm]]:
    return [(point, point.alarm) for point in profile.points if point.alarm]


def _loop(device: Device, channel: str) -> dict[str, Any] | None:
    pv = device.point(channel, "pv")
    if pv is None or device.reading(pv).quality is Quality.UNUSED:
        return None
    traits = device.traits(pv)
    points = {name: point for name in _LOOP_VALUES if (point := device.point(channel, name))}
    return {
        "channel": channel,
        "label": device.channel_label(channel),
        "quality": device.reading(pv).quality,
        "unit": traits.unit,
        "decimals": traits.decimals,
        **{name: device.reading(point).current for name, point in points.items()},
        **({"curve": curve_view(device, channel)} if device.point(channel, "program") else {}),
    }


def _alarm(device: Device, point: Point, alarm: Alarm) -> dict[str, Any]:
    reading = device.reading(point)
    is_current = reading.quality is Quality.GOOD
    return {
        "point": point.name,
        "channel": point.channel,
        "message": alarm.message,
        "severity": alarm.severity,
        "since": _milliseconds(reading.time) if is_current else None,
    }


def _milliseconds(time: datetime | None) -> int | None:
    return round(time.timestamp() * 1000) if time else None
