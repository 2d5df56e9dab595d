"""Finds what the broker still retains of devices, channels and points that this gateway no longer has."""

import asyncio
import itertools

from bridge.mqtt.connection import Connection
from bridge.mqtt.topics import CHANNEL_LEAVES, CHANNELS, DEVICE_LEAVES, Topics

_MOST_FILTERS = 8  # in one SUBSCRIBE, as hosted brokers demand
_DEVICES_PER_FILTER = 200  # keeps one answer below the 1000 messages that Mosquitto queues for a client
_LINGER_TIME = 5.0  # some brokers send retained messages well after their SUBACK


class Sweep:
    """Asks by name rather than for `base/#`, which would overlap the commands and bring each of them twice."""

    def __init__(self, topics: Topics) -> None:
        self._topics = topics
        self._subscribed: list[list[str]] = []
        self._nested_gateways: set[str] = set()

    async def ask(self, connection: Connection, devices: int, with_discovery: bool) -> None:
        topics = self._topics
        filters = [
            topics.status,
            topics.of("+", "+", "status"),
            *([topics.any_discovery] if with_discovery else []),
            *(topics.of("+", None, leaf) for leaf in sorted(DEVICE_LEAVES)),
            *(topics.of("+", "+", leaf) for leaf in sorted(CHANNEL_LEAVES)),
        ]
        count = max(1, min(_MOST_FILTERS, _DEVICES_PER_FILTER // max(1, devices)))
        remaining = iter(filters)
        while batch := list(itertools.islice(remaining, count)):
            await connection.subscribe(batch, qos=0)
            self._subscribed.append(batch)
        # Retained messages follow their SUBACK, so it takes one more round trip to have seen the last of them.
        await connection.subscribe([topics.of("+", "+", "status")], qos=0)

    async def finish(self, connection: Connection) -> None:
        await asyncio.sleep(_LINGER_TIME)
        for batch in self._subscribed:
            connection.unsubscribe(batch)

    def is_ours(self, topic: str) -> bool:
        """Whether this gateway could have published it, and not one whose base topic lies inside ours."""
        match self._topics.levels(topic):
            case [inner, _, "status"]:
                self._nested_gateways.add(inner)
            case [device, leaf]:
                return leaf in DEVICE_LEAVES and device not in self._nested_gateways
            case [device, channel, leaf]:
                return channel in CHANNELS and leaf in CHANNEL_LEAVES and device not in self._nested_gateways
        return False
