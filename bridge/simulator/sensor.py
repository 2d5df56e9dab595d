"""The thing that a loop heats or cools, and the PV that its sensor gives."""

from math import exp

from bridge.devices.scale import Scale
from bridge.simulator.channel import Channel

AMBIENT = 25.0  # °C
HEATER_RISE, COOLER_DROP = 1250.0, 70.0  # where full output would settle, from ambient
ELEMENT_LAG, LOAD_LAG = 12.0, 900.0  # seconds
FILTER_LAG = 0.05  # seconds per count of the `filter` setting


class Load:
    """Two lags in series: the element warms first, so a loop can overshoot."""

    def __init__(self) -> None:
        self.temperature = AMBIENT
        self.ambient = AMBIENT  # raise it for a load that makes heat of its own
        self._drive = 0.0

    def step(self, seconds: float, power: float) -> None:
        """`power` runs from -1, full cooling, to 1, full heat."""
        wanted = power * (HEATER_RISE if power > 0 else COOLER_DROP)
        self._drive = _lag(self._drive, wanted, seconds, ELEMENT_LAG)
        self.temperature = _lag(self.temperature, self.ambient + self._drive, seconds, LOAD_LAG)


class Sensor:
    def __init__(self, channel: Channel, load: Load) -> None:
        self._channel = channel
        self._load = load
        self._filtered = load.temperature
        self.pv = _digits(load.temperature, channel.scale)  # digits, unrounded and without display tracking
        self.faulty = self._is_open = False
        self._shown = channel["pv"] = round(self.pv)

    def measure(self, seconds: float, is_open: bool) -> None:
        channel = self._channel
        scale = channel.scale
        self._is_open = is_open
        self._follow_outside_change(scale)
        self._filtered = _lag(self._filtered, self._load.temperature, seconds, channel["filter"] * FILTER_LAG)
        self.pv = _digits(self._filtered, scale) + channel["pv_offset"]
        over = is_open or round(self.pv) > channel["range_high"]
        under = not over and round(self.pv) < channel["range_low"]
        self.faulty = over or under
        channel.set_flag("over_range", over)
        channel.set_flag("under_range", under)
        if self.faulty:
            channel["pv"] = channel["range_high" if over else "range_low"]
        else:
            band = channel["display_tracking"] * (1 if scale.unit is None else 10.0**scale.decimals / 10)
            channel["pv"] = channel["sv"] if abs(self.pv - channel["sv"]) < band else self.pv
        self._shown = channel["pv"]

    def rescale(self, before: Scale) -> None:
        self._follow_outside_change(before)
        self.measure(0, self._is_open)

    def _follow_outside_change(self, scale: Scale) -> None:
        """Setting PV from outside puts the load at that temperature."""
        channel = self._channel
        if channel["pv"] != self._shown:
            self._shown = channel["pv"]
            self._filtered = self._load.temperature = _celsius(self._shown - channel["pv_offset"], scale)


def _lag(value: float, goal: float, seconds: float, time_constant: float) -> float:
    return goal + (value - goal) * exp(-seconds / time_constant) if time_constant > 0 else goal


def _digits(celsius: float, scale: Scale) -> float:
    """A linear input gives one digit per °C; its decimals only move the panel's point."""
    if scale.unit is None:
        return celsius
    return (celsius * 1.8 + 32 if scale.unit == "°F" else celsius) * 10.0**scale.decimals


def _celsius(digits: float, scale: Scale) -> float:
    if scale.unit is None:
        return digits
    degrees = digits / 10.0**scale.decimals
    return (degrees - 32) / 1.8 if scale.unit == "°F" else degrees
