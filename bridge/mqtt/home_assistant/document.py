"""One device as Home Assistant's device discovery wants it."""

from collections.abc import Iterator
from typing import Any

from bridge import __version__
from bridge.devices import Point, Quality
from bridge.mqtt.home_assistant.entities import TEMPERATURE_UNITS, Entity, point_entities
from bridge.mqtt.home_assistant.loop import run_state_entities, thermostat
from bridge.mqtt.payloads import OFFLINE, ONLINE
from bridge.mqtt.topics import Topics
from bridge.plant import Device


def discovery_document(device: Device, topics: Topics) -> dict[str, Any]:
    # Keys hold no dot, so no two gateways, devices or points can give the same id.
    identity = f"thermobridge.{topics.gateway}.{device.key}"
    about = {"identifiers": [identity], "name": device.label, "model": device.profile.title}
    if (firmware := device.point(None, "firmware")) and (version := device.reading(firmware).value) is not None:
        about["sw_version"] = str(version)
    components = {}
    for point in device.points.values():
        for entity in _entities(device, point, topics):
            path = f"{point.channel}.{entity.key}" if point.channel else entity.key
            components[f"{entity.platform}-{path.replace('.', '-')}"] = {
                "platform": entity.platform,
                "unique_id": f"{identity}.{path}",
                "name": _name(device, point.channel, entity.name),
                **entity.options,
            }
    return {
        "device": about,
        "origin": {"name": "Thermobridge", "sw_version": __version__},
        "availability": [
            {"topic": topic, "payload_available": ONLINE, "payload_not_available": OFFLINE}
            for topic in (topics.status, topics.of(device.key, None, "status"))
        ],
        "availability_mode": "all",
        "components": components,
    }


def _entities(device: Device, point: Point, topics: Topics) -> Iterator[Entity]:
    pv = device.point(point.channel, "pv")
    if pv and device.reading(pv).quality is Quality.UNUSED:
        return
    has_thermostat = pv is not None and device.traits(pv).unit in TEMPERATURE_UNITS
    if point.name == "sv" and has_thermostat:
        yield from thermostat(device, point, topics)
    elif point.name == "run_state":
        yield from run_state_entities(device, point, topics, has_thermostat)
    else:
        yield from point_entities(device, point, topics)


def _name(device: Device, channel: str | None, name: str) -> str | None:
    """Home Assistant puts the device's name in front, and None leaves it at that."""
    label = device.channel_config(channel).label if channel else None
    if channel and not label and len(device.profile.channels) > 1:
        label = channel.capitalize()
    if label:
        return f"{label} {name}".strip()
    return name[:1].upper() + name[1:] or None
