"""Starts the parts of the demo, says how to reach them, and takes them down again."""

import asyncio
import secrets
import shlex
import shutil
import signal
import socket
import string
import sys
import tempfile
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import AbstractAsyncContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from ruamel.yaml import YAML

from bridge.cli.demo import view
from bridge.cli.demo.broker import Inbox, broker_on
from bridge.cli.demo.factory_floor import DEVICES, SPEED, FactoryFloor, stock_library
from bridge.config import load_config
from bridge.daemon.gateway import serve
from bridge.errors import ThermobridgeError
from bridge.plant import Plant
from bridge.simulator.ports import LOOPBACK
from bridge.users import hash_password

USER = "demo"


class Ports(NamedTuple):
    mqtt: int
    opcua: int
    web: int


async def run_demo(wanted: Ports) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    with ExitStack() as parts:
        folder = Path(parts.enter_context(tempfile.TemporaryDirectory(prefix="thermobridge-")))
        listeners = [parts.enter_context(_listen(port)) for port in wanted]
        ports = Ports(*(listener.getsockname()[1] for listener in listeners))
        parts.enter_context(in_background(FactoryFloor().served_at(folder / "line")))
        inbox = Inbox()
        parts.enter_context(in_background(broker_on(listeners[0], inbox)))
        password = "".join(secrets.choice(string.ascii_lowercase) for _ in range(8))
        config_path = _write_config(folder, ports, password)
        config = load_config(config_path)
        for listener in listeners[1:]:
            listener.close()  # the daemon binds these itself
        showing: list[asyncio.Task[None]] = []

        async def present(plant: Plant) -> None:
            await stock_library(plant)
            print(_introduction(config_path, wanted, ports, password), flush=True)
            await view.show(plant, inbox)

        def on_ready(plant: Plant) -> None:
            showing.append(asyncio.create_task(present(plant)))
            showing[0].add_done_callback(lambda _: stop.set())  # as when the reader of a pipe has left
            stopping.add_done_callback(lambda _: showing[0].cancel())

        stopping = asyncio.create_task(stop.wait())
        try:
            await serve(config, stop, on_ready, config_path)
        finally:
            stop.set()
            await asyncio.wait([stopping, *showing])
        if showing and not showing[0].cancelled():
            showing[0].result()


@contextmanager
def in_background(service: AbstractAsyncContextManager[object]) -> Iterator[None]:
    """Enters the service on a loop of its own, as it stands in for another machine. Leaving cancels its tasks."""
    started: Future[None] = Future()
    finished: Future[None] = Future()

    async def host() -> None:
        try:
            async with service:
                started.set_result(None)
                await asyncio.wrap_future(finished)
        except Exception as error:
            if started.done():
                raise
            started.set_exception(error)

    thread = threading.Thread(target=asyncio.run, args=(host(),), daemon=True)
    thread.start()
    try:
        started.result()
        yield
    finally:
        finished.set_result(None)
        thread.join(timeout=2)


def _listen(port: int) -> socket.socket:
    """On that port, or on any free one when it is taken."""
    try:
        return socket.create_server((LOOPBACK, port))
    except OSError as error:
        if port == 0:
            raise ThermobridgeError(f"cannot listen on {LOOPBACK}: {error.strerror}") from None
        return _listen(0)


def _write_config(folder: Path, ports: Ports, password: str) -> Path:
    path = folder / "config.yaml"
    config = {
        "gateway": "demo",
        "state_dir": str(folder / "state"),
        "buses": {"line1": {"port": str(folder / "line"), "devices": DEVICES}},
        "mqtt": {"url": f"mqtt://{LOOPBACK}:{ports.mqtt}"},
        "opcua": {"endpoint": f"opc.tcp://{LOOPBACK}:{ports.opcua}", "anonymous": "operate"},
        "web": {"listen": f"{LOOPBACK}:{ports.web}"},
        "users": {USER: {"role": "configure", "password_hash": hash_password(password)}},
        "notify": [{"url": f"http://{LOOPBACK}:{ports.mqtt}/", "format": "text"}],
    }
    YAML().dump(config, path)
    return path


def _introduction(config_path: Path, wanted: Ports, ports: Ports, password: str) -> str:
    mqtt, opcua, web = (
        f"  (port {w} was taken)" if w not in (0, p) else "" for w, p in zip(wanted, ports, strict=True)
    )
    endpoint, broker = f"opc.tcp://{LOOPBACK}:{ports.opcua}", f"-h {LOOPBACK} -p {ports.mqtt}"
    missing = "" if shutil.which("mosquitto_pub") else " (the last three need the package mosquitto-clients)"
    thermobridge = _program("thermobridge") or f"{shlex.quote(sys.executable)} -m bridge"
    config = shlex.quote(str(config_path))
    uaread = _program("uaread")  # the Debian package has none
    read = f"  {uaread} -u {endpoint} -n 'ns=2;s=extruder.ch1.pv'\n" if uaread else ""
    recipe = '{"values": {"extruder.ch3.sv": 215, "extruder.ch4.sv": 220}}'
    return f"""\
Thermobridge demo: five simulated controllers, all but the kiln at {SPEED} times real speed. Ctrl-C stops it.

  Status page  http://{LOOPBACK}:{ports.web}/{web}
  Login        user {USER}, password {password}
  OPC UA       {endpoint}{opcua}
  MQTT         mqtt://{LOOPBACK}:{ports.mqtt}{mqtt}

Try in another terminal{missing}:
  {thermobridge} write {config} extruder.ch1.sv 200
  {thermobridge} status {config}
  {thermobridge} reload {config}
  {thermobridge} stop {config}
{read}\
  mosquitto_pub {broker} -q 1 -t thermobridge/demo/extruder/ch2/sv/set -m 230
  mosquitto_pub {broker} -q 1 -t thermobridge/demo/recipe/set -m '{recipe}'
  mosquitto_sub {broker} -v -t 'thermobridge/demo/+/+/pv'
"""


def _program(name: str) -> str | None:
    """How to call one of this environment's programs from a shell in which it is not activated."""
    installed = Path(sys.executable).parent / name
    if installed.exists():
        return shlex.quote(str(installed))
    return name if shutil.which(name) else None
