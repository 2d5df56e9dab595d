"""What each route answers."""

import asyncio
import json
import time
from collections.abc import Iterable
from functools import partial
from typing import Any, TypeVar

from aiohttp import web

from bridge import __version__
from bridge.web import metrics
from bridge.web.assets import Assets
from bridge.web.changes import Changes
from bridge.web.device_view import device_view
from bridge.web.health import Health
from bridge.web.line_view import line_view
from bridge.web.traffic import Traffic

T = TypeVar("T")
_TURN = 0.002
_LONGEST_TREND = 86_400
_MOST_COLUMNS = 600
_compact = partial(json.dumps, separators=(",", ":"))


class Routes:
    def __init__(self, health: Health, traffic: Traffic, changes: Changes, assets: Assets) -> None:
        self._health = health
        self._plant = health.plant
        self._traffic = traffic
        self._changes = changes
        self._assets = assets
        # However many clients ask, one answer of each kind is built at a time.
        self._building = asyncio.Lock()
        self._querying = asyncio.Lock()

    def table(self) -> list[web.RouteDef]:
        return [
            web.get("/", self._assets.serve),
            web.get("/healthz", self._healthz),
            web.get("/metrics", self._metrics),
            web.get("/static/{name}", self._assets.serve),
            web.get("/internal/live", self._live),
            web.get("/internal/lines", self._lines),
            web.get("/internal/trend", self._trend),
        ]

    async def _healthz(self, _: web.Request) -> web.Response:
        document = self._health.document(self._traffic.clock())
        return web.json_response(document, status=503 if document["status"] == "stuck" else 200)

    async def _metrics(self, _: web.Request) -> web.Response:
        async with self._building:
            families = await _in_turns(metrics.families(self._health, self._traffic))
            body = await asyncio.to_thread(metrics.exposition, families)
        return web.Response(body=body, headers={"Content-Type": metrics.CONTENT_TYPE})

    async def _live(self, request: web.Request) -> web.Response:
        async with self._building:
            cursor, changed = self._changes.cursor, self._changes.since(request.query.get("since", ""))
            devices = list(self._plant.devices.values()) if changed is None else changed
            views = await _in_turns(_compact(device_view(device)) for device in devices)
        problems = self._health.problems(self._traffic.clock())
        head = {
            "cursor": cursor,
            "complete": changed is None,
            "time": round(time.time() * 1000),
            "gateway": self._plant.gateway,
            "version": __version__,
            "page": self._assets.digest,
            "has_history": self._health.history is not None,
            "problems": [problem._asdict() for problem in problems if problem.kind != "device_offline"],
        }
        return web.json_response(text=f'{{"head":{_compact(head)},"devices":[{",".join(views)}]}}')

    async def _lines(self, _: web.Request) -> web.Response:
        async with self._building:
            lines = list(self._plant.lines.values())
            views = await _in_turns(_compact(line_view(self._plant, self._traffic, line)) for line in lines)
        return web.json_response(text=f"[{','.join(views)}]")

    async def _trend(self, request: web.Request) -> web.Response:
        device, history = self._plant.devices.get(request.query.get("device", "")), self._health.history
        channel = request.query.get("channel")
        if history is None or device is None or channel not in (None, *device.channels):
            raise web.HTTPNotFound(text="There is no history of that device or channel.")
        seconds, columns = _number(request, "seconds", _LONGEST_TREND), _number(request, "columns", _MOST_COLUMNS)
        points = [p for p in device.points.values() if p.name in ("pv", "sv") and channel in (None, p.channel)]
        trends: dict[str, Any] = {}
        async with self._querying:
            for point in points:
                start = round((time.time() - seconds) * 1000)
                trends[point.path] = {"start": start, "points": await history.trend(device, point, seconds, columns)}
        return web.json_response(trends, dumps=_compact)


def _number(request: web.Request, name: str, highest: int) -> int:
    text = request.query.get(name, "")
    if not (text.isdecimal() and len(text) < 9 and 1 <= int(text) <= highest):
        raise web.HTTPBadRequest(text=f"`{name}` must be a whole number from 1 to {highest}.")
    return int(text)


async def _in_turns(work: Iterable[T]) -> list[T]:
    """Lets the lines run in between, since the same event loop paces them."""
    done, pause_at = [], time.perf_counter() + _TURN
    for item in work:
        done.append(item)
        if time.perf_counter() > pause_at:
            await asyncio.sleep(_TURN / 2)
            pause_at = time.perf_counter() + _TURN
    return done
