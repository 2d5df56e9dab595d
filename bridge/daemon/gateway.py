"""The daemon's life: start, reload, stop."""

import asyncio
import contextlib
import signal
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import structlog
from pydantic import BaseModel

from bridge import __version__
from bridge.adapters.notify import Notifier
from bridge.config import BusConfig, Config, DeviceConfig, load_config
from bridge.config.modbus_server import RELOADED_KEYS
from bridge.daemon import systemd
from bridge.daemon.adapters import Adapters, protocol_adapters
from bridge.daemon.control import ControlServer, Reloaded, socket_path
from bridge.daemon.lines import Lines
from bridge.errors import ThermobridgeError
from bridge.plant import Plant
from bridge.storage.history import History
from bridge.storage.state import StateStore, claim_state_dir
from bridge.users import Users

log = structlog.get_logger()
_TAKEN_UP_AT_ONCE = ("buses", "profiles", "users", "notify")
_KEYS_TAKEN_UP = {"opcua": ("users",), "modbus_server": RELOADED_KEYS}


class Gateway:
    def __init__(self, config: Config, path: Path | None) -> None:
        self._config = config
        self._path = path
        self._claim = claim_state_dir(config.state_dir, config.gateway)
        self._store = StateStore(config.state_dir)
        self.plant = Plant(config.gateway, self._store)
        if config.mqtt:
            self.plant.subscribe(self._store.outbox.take)
        self._users = Users(config)
        self._lines = Lines(self.plant, str(socket_path(config)))
        self._buses, self._webhooks = config.buses, config.notify
        self._notifier = Notifier(config.notify, self.plant)
        self._adapters = Adapters()
        self._phase = asyncio.Lock()  # held while it starts or reloads, and for good once it stops
        self.reload_note = ""  # for the status line, as `systemctl reload` succeeds whatever the file holds

    async def start(self) -> None:
        config, plant = self._config, self.plant
        async with self._phase, contextlib.AsyncExitStack() as on_exit:
            history = asyncio.create_task(self._start_history())
            on_exit.callback(history.cancel)
            await asyncio.sleep(0)  # history subscribes now, and so logs the alarms that the lines raise at once
            await self._lines.apply(self._buses)
            plant.forget_strays()
            reload = self.reload if self._path else None
            await self._adapters.start(ControlServer(config, plant, self._lines.by_key, self._path, reload))
            await self._adapters.start(self._notifier)
            async for adapter in protocol_adapters(config, plant, self._store, self._users, history):
                await self._adapters.start(adapter)
            await history
        log.info("ready", gateway=config.gateway, version=__version__, devices=len(plant.devices))

    async def _start_history(self) -> History | None:
        if not self._config.history.enabled:
            return None
        history = History(self._config.history, self._config.state_dir, self.plant)
        await self._adapters.start(history)
        return history

    async def reload(self) -> Reloaded:
        """Raises the file's problems, and then nothing has changed."""
        async with self._phase:
            systemd.notify("RELOADING=1")
            try:
                return await self._apply(await self._read_again())
            finally:
                systemd.notify("READY=1")

    async def _read_again(self) -> Config:
        assert self._path
        try:
            config = await asyncio.to_thread(load_config, self._path)
        except ThermobridgeError as error:
            log.error("config not reloaded; nothing has changed", problem=str(error))
            self.reload_note = "config not reloaded; see the log"
            self.plant.problems.report("config", "", f"the config was not reloaded: {error}")
            raise
        self.plant.problems.clear("config")
        return config

    async def _apply(self, config: Config) -> Reloaded:
        changes = list(_plant_changes(self._buses, config.buses))
        changes += (f"user {name}: {what}" for name, what in self._users.reload(config).items())
        if config.notify != self._webhooks:
            changes.append("notify: changed")
            self._notifier.reload(config.notify)
        self._buses, self._webhooks = config.buses, config.notify
        await self._lines.apply(config.buses)
        changes += self._adapters.take_up(config)
        if sections := _needing_restart(self._config, config):
            log.warning("these changes need a restart", sections=sections)
        self.reload_note = f"restart to apply changes in {', '.join(sections)}" if sections else ""
        log.info("config reloaded", devices=len(self.plant.devices))
        return Reloaded(changes, sections)

    async def stop(self) -> None:
        await self._phase.acquire()
        await self._lines.stop(self._adapters.stop)
        self._users.close()
        self._store.close()
        self._claim.close()
        log.info("stopped")


