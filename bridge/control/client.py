"""A command's end of the control socket."""

import asyncio
import json
from pathlib import Path
from typing import TypeVar

from pydantic import ValidationError

from bridge.control.messages import (
    LONGEST_RESPONSE,
    PROTOCOL,
    Call,
    DeviceRef,
    LineInfo,
    LinesCall,
    ProbeCall,
    ReadCall,
    Response,
    Snapshot,
    WriteCall,
)
from bridge.control.sockets import connect
from bridge.devices import Reason, Refusal
from bridge.errors import ThermobridgeError
from bridge.modbus.frames import Read, Reply
from bridge.plant import Outcome, Result

_LINES_PATIENCE = 30.0
_PATIENCE = 150.0  # longer than the daemon gives a refresh on a crowded line

T = TypeVar("T")


class Unreachable(ThermobridgeError):
    """The request was not sent."""

    def __init__(self, path: Path, cause: OSError) -> None:
        super().__init__(f"cannot reach the daemon at {path}: {(cause.strerror or str(cause)).lower()}")
        self.cause = cause


class _Unanswered(ThermobridgeError):
    """The request was sent, and may have been carried out."""


class ControlClient:
    def __init__(self, path: Path) -> None:
        self.path = path

    async def lines(self) -> list[LineInfo]:
        return _given((await self._call(LinesCall(), _LINES_PATIENCE)).lines)

    async def read(self, device: DeviceRef) -> Snapshot:
        return _given((await self._call(ReadCall(device=device))).snapshot)

    async def write(self, device: DeviceRef, path: str, value: object, commission: bool) -> Result:
        try:
            call = WriteCall(device=device, path=path, value=value, commission=commission)
            return _given((await self._call(call)).result)
        except _Unanswered as error:
            return Result(Outcome.UNKNOWN, f"{error}; read the point to see what it holds", reason=Reason.TIMEOUT)
        except ThermobridgeError as error:
            return Result(Outcome.REJECTED, str(error), reason=Reason.NO_COMMUNICATION)

    async def probe(self, line: str, request: Read) -> Reply:
        fields = {"unit": request.unit, "address": request.address, "count": request.count}
        call = ProbeCall.model_validate({"line": line, "function": request.function, **fields})
        return _given((await self._call(call)).reply)

    async def _call(self, call: Call, patience: float = _PATIENCE) -> Response:
        request = json.dumps({"protocol": PROTOCOL, "body": call.model_dump()}).encode() + b"\n"
        try:
            reader, writer = await asyncio.open_unix_connection(sock=connect(self.path), limit=LONGEST_RESPONSE)
        except OSError as error:
            raise Unreachable(self.path, error) from None
        try:
            writer.write(request)
            response = Response.model_validate_json(await asyncio.wait_for(reader.readuntil(), patience))
        except TimeoutError:
            raise _Unanswered(f"the daemon did not answer within {patience:g} s") from None
        except (OSError, asyncio.IncompleteReadError):
            raise _Unanswered("the daemon closed the connection before it answered") from None
        except (ValidationError, asyncio.LimitOverrunError):
            raise _Unanswered("the daemon answers as another version does; restart it") from None
        finally:
            writer.close()
        if response.error is not None:
            raise Refusal(response.reason, response.error) if response.reason else ThermobridgeError(response.error)
        return response


def _given(answer: T | None) -> T:
    if answer is None:
        raise _Unanswered("the daemon answered another question; restart it")
    return answer
