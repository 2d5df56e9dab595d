"""The `opcua` section."""

from typing import Literal

from bridge.config.fields import Section


class OpcUaConfig(Section):
    endpoint: str = "opc.tcp://127.0.0.1:4840"
    anonymous: Literal["none", "read", "operate", "configure"] = "read"
