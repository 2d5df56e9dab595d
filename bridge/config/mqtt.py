"""The `mqtt` section."""

from bridge.config.fields import Section


class MqttConfig(Section):
    url: str = "mqtt://localhost:1883"
    base_topic: str | None = None
    home_assistant: bool = True
