"""The plant: what adapters see, and their only way to change anything."""

from bridge.plant.commands import Command, Outcome, Result, json_value
from bridge.plant.device import Device, DeviceStatus, Reading
from bridge.plant.line_state import LineState
from bridge.plant.memory import Memory
from bridge.plant.notices import (
    DeviceAdded,
    DeviceRemoved,
    Event,
    Notice,
    StatusChanged,
    Transaction,
    Update,
    iso_time,
)
from bridge.plant.order import Order
from bridge.plant.plant import Plant

__all__ = [
    "Command",
    "Device",
    "DeviceAdded",
    "DeviceRemoved",
    "DeviceStatus",
    "Event",
    "LineState",
    "Memory",
    "Notice",
    "Order",
    "Outcome",
    "Plant",
    "Reading",
    "Result",
    "StatusChanged",
    "Transaction",
    "Update",
    "iso_time",
    "json_value",
]
