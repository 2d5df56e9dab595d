"""The whole configuration."""

import os
from pathlib import Path

from pydantic import Field

from bridge.config.buses import BusConfig
from bridge.config.fields import FilePath, Key, Section
from bridge.config.history import HistoryConfig
from bridge.config.mqtt import MqttConfig
from bridge.config.opcua import OpcUaConfig
from bridge.config.web import WebConfig


def _default_state_dir() -> Path:
    if from_systemd := os.environ.get("STATE_DIRECTORY"):
        return Path(from_systemd.split(":")[0])
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "thermobridge"


class Config(Section):
    gateway: Key
    state_dir: FilePath = Field(default_factory=_default_state_dir)
    buses: dict[Key, BusConfig]
    mqtt: MqttConfig | None = None
    opcua: OpcUaConfig | None = None
    web: WebConfig | None = None
    history: HistoryConfig = HistoryConfig()
