"""A process alarm: its modes, its hysteresis and its options."""

from bridge.simulator.channel import Channel
from bridge.simulator.sensor import Sensor


class ProcessAlarm:
    def __init__(self, channel: Channel, name: str) -> None:
        """`name` is `alarm` or `alarm2`."""
        self._channel = channel
        self._name = name
        self._mode, self._value, self._hysteresis, self._option = (
            f"{name}_{setting}" for setting in ("mode", "value", "hysteresis", "option")
        )
        self._started_below: bool | None = None
        self._reached_sv = False

    def step(self, sensor: Sensor) -> None:
        self._channel.set_flag(self._name, self._active(sensor))

    def _active(self, sensor: Sensor) -> bool:
        channel = self._channel
        mode, option = channel.state(self._mode), channel.state(self._option) or "keep"
        active, pv = channel.flag(self._name), round(sensor.pv)
        if not sensor.faulty and not self._reached_sv:
            if self._started_below is None:
                self._started_below = pv < channel["sv"]
            self._reached_sv = pv >= channel["sv"] if self._started_below else pv <= channel["sv"]
        if mode in (None, "off"):
            return False
        if sensor.faulty:
            return active if option.endswith("keep") else option.endswith("force_on")
        if option.startswith("standby") and not self._reached_sv:
            return False
        margin = channel[self._hysteresis] if active else 0
        low, high = self._band(mode)
        if "inside" in mode:
            return low - margin <= pv <= high + margin
        return pv <= low + margin or pv >= high - margin

    def _band(self, mode: str) -> tuple[float, float]:
        """An `inside` mode is active within this band, every other mode at its ends and beyond."""
        channel = self._channel
        sv, first, second = channel["sv"], channel[self._value], channel.get("alarm2_value", 0)
        below, above, endless = sv - abs(first), sv + abs(first), float("inf")
        match mode:
            case "high":
                return -endless, first
            case "low":
                return first, endless
            case "deviation_high":
                return -endless, above
            case "deviation_low":
                return below, endless
            case "deviation_outside" | "deviation_inside":
                return below, above
            case "inside_limits" | "outside_limits":
                return first, second
            case "inside_deviation_to_limit":
                return below, second
            case "inside_limit_to_deviation":
                return first, sv + abs(second)
            case _:  # inside_deviations, outside_deviations
                return below, sv + abs(second)
