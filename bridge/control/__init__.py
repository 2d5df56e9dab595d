"""One-off access to a gateway's lines: in process, or from another process by the daemon's local socket."""

from bridge.control.client import ControlClient, Unreachable
from bridge.control.controls import Controls, PlantControls
from bridge.control.messages import DeviceRef, LineInfo, PointState, Snapshot, device_ref
from bridge.control.server import ControlServer
from bridge.control.sockets import socket_path, sockets_in

__all__ = [
    "ControlClient",
    "ControlServer",
    "Controls",
    "DeviceRef",
    "LineInfo",
    "PlantControls",
    "PointState",
    "Snapshot",
    "Unreachable",
    "device_ref",
    "socket_path",
    "sockets_in",
]
