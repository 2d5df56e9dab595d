"""PV, SV, MV and alarm flags over time, in SQLite."""

from bridge.history.history import History
from bridge.history.sample import Sample

__all__ = ["History", "Sample"]
