"""A plant without a line, whose readings a test sets by hand."""

from bridge.config import DeviceConfig
from bridge.devices import Quality, Traits
from bridge.devices.decoder import Decoded
from bridge.plant import Device, LineState


def add_device(plant, key, model="gta2", line="line1", address=1, **settings):
    plant.lines.setdefault(line, LineState(line, f"/dev/tty-{line}", connected=True))
    device = Device(key, line, DeviceConfig(model=model, address=address, **settings))
    plant.add(device, lambda order: None)
    return device


def show(plant, device, values, unit="°C"):
    """`values` holds a value or a Quality for each path."""
    points = {device.points[path]: value for path, value in values.items()}
    readings = {p: Decoded(None, v) if isinstance(v, Quality) else Decoded(v, Quality.GOOD) for p, v in points.items()}
    plant.update(device, readings, {p: Traits(unit, 1) for p in points if p.is_scaled})
    plant.set_online(device)
