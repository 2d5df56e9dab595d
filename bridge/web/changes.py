"""Which devices a page has yet to hear about. A page asks with a cursor, so nothing is kept for each client."""

import secrets

from bridge.plant import Device, DeviceAdded, DeviceRemoved, Notice, Plant, StatusChanged, Update


class Changes:
    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._era = secrets.token_hex(4)  # a cursor from before a restart or reload means nothing
        self._count = 0
        self._changed_at: dict[str, int] = {}

    @property
    def cursor(self) -> str:
        return f"{self._era}-{self._count}"

    def take(self, notice: Notice) -> None:
        if isinstance(notice, Update | StatusChanged):
            self._count += 1
            self._changed_at[notice.device.key] = self._count
        elif isinstance(notice, DeviceAdded | DeviceRemoved):
            self._era = secrets.token_hex(4)
            self._changed_at.clear()

    def since(self, cursor: str) -> list[Device] | None:
        """None when the page must start over."""
        era, _, count = cursor.partition("-")
        if era != self._era or not count.isdecimal() or len(count) > 18:
            return None
        seen = int(count)
        return [device for key, device in self._plant.devices.items() if self._changed_at.get(key, 0) > seen]
