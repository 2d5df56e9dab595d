"""The entity that fits a point, by its kind and by who may write it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from bridge.devices import Kind, Point
from bridge.mqtt.topics import Topics
from bridge.plant import Device

TEMPERATURE_UNITS = {"°C": "C", "°F": "F"}
# Home Assistant shows `None` as unknown; on `null` it would keep the last value.
OR_UNKNOWN = "{{ 'None' if value in ('null', '') else value }}"

_LEAST_PROBLEM_SEVERITY = 500
_NAMES = {"sv": "setpoint", "mv": "output", "output": "output on", "output2": "cooling output on"}
_EVERYDAY_SETTINGS = ("pattern",)
_MINOR_FLAGS = ("over_range", "under_range", "stopped")


@dataclass(frozen=True, slots=True)
class Entity:
    platform: str
    key: str  # unique within its channel and platform
    name: str
    options: dict[str, Any]


def point_entities(device: Device, point: Point, topics: Topics) -> Iterator[Entity]:
    if point.kind is Kind.PROGRAM:
        return
    topic = topics.point(device.key, point)
    control = _control(device, point, topic) if device.may_write(point) else None
    if point.name == "mv":
        yield display(device, point, topic)
        if control:
            yield _tucked_away(replace(control, name="manual output"), "config")
    elif (point.live and point.name not in _MINOR_FLAGS) or point.name in _EVERYDAY_SETTINGS:
        yield control or display(device, point, topic)
    else:
        yield _tucked_away(control or display(device, point, topic), "config" if control else "diagnostic")


def display(device: Device, point: Point, topic: str) -> Entity:
    if point.kind is Kind.FLAG:
        options: dict[str, Any] = {"payload_on": "true", "payload_off": "false"}
        if point.alarm:
            options["device_class"] = "problem" if point.alarm.severity >= _LEAST_PROBLEM_SEVERITY else "running"
        return _entity("binary_sensor", point, topic, options)
    if point.kind is Kind.STATE:
        return _entity("sensor", point, topic, {"device_class": "enum", "options": _readable_states(point)})
    traits = device.traits(point)
    options = {"unit_of_measurement": traits.unit, "suggested_display_precision": traits.decimals}
    if point.name in ("pv", "mv"):
        options["state_class"] = "measurement"
    if point.live and traits.unit in ("s", "min"):
        options["device_class"] = "duration"
    # Only for the PV: Home Assistant would convert an offset or a deviation as if it were a temperature.
    if point.name == "pv" and traits.unit in TEMPERATURE_UNITS:
        return replace(_entity("sensor", point, topic, {**options, "device_class": "temperature"}), name="temperature")
    entity = _entity("sensor", point, topic, options)
    return replace(entity, name="value") if point.name == "pv" else entity


def selector(point: Point, topic: str) -> Entity:
    return _entity("select", point, topic, {"command_topic": f"{topic}/set", "options": _readable_states(point)})


def _control(device: Device, point: Point, topic: str) -> Entity | None:
    if point.kind is Kind.STATE:
        return selector(point, topic)
    options: dict[str, Any] = {"command_topic": f"{topic}/set"}
    if point.kind is Kind.FLAG:
        return _entity("switch", point, topic, {**options, "payload_on": "true", "payload_off": "false"})
    traits = device.traits(point)
    if traits.decimals is None or traits.low is None or traits.high is None or traits.low > traits.high:
        return None
    step = 10**-traits.decimals
    # Home Assistant logs an error for a value beyond the limits, which a panel can set, and keeps the last one.
    low, high, held = traits.low, traits.high, device.reading(point).value
    if not point.live and isinstance(held, int | float):
        low, high = min(low, held), max(high, held)
    options |= {"min": low, "max": high, "step": step, "mode": "box", "unit_of_measurement": traits.unit}
    if low == high:  # which older versions refuse
        options["max"] += step / 10
    options["value_template"] = f"{{{{ value if {low} <= value | float({low - 1}) <= {high} else 'None' }}}}"
    return _entity("number", point, topic, options)


def _entity(platform: str, point: Point, topic: str, options: dict[str, Any]) -> Entity:
    given = {key: value for key, value in options.items() if value is not None}
    name = _NAMES.get(point.name, point.name.replace("_", " "))
    return Entity(platform, point.name, name, {"state_topic": topic, "value_template": OR_UNKNOWN, **given})


def _tucked_away(entity: Entity, category: str) -> Entity:
    return replace(entity, options={**entity.options, "entity_category": category, "enabled_by_default": False})


def _readable_states(point: Point) -> list[str]:
    return [state for state in point.states.values() if state not in point.write_only_states]
