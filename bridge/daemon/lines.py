"""All of a gateway's lines, kept in step with the config."""

import asyncio
from collections.abc import Mapping

from bridge.bus import Line
from bridge.config import BusConfig
from bridge.plant import Plant


class Lines:
    def __init__(self, plant: Plant, control_socket: str) -> None:
        self.by_key: dict[str, Line] = {}
        self._plant = plant
        self._control_socket = control_socket

    async def apply(self, buses: Mapping[str, BusConfig]) -> None:
        """Touches only what differs: other devices keep their values, and other lines their pace."""
        await asyncio.gather(*(line.let_stops_go() for line in self.by_key.values()))
        ended = [line for key, line in self.by_key.items() if not _same_wire(line.config, buses.get(key))]
        await asyncio.gather(*(line.stop() for line in ended))
        wanted = {key for bus in buses.values() for key in bus.devices}
        for line in self.by_key.values():
            kept = {} if line in ended else buses[line.key].devices
            for key, device in line.config.devices.items():
                if kept.get(key) != device:
                    line.remove_device(key, replaced=key in wanted)
        for line in ended:
            del self.by_key[line.key], self._plant.lines[line.key]
        for key, bus in buses.items():
            if key in self.by_key:
                self.by_key[key].add_devices(bus)
            else:
                self.by_key[key] = Line(key, bus, self._plant, note=self._control_socket)
                self.by_key[key].start()

    async def stop(self) -> None:
        await asyncio.gather(*(line.stop() for line in self.by_key.values()))


def _same_wire(old: BusConfig, new: BusConfig | None) -> bool:
    return new is not None and old.model_dump(exclude={"devices"}) == new.model_dump(exclude={"devices"})
