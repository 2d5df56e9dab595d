"""The plant on an MQTT broker."""

from bridge.mqtt.adapter import MqttAdapter

__all__ = ["MqttAdapter"]
