"""The demo's live values: a table on a terminal, plain lines anywhere else."""

import asyncio
from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from bridge.devices import Quality
from bridge.plant import Device, DeviceStatus, Plant

TABLE_PERIOD, LINES_PERIOD = 0.5, 5.0
_NOTABLE = 500  # the severity from which an alarm is shown in red


class Row(NamedTuple):
    key: str
    label: str
    pv: str
    sv: str
    mv: str
    state: str
    alarms: str


async def show(plant: Plant) -> None:
    """Until cancelled."""
    console = Console()
    if console.is_terminal and not console.is_dumb_terminal:
        with Live(table(plant), console=console, auto_refresh=False) as live:
            while True:
                live.update(table(plant), refresh=True)
                await asyncio.sleep(TABLE_PERIOD)
    while True:
        await asyncio.sleep(LINES_PERIOD)
        print("\n".join(lines(plant)), end="\n\n", flush=True)


def table(plant: Plant) -> Table:
    drawn = Table(box=None, header_style="bold", pad_edge=False)
    drawn.add_column("Channel", style="cyan", no_wrap=True)
    drawn.add_column("Label", no_wrap=True)
    for heading, width in (("PV", 8), ("SV", 8), ("Output", 7)):
        drawn.add_column(heading, justify="right", no_wrap=True, min_width=width)
    drawn.add_column("State")
    for row in rows(plant):
        state = Text(", ").join(text for text in (Text(row.state), Text(row.alarms, "bold red")) if text)
        drawn.add_row(row.key, Text(row.label), row.pv, row.sv, row.mv, state)
    return drawn


def lines(plant: Plant) -> Iterator[str]:
    for row in rows(plant):
        values = [f"{name} {value}" for name, value in (("PV", row.pv), ("SV", row.sv), ("output", row.mv)) if value]
        details = ", ".join(part for part in (*values, row.state, row.alarms) if part)
        yield f"{datetime.now():%H:%M:%S} {row.key} ({row.label}): {details}"


def rows(plant: Plant) -> Iterator[Row]:
    """One for each control loop. A unit without loops gets one, for its hottest channel."""
    for device in plant.devices.values():
        loops = [channel for channel in device.channels if device.point(channel, "sv")]
        for channel in loops or [max(device.channels, key=lambda name: _pv(device, name))]:
            raised = [
                point
                for point in device.points.values()
                if point.alarm and point.channel in (channel, None) and device.reading(point).current
            ]
            notable = [point.name for point in raised if point.alarm and point.alarm.severity >= _NOTABLE]
            states = [_text(device, channel, "run_state"), *(p.name for p in raised if p.name not in notable)]
            if segment := _text(device, channel, "segment"):
                states.append(f"segment {segment}")
            if device.status is not DeviceStatus.ONLINE:
                states = [device.status.value]
            pv, sv, mv = (_text(device, channel, name) for name in ("pv", "sv", "mv"))
            state = ", ".join(filter(None, states))
            yield Row(f"{device.key}.{channel}", device.channel_label(channel), pv, sv, mv, state, ", ".join(notable))


def _pv(device: Device, channel: str) -> float:
    point = device.point(channel, "pv")
    value = device.reading(point).current if point else None
    return value if isinstance(value, int | float) else float("-inf")


def _text(device: Device, channel: str, name: str) -> str:
    point = device.point(channel, name)
    if point is None:
        return ""
    reading, traits = device.reading(point), device.traits(point)
    if reading.quality is not Quality.GOOD:
        return "--"
    if not isinstance(reading.value, int | float):
        return str(reading.value)
    return f"{reading.value:.{traits.decimals or 0}f} {traits.unit or ''}".strip()
