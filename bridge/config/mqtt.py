"""The `mqtt` section."""

from typing import Self
from urllib.parse import urlsplit

from pydantic import field_validator, model_validator

from bridge.config.fields import Duration, FilePath, Secret, Section

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_LONGEST_NAME = 200


class MqttConfig(Section):
    """The broker to publish to and take commands from."""

    url: str = "mqtt://localhost:1883"
    """The broker: mqtt://host:1883, or mqtts://host:8883 for TLS."""
    username: str | None = None
    """The name to log in with."""
    password: Secret | None = None
    """The password that goes with `username`."""
    ca_file: FilePath | None = None
    """The PEM certificate of the authority that signed the broker's. Default: those the system trusts."""
    cert_file: FilePath | None = None
    """This gateway's PEM certificate, for a broker that asks for one."""
    key_file: FilePath | None = None
    """The private key of `cert_file`, unless that file holds it too."""
    key_password: Secret | None = None
    """The passphrase of the private key, if it has one."""
    client_id: str | None = None
    """Must be unique on the broker. Default: thermobridge-<gateway>."""
    keepalive: Duration = 20.0
    """After this much silence the bridge reconnects; after half as much again the broker sends its last will."""
    base_topic: str | None = None
    """What every topic starts with. Default: thermobridge/<gateway>."""
    home_assistant: bool = True
    """Whether to announce the controllers to Home Assistant."""
    discovery_prefix: str = "homeassistant"
    """Home Assistant's discovery prefix, if you changed it there."""

    @property
    def uses_tls(self) -> bool:
        return urlsplit(self.url).scheme == "mqtts"

    @property
    def host(self) -> str:
        return urlsplit(self.url).hostname or ""

    @property
    def port(self) -> int:
        parts = urlsplit(self.url)
        return parts.port or _PORTS[parts.scheme]

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        url = url.strip()
        if "@" in url:
            raise ValueError("the URL must not hold credentials; use username and password_file")
        try:
            parts = urlsplit(url)
            host, port = (parts.hostname or "").encode("idna"), parts.port
        except ValueError:
            raise ValueError("the host or the port is not valid; write it like mqtt://localhost:1883") from None
        if parts.scheme not in _PORTS:
            raise ValueError("the URL must start with mqtt://, or with mqtts:// for TLS, as in mqtt://localhost:1883")
        if not host or b" " in host or port == 0:
            raise ValueError("the host or the port is not valid; write it like mqtt://localhost:1883")
        if parts.path.strip("/") or parts.query or parts.fragment:
            raise ValueError("the URL ends after the port; a topic belongs in base_topic")
        return url

    @field_validator("base_topic", "discovery_prefix")
    @classmethod
    def _check_topic(cls, topic: str | None) -> str | None:
        if topic is None:
            return None
        topic = topic.strip().rstrip("/")
        if "+" in topic or "#" in topic or topic.startswith("$"):
            raise ValueError("a topic cannot hold + or # or start with $; write it like factory/hall1")
        return _checked_name(topic)

    @field_validator("client_id", "username")
    @classmethod
    def _check_name(cls, name: str | None) -> str | None:
        return None if name is None else _checked_name(name)

    @field_validator("keepalive")
    @classmethod
    def _check_keepalive(cls, seconds: float) -> float:
        if not 2 <= seconds <= 3600:
            raise ValueError("keepalive must be from 2s to 1h")
        return seconds

    @model_validator(mode="after")
    def _check_credentials(self) -> Self:
        if self.password is not None and self.username is None:
            raise ValueError("a password needs a username; add one")
        if (self.key_file or self.key_password) and not self.cert_file:
            raise ValueError("a private key needs its certificate; add cert_file")
        if (self.ca_file or self.cert_file) and not self.uses_tls:
            raise ValueError("certificates are given, but mqtt:// does not encrypt; start the url with mqtts://")
        return self


def _checked_name(name: str) -> str:
    if not 0 < len(name) <= _LONGEST_NAME or not name.isprintable():
        raise ValueError(f"it must be 1 to {_LONGEST_NAME} printable characters")
    return name
