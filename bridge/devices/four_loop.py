"""What the GTA2 and the GTGX have in common."""

from typing import Any

from bridge.devices import catalog as c
from bridge.devices.catalog import at, choice, whole
from bridge.devices.model import Point

CHANNELS = ("ch1", "ch2", "ch3", "ch4")


def each(first_register: int, point: Point, **differences: Any) -> list[Point]:
    """One point per channel, in consecutive registers."""
    return [
        placed
        for offset, channel in enumerate(CHANNELS)
        for placed in at(first_register + offset, point, channel, **differences)
    ]


CHANNELS_USED = whole("channels_used", "DN", 1, 4, 4, "How many channels are in use")
FIRST_CHANNEL_NUMBER = whole("first_channel_number", "DNS", 1, 14, 1, "The number the panel shows for ch1")
DISPLAY_CYCLE = whole("display_cycle", "DNT", 0, 99, 4, "Time the panel shows each channel; 0 is off", unit="s")
BACKLIGHT = whole("backlight", "BLT", 0, 10, 5, "Time until the backlight goes out; 0 is never", unit="min")
SETTINGS_STORAGE = choice("settings_storage", "PRS", "Where settings are kept; `ram` forgets them at power-off")
RUN_STATE_STORAGE = choice("run_state_storage", "RSS", "Where run or stop is kept")

MEASUREMENTS = [
    *each(0x2000, c.PV),
    *each(0x2004, c.OUTPUT),
    *each(0x2004, c.ALARM, mask=1 << 1),
    *each(0x2004, c.UNDER_RANGE),
    *each(0x2004, c.OVER_RANGE),
    *each(0x2004, c.SENSOR_FAULT),
]
TUNING = [
    *each(0x2304, c.PROPORTIONAL_BAND),
    *each(0x2308, c.INTEGRAL_TIME),
    *each(0x230C, c.DERIVATIVE_TIME),
    *each(0x2310, c.CONTROL_PERIOD),
]
INFERENCES = (
    "A channel above `channels_used` has no sensor: its PV and alarms are shown as `unused`.",
    "`settings_storage` covers its channel's settings and SV. Device-level settings always go to EEPROM.",
)
