"""The command line's one stop: through the daemon whatever state its config is in, or else on the ports."""

import asyncio
import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from bridge.cli.commissioning.running_daemon import RunningDaemon, find_master, find_running
from bridge.cli.commissioning.session import configured_device, configured_devices, own_lines
from bridge.cli.commissioning.signals import ask_for_port
from bridge.config import Config, load_config
from bridge.daemon.control import LoopStop, as_stop, device_ref
from bridge.errors import ThermobridgeError
from bridge.plant import EVERYTHING, Device, Result, split_target
from bridge.plant.stop_group import heating_loops


@dataclass(frozen=True, slots=True)
class Stopped:
    result: Result
    remarks: list[str] = field(default_factory=list)
    omission: str = ""  # names the devices that the file has and the daemon has not


class Site:
    """A config file, and the daemon that runs it. The file need not be valid while the daemon can do the work."""

    def __init__(self, path: Path, daemon: RunningDaemon | None) -> None:
        self._path = path
        self._daemon = daemon

    @cached_property
    def config(self) -> Config:
        return load_config(self._path, adapters=())

    @cached_property
    def device_keys(self) -> list[str]:
        """Those of the daemon and of the file."""
        if not self._daemon:
            return list(configured_devices(self.config))
        return [*self._daemon.info.devices, *(device.key for device in self._devices_if_valid([EVERYTHING]))]

    def has_target(self, target: str) -> bool:
        key, channel = split_target(target)
        lacks_channel = any(channel not in (None, *device.profile.loops) for device in self._devices_if_valid([target]))
        return key == EVERYTHING or (key in self.device_keys and not lacks_channel)

    async def as_stop(self, key: str, path: str, value: str) -> LoopStop | None:
        """The stop that this write is to the daemon, or else by the file."""
        if self._daemon and (stop := await self._daemon.client.as_stop(key, path, value)):
            return stop
        return as_stop(configured_device(self.config, key), path, value)

    async def stop(self, targets: Sequence[str]) -> Stopped:
        """Tries once more if the daemon has gone or come meanwhile, as it does when systemd restarts it."""
        try:
            stopped = await self._try_stop(targets)
        except ThermobridgeError:
            if not self._daemon or not await self._finds_another_master():
                raise
        else:
            if self._daemon or not stopped.result.pending or not await self._finds_another_master():
                return stopped
        return await self._try_stop(targets)

    async def _finds_another_master(self) -> bool:
        before, self._daemon = self._daemon, await find_running(self._path)
        return (before and before.client.path) != (self._daemon and self._daemon.client.path)

    async def _try_stop(self, targets: Sequence[str]) -> Stopped:
        if self._daemon and not self._are_all_new(self._daemon, targets):
            return await self._stop_through(self._daemon, targets)
        devices = self._devices(targets)
        ports = {self._port(device) for device in devices}
        await asyncio.gather(*map(ask_for_port, ports))
        # A daemon may hold the ports all the same: one that is starting, or one that runs another file.
        masters = [master for port in ports if (master := await find_master(port, self.config.state_dir))]
        for master in masters:
            if self._can_take(master, targets):
                return await self._stop_through(master, targets)
        if masters:
            name = masters[0].info.name
            raise ThermobridgeError(f"the gateway {name} holds a port of {self._path}; give its config instead")
        async with own_lines(self.config, devices, writes=True) as (controls, _):
            result = await controls.stop(targets)
        remark = "no daemon runs these loops, so nothing tries again until one starts"
        return Stopped(result, [remark] if result.pending else [])

    async def _stop_through(self, daemon: RunningDaemon, targets: Sequence[str]) -> Stopped:
        result = await daemon.client.stop(targets)
        devices = self._devices_if_valid(targets)
        remarks = [
            f"the stop went to {device.key} as the daemon runs it, with {differences}"
            for device in devices
            if (differences := self._differences(daemon, device))
        ]
        new = ", ".join(device.key for device in devices if device.key not in daemon.info.devices)
        omission = f"not stopped, as the daemon does not run them yet: {new}; reload, and stop again" if new else ""
        return Stopped(result, remarks, omission)

    def _are_all_new(self, daemon: RunningDaemon, targets: Sequence[str]) -> bool:
        """Whether the targets name only devices that the file has gained since the daemon read it."""
        return {EVERYTHING, *daemon.info.devices}.isdisjoint(_keys(targets)) and bool(self._devices_if_valid(targets))

    def _can_take(self, master: RunningDaemon, targets: Sequence[str]) -> bool:
        """Another gateway is given a stop only for controllers that it knows by the same names."""
        if master.runs(self._path) or master.info.name == self.config.gateway:
            return True
        return set(_keys(targets)) <= master.info.devices.keys() and not any(
            self._differences(master, device) for device in self._devices(targets)
        )

    def _differences(self, daemon: RunningDaemon, device: Device) -> str:
        """Between the controllers that the daemon and the file mean by the device's key."""
        running = daemon.info.devices.get(device.key)
        edited = device_ref(device.key, self._port(device), device.config)
        return running.differences(edited, ("port", "address")) if running else ""

    def _port(self, device: Device) -> str:
        return self.config.buses[device.line].port

    def _devices(self, targets: Sequence[str]) -> list[Device]:
        """A target that names nothing is left to the plant to refuse, so that it holds up no other."""
        keys = _keys(targets)
        known = configured_devices(self.config)
        devices = [device for key, device in known.items() if key in keys or EVERYTHING in keys]
        if not devices and EVERYTHING not in keys:
            configured_device(self.config, keys[0])  # raises, with a suggestion
        return [device for device in devices if device.key in keys or heating_loops(device)]

    def _devices_if_valid(self, targets: Sequence[str]) -> list[Device]:
        with contextlib.suppress(ThermobridgeError):
            return self._devices(targets)
        return []


def _keys(targets: Sequence[str]) -> list[str]:
    return [split_target(target)[0] for target in targets]
