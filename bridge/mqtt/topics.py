"""The names of a gateway's topics."""

from bridge.config import Config, MqttConfig
from bridge.devices import PROFILES, Point

_POINTS = [point for profile in PROFILES.values() for point in profile.points]
CHANNELS = frozenset(point.channel for point in _POINTS if point.channel)
DEVICE_LEAVES = frozenset({"status", "state", *(point.name for point in _POINTS if not point.channel)})
CHANNEL_LEAVES = frozenset({"state", *(point.name for point in _POINTS if point.channel)})

_ROOT = "thermobridge"
_RESERVED_LEAVES = DEVICE_LEAVES | CHANNEL_LEAVES | {"set", "events"}
_LONGEST_RESPONSE_TOPIC = 200


class Topics:
    def __init__(self, config: Config, mqtt: MqttConfig) -> None:
        self.gateway = config.gateway
        self.base = mqtt.base_topic or f"{_ROOT}/{config.gateway}"
        self.status = f"{self.base}/status"
        self.events = f"{self.base}/events"
        self.commands = (f"{self.base}/+/+/set", f"{self.base}/+/+/+/set")
        self.birth = f"{mqtt.discovery_prefix}/status"
        self.any_discovery = f"{mqtt.discovery_prefix}/device/+/config"
        self._discovery_prefix = mqtt.discovery_prefix
        # The length keeps gateway `a_b` with device `c` apart from gateway `a` with device `b_c`.
        self._own_discovery = f"{mqtt.discovery_prefix}/device/{_ROOT}_{len(config.gateway)}_{config.gateway}_"

    def of(self, device: str, channel: str | None, leaf: str) -> str:
        return f"{self.base}/{device}/{channel}/{leaf}" if channel else f"{self.base}/{device}/{leaf}"

    def point(self, device: str, point: Point) -> str:
        return self.of(device, point.channel, point.name)

    def levels(self, topic: str) -> list[str]:
        """Those below the base topic; none for a topic elsewhere."""
        return topic[len(self.base) + 1 :].split("/") if topic.startswith(f"{self.base}/") else []

    def discovery(self, device: str) -> str:
        return f"{self._own_discovery}{device}/config"

    def discovered_device(self, topic: str) -> str | None:
        """The device of one of this gateway's discovery topics."""
        is_own = topic.startswith(self._own_discovery) and topic.endswith("/config")
        return topic[len(self._own_discovery) : -len("/config")] if is_own else None

    def why_not_respond_on(self, topic: str) -> str | None:
        """The bridge may write where its callers may not, so it answers nowhere that it or its like would listen."""
        if not 0 < len(topic) <= _LONGEST_RESPONSE_TOPIC or topic[0] == "$" or "+" in topic or "#" in topic:
            return f"it must be 1 to {_LONGEST_RESPONSE_TOPIC} characters, without + or # or a leading $"
        for root in (self.base, self._discovery_prefix):
            if f"{topic}/".startswith(f"{root}/"):
                return f"it lies under {root}"
        leaf = topic.rpartition("/")[2]
        if leaf in _RESERVED_LEAVES or (leaf == "result" and topic.startswith(f"{_ROOT}/")):
            return f"it ends in {leaf}, as a gateway's own topics do"
        return None
