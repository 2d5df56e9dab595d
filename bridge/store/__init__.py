"""What survives a restart: the plant's memory and the outbox of events."""

from bridge.store.outbox import Outbox
from bridge.store.state_store import StateStore

__all__ = ["Outbox", "StateStore"]
