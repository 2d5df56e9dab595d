"""The `web` section."""

from bridge.config.fields import Section


class WebConfig(Section):
    listen: str = "127.0.0.1:8080"
