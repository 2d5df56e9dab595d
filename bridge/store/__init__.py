"""What survives a restart: the plant's memory and the outbox of events."""

from bridge.store.claim import claim_state_dir
from bridge.store.outbox import Outbox
from bridge.store.state_store import StateStore

__all__ = ["Outbox", "StateStore", "claim_state_dir"]
