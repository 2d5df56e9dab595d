"""One channel's registers by point name."""

from bridge.devices import Profile
from bridge.devices.scale import REGISTER_MAX, REGISTER_MIN, Scale, scale_of, scale_registers


class Channel:
    def __init__(self, profile: Profile, name: str, registers: dict[int, int]) -> None:
        self.name = name
        self.registers = registers
        self.points = {point.name: point for point in profile.points if point.channel in (name, None)}
        self._profile = profile
        self._scale_registers = scale_registers(profile, name)
        self._scale_key: list[int] = []
        self._scale = Scale(0, "°C", profile.inputs[0])

    def __getitem__(self, name: str) -> int:
        return self.registers[self.points[name].register]

    def __setitem__(self, name: str, digits: float) -> None:
        self.registers[self.points[name].register] = max(REGISTER_MIN, min(REGISTER_MAX, round(digits)))

    def get(self, name: str, default: int) -> int:
        """For a setting that not every family has."""
        return self[name] if name in self.points else default

    def state(self, name: str) -> str | None:
        point = self.points.get(name)
        return point.states.get(self.registers[point.register]) if point else None

    def set_state(self, name: str, state: str) -> None:
        self[name] = next(code for code, known in self.points[name].states.items() if known == state)

    def flag(self, name: str) -> bool:
        point = self.points[name]
        return bool(self.registers[point.register] & (point.mask or 1))

    def set_flag(self, name: str, raised: bool) -> None:
        point = self.points[name]
        if raised:
            self.registers[point.register] |= point.mask or 1
        else:
            self.registers[point.register] &= ~(point.mask or 1)

    @property
    def scale(self) -> Scale:
        """The present scale, or the last one while a register holds a code that no manual lists."""
        key = [self.registers[register] for register in self._scale_registers]
        if key != self._scale_key:
            self._scale_key = key
            self._scale = scale_of(self._profile, self.name, self.registers) or self._scale
        return self._scale
