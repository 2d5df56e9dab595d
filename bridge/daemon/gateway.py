"""The daemon's life: start, reload, stop."""

import asyncio
import signal
from collections.abc import Callable
from pathlib import Path

import structlog

from bridge import __version__
from bridge.config import Config, load_config
from bridge.control import socket_path
from bridge.daemon import systemd
from bridge.daemon.adapters import Adapter, configured_adapters
from bridge.daemon.lines import Lines
from bridge.errors import ThermobridgeError
from bridge.plant import Plant
from bridge.store import StateStore, claim_state_dir

log = structlog.get_logger()

_ADAPTER_STOP_TIME = 1.3


class Gateway:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._claim = claim_state_dir(config.state_dir, config.gateway)
        self._store = StateStore(config.state_dir)
        self.plant = Plant(config.gateway, self._store)
        if config.mqtt:
            self.plant.subscribe(self._store.outbox.take)
        self._lines = Lines(self.plant, str(socket_path(config)))
        self._adapters: list[Adapter] = []
        self.reload_note = ""  # for the status line, as `systemctl reload` succeeds whatever the file holds

    async def start(self) -> None:
        await self._lines.apply(self._config.buses)
        async for adapter in configured_adapters(self._config, self.plant, self._store, self._lines.by_key):
            self._adapters.append(adapter)
            await adapter.start()
        log.info("ready", gateway=self._config.gateway, version=__version__, devices=len(self.plant.devices))

    async def reload(self, path: Path) -> None:
        try:
            config = await asyncio.to_thread(load_config, path)
        except ThermobridgeError as error:
            log.error("config not reloaded; nothing has changed", problem=str(error))
            self.reload_note = "config not reloaded; see the log"
            return
        await self._lines.apply(config.buses)
        others = [name for name in Config.model_fields if name != "buses"]
        if changed := [name for name in others if getattr(config, name) != getattr(self._config, name)]:
            log.warning("these changes need a restart", sections=changed)
        self.reload_note = f"restart to apply changes in {', '.join(changed)}" if changed else ""
        log.info("config reloaded", devices=len(self.plant.devices))

    async def stop(self) -> None:
        await self._lines.stop()
        await asyncio.gather(*map(_stop_adapter, self._adapters))
        self._store.close()
        self._claim.close()
        log.info("stopped")


async def _stop_adapter(adapter: Adapter) -> None:
    try:
        await asyncio.wait_for(adapter.stop(), _ADAPTER_STOP_TIME)
    except TimeoutError:
        log.warning("did not stop in time", part=type(adapter).__name__)
    except Exception:
        log.exception("did not stop cleanly", part=type(adapter).__name__)


async def serve(
    config: Config,
    stop: asyncio.Event,
    on_ready: Callable[[Plant], None] | None = None,
    reloads: asyncio.Queue[Path] | None = None,
) -> None:
    """Runs until `stop` is set, which may be while it is still starting."""
    gateway = Gateway(config)

    async def live() -> None:
        await gateway.start()
        systemd.notify("READY=1")
        if on_ready:
            on_ready(gateway.plant)
        while True:
            path = await (reloads or asyncio.Queue()).get()
            systemd.notify("RELOADING=1")
            await gateway.reload(path)
            systemd.notify("READY=1")

    informing = systemd.keep_informed(gateway.plant, note=lambda: gateway.reload_note)
    tasks = [asyncio.create_task(work) for work in (live(), informing)]
    stopping = asyncio.create_task(stop.wait())
    try:
        done, _ = await asyncio.wait([*tasks, stopping], return_when=asyncio.FIRST_COMPLETED)
        for task in done:
            task.result()
    finally:
        systemd.notify("STOPPING=1")
        for task in (*tasks, stopping):
            task.cancel()
        await asyncio.wait(tasks, timeout=0.3)
        await gateway.stop()


async def serve_until_signalled(path: Path, config: Config) -> None:
    loop = asyncio.get_running_loop()
    stop = asyncio.Event()
    reloads: asyncio.Queue[Path] = asyncio.Queue()
    loop.add_signal_handler(signal.SIGTERM, stop.set)
    loop.add_signal_handler(signal.SIGINT, stop.set)
    loop.add_signal_handler(signal.SIGHUP, lambda: reloads.put_nowait(path) if reloads.empty() else None)
    await serve(config, stop, reloads=reloads)
