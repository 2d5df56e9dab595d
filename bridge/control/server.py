"""The daemon's end of the control socket."""

import asyncio
import contextlib
from collections.abc import Mapping

import structlog
from pydantic import ValidationError

from bridge import __version__
from bridge.bus import Line
from bridge.config import Config
from bridge.control.controls import PlantControls
from bridge.control.messages import LONGEST_REQUEST, Call, LinesCall, ReadCall, Request, Response, WriteCall
from bridge.control.sockets import listen, socket_path
from bridge.devices import Refusal
from bridge.errors import ThermobridgeError
from bridge.modbus.frames import Read
from bridge.plant import Plant

log = structlog.get_logger()

MOST_CALLERS = 16
SLOWEST_CALLER = 5.0  # seconds to send the request, and again to take the response
_CLOSING_TIME = 0.3


class ControlServer:
    def __init__(self, config: Config, plant: Plant, lines: Mapping[str, Line]) -> None:
        self._path = socket_path(config)
        self._controls = PlantControls(plant, lines)
        self._server: asyncio.Server | None = None
        self._callers: set[asyncio.Task[None]] = set()

    async def start(self) -> None:
        try:
            self._server = await asyncio.start_unix_server(self._accept, sock=listen(self._path), limit=LONGEST_REQUEST)
        except OSError as error:
            log.error(
                "no control socket: scan, read, write, backup, restore and program will not work while the daemon runs",
                problem=f"cannot create {self._path}: {error.strerror}; make state_dir writable and restart",
            )

    async def stop(self) -> None:
        if self._server is None:
            return
        self._server.close()
        self._server = None
        with contextlib.suppress(OSError):
            self._path.unlink()
        if self._callers:  # the lines have answered them, and the answers are on their way
            await asyncio.wait(self._callers, timeout=_CLOSING_TIME)
        for caller in self._callers:
            caller.cancel()
        await asyncio.gather(*self._callers, return_exceptions=True)

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self._callers) >= MOST_CALLERS:
            writer.write(_line(Response(error=f"the daemon is serving {MOST_CALLERS} commands; try again shortly")))
            writer.close()
            return
        caller = asyncio.create_task(self._serve(reader, writer))
        self._callers.add(caller)
        caller.add_done_callback(self._callers.discard)

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            writer.write(_line(await self._respond(reader)))
            writer.close()
            await asyncio.wait_for(writer.wait_closed(), SLOWEST_CALLER)
        except (OSError, asyncio.IncompleteReadError):
            pass  # the caller left, or is too slow
        except Exception:
            log.exception("control request failed")
        finally:
            writer.transport.abort()

    async def _respond(self, reader: asyncio.StreamReader) -> Response:
        try:
            request = Request.model_validate_json(await asyncio.wait_for(reader.readuntil(), SLOWEST_CALLER))
            return await self._carry_out(request.body)
        except asyncio.LimitOverrunError:
            return Response(error=f"the request is longer than {LONGEST_REQUEST // 1024} KB")
        except ValidationError:
            return Response(error=f"the daemon (version {__version__}) does not know this request; restart it")
        except ThermobridgeError as error:
            return Response(error=str(error), reason=error.reason if isinstance(error, Refusal) else None)

    async def _carry_out(self, call: Call) -> Response:
        if isinstance(call, LinesCall):
            return Response(lines=await self._controls.lines())
        if isinstance(call, ReadCall):
            return Response(snapshot=await self._controls.read(call.device))
        if isinstance(call, WriteCall):
            return Response(result=await self._controls.write(call.device, call.path, call.value, call.commission))
        request = Read(call.unit, call.address, call.count, call.function)
        return Response.of_reply(await self._controls.probe(call.line, request))


def _line(response: Response) -> bytes:
    return response.model_dump_json().encode() + b"\n"
