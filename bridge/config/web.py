"""The `web` section."""

import re

from pydantic import field_validator

from bridge.config.fields import Section

_ADDRESS = re.compile(r"(?:http://)?(?:(?P<host>[\w.-]+|\[[0-9a-f:.]+(?:%\w+)?\]):)?(?P<port>\d{1,5})/?", re.A | re.I)


class WebConfig(Section):
    """The status page, `/healthz` and `/metrics`. They are read-only and ask for no login."""

    listen: str = "127.0.0.1:8080"
    """Address and port. A port alone means loopback; `0.0.0.0:8080` opens the page to the network."""

    @field_validator("listen", mode="before")
    @classmethod
    def _is_host_and_port(cls, value: object) -> str:
        text = str(value).strip()
        if text.lower().startswith("https:"):
            raise ValueError("the page is served over plain HTTP; write host:port, and put a proxy in front for TLS")
        match = _ADDRESS.fullmatch(text)
        if not match:
            raise ValueError(
                "this is no host:port; write 127.0.0.1:8080 for this machine alone, or 0.0.0.0:8080 for the network"
            )
        if not 1 <= int(match["port"]) <= 65535:
            raise ValueError("there is no such port; give one from 1 to 65535")
        return f"{match['host'] or '127.0.0.1'}:{int(match['port'])}"

    @property
    def host(self) -> str:
        return self.listen.rpartition(":")[0].strip("[]")

    @property
    def port(self) -> int:
        return int(self.listen.rpartition(":")[2])