async def serve(
    config: Config,
    stop: asyncio.Event,
    on_ready: Callable[[Plant], None] | None = None,
    path: Path | None = None,
    reload_wanted: asyncio.Event | None = None,
) -> None:
    """Runs until `stop` is set, which may be while it is still starting. `path` is the file that a reload reads."""
    gateway = Gateway(config, path)

    async def live() -> None:
        await gateway.start()
        systemd.notify("READY=1")
        if on_ready:
            on_ready(gateway.plant)
        wanted = reload_wanted or asyncio.Event()
        while await wanted.wait():
            wanted.clear()
            with contextlib.suppress(ThermobridgeError):  # it is logged
                # Cut short, a reload would leave lines closed that have stops to deliver.
                await asyncio.shield(gateway.reload())

    informing = asyncio.create_task(systemd.keep_informed(gateway.plant, note=lambda: gateway.reload_note))
    living, stopping = asyncio.create_task(live()), asyncio.create_task(stop.wait())
    try:
        done, _ = await asyncio.wait([living, informing, stopping], return_when=asyncio.FIRST_COMPLETED)
        for task in done:
            task.result()
    finally:
        systemd.notify("STOPPING=1")
        living.cancel()
        stopping.cancel()
        await gateway.stop()
        informing.cancel()


async def serve_until_signalled(path: Path, config: Config) -> None:
    # A busy thread, such as one that imports an adapter, keeps the lines waiting this long, several times a slot.
    sys.setswitchinterval(0.0005)
    loop = asyncio.get_running_loop()
    stop, reload_wanted = asyncio.Event(), asyncio.Event()
    loop.add_signal_handler(signal.SIGTERM, stop.set)
    loop.add_signal_handler(signal.SIGINT, stop.set)
    loop.add_signal_handler(signal.SIGHUP, reload_wanted.set)
    await serve(config, stop, path=path, reload_wanted=reload_wanted)


def _plant_changes(old: Mapping[str, BusConfig], new: Mapping[str, BusConfig]) -> Iterator[str]:
    for key in {**old, **new}:
        if key not in old or key not in new:
            yield f"line {key}: {'added' if key in new else 'removed'}"
        elif keys := _differing(old[key], new[key], but=("devices",)):
            yield f"line {key}: changed {', '.join(keys)}"
    before, after = _devices(old), _devices(new)
    for key in {**before, **after}:
        if key not in before or key not in after:
            yield f"device {key}: {'added' if key in after else 'removed'}"
            continue
        (old_line, old_device), (new_line, new_device) = before[key], after[key]
        if old_line != new_line:
            yield f"device {key}: moved to {new_line}"
        if old_device != new_device:
            yield f"device {key}: changed {', '.join(_differing(old_device, new_device)) or 'profile'}"


def _needing_restart(running: Config, new: Config) -> list[str]:
    def is_taken_up(name: str) -> bool:
        before, after = getattr(running, name), getattr(new, name)
        return bool(name in _KEYS_TAKEN_UP and before and after and not _differing(before, after, _KEYS_TAKEN_UP[name]))

    return [name for name in _differing(running, new, but=_TAKEN_UP_AT_ONCE) if not is_taken_up(name)]


def _devices(buses: Mapping[str, BusConfig]) -> dict[str, tuple[str, DeviceConfig]]:
    return {key: (line, device) for line, bus in buses.items() for key, device in bus.devices.items()}


def _differing(old: BaseModel, new: BaseModel, but: tuple[str, ...] = ()) -> list[str]:
    return [name for name in type(old).model_fields if name not in but and getattr(old, name) != getattr(new, name)]
