"""Wiring and lifetime."""

from bridge.daemon.gateway import serve, serve_until_signalled

__all__ = ["serve", "serve_until_signalled"]
