"""The EEPROM guard: a bucket of writes for each register, kept across restarts."""

import time
from collections.abc import Iterable

from bridge.devices import Decoder, Point, Reason, Refusal
from bridge.plant import Device, Memory

_SECTION = "write_budget"
_DAY = 86400


def storage_switch(decoder: Decoder, point: Point) -> Point | None:
    """The setting that can send this point's writes to RAM."""
    if point.channel is None or point.name in ("settings_storage", "run_state_storage"):
        return None
    name = "run_state_storage" if point.name == "run_state" else "settings_storage"
    return decoder.profile.find(point.channel, name)


def wears_eeprom(decoder: Decoder, point: Point) -> bool:
    switch = storage_switch(decoder, point)
    return switch is None or decoder.value(switch) != "ram"


class Budget:
    def __init__(self, device: Device, memory: Memory) -> None:
        self._device = device
        self._limits = device.config.write_budget
        self._memory = memory

    def check(self, decoder: Decoder, point: Point, registers: Iterable[int]) -> None:
        left = min(map(self._left, registers))
        if left >= 1 or not wears_eeprom(decoder, point):
            return
        burst, per_day = self._limits.burst, self._limits.per_day
        remedies = [f"wait {(1 - left) * _DAY / per_day / 60:.1f} min"] if per_day else []
        if switch := storage_switch(decoder, point):
            remedies.append(f"set {switch.path} to ram")
        remedies.append(
            f"raise write_budget (burst: {burst}, per_day: {per_day:g}) for {self._device.key} in the config"
        )
        message = f"{point.path} has used up its budget of EEPROM writes; {', or '.join(remedies)}"
        raise Refusal(Reason.EEPROM_BUDGET, message)

    def spend(self, register: int) -> None:
        self._memory.put(_SECTION, self._key(register), [max(0.0, self._left(register) - 1), time.time()])

    def _left(self, register: int) -> float:
        now = time.time()
        left, then = self._memory.get(_SECTION, self._key(register), (self._limits.burst, now))
        if then > now:  # the clock was set back; do not wait for it to catch up
            self._memory.put(_SECTION, self._key(register), [left, then := now])
        return float(min(self._limits.burst, left + (now - then) * self._limits.per_day / _DAY))

    def _key(self, register: int) -> str:
        return f"{self._device.key}.{register:04X}"
