"""The status page, `/healthz` and `/metrics`."""

from bridge.web.adapter import WebAdapter

__all__ = ["WebAdapter"]
