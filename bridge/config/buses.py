"""Lines, and the devices on them."""

from typing import Literal

from bridge.config.fields import Duration, Key, Section


class ChannelConfig(Section):
    label: str | None = None
    enabled: bool = True
    decimals: int | None = None
    sv_min: float | None = None
    sv_max: float | None = None


class WriteBudget(Section):
    burst: int = 100
    per_day: float = 250


class DeviceConfig(Section):
    model: str
    address: int
    label: str | None = None
    access: Literal["read", "operate", "configure"] = "operate"
    interval: Duration | None = None
    write_budget: WriteBudget = WriteBudget()
    channels: dict[str, ChannelConfig] = {}


class BusConfig(Section):
    port: str
    baud: int = 9600
    parity: Literal["none", "even", "odd"] = "none"
    min_cycle: Duration = 0.25
    cycle_scope: Literal["bus", "device"] = "bus"
    timeout: Duration = 0.5
    echo: bool | Literal["auto"] = "auto"
    devices: dict[Key, DeviceConfig] = {}
