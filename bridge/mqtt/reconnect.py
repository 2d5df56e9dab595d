"""Keeps a connection to the broker, and tells the log of each problem once."""

import asyncio
from collections.abc import Awaitable, Callable

import structlog

from bridge.mqtt.connection import Connection
from bridge.mqtt.problems import SAME_CLIENT_ID, UNSUPPORTED_VERSION, BrokerError, UnansweredError

log = structlog.get_logger()

FIRST_PAUSE = 0.25
_LONGEST_PAUSE = 5.0
_STABLE_TIME = 15.0
_FLAPS_TO_REPORT = 3
_CHECK_RULES = "check the broker's access rules and limits"


class Reconnector:
    def __init__(
        self, url: str, new_connection: Callable[[bool], Connection], on_problem: Callable[[str], None]
    ) -> None:
        self._on_problem = on_problem
        self._url = url
        self._new_connection = new_connection
        self._reported: set[str] = set()
        self._flaps = 0  # short-lived connections in a row
        self._was_refused = False  # since the last stable connection ended

    async def run(self, use: Callable[[Connection], Awaitable[None]]) -> None:
        """`use` runs beside each connection, and is cancelled when that ends."""
        pause = FIRST_PAUSE
        while True:
            try:
                await self._hold(await self._connect(), use)
                pause = min(FIRST_PAUSE * 2**self._flaps, _LONGEST_PAUSE) if self._is_flapping else FIRST_PAUSE
            except BrokerError as problem:
                self._report("cannot connect to the MQTT broker; trying on", problem.cause, problem.remedy)
                pause = min(pause * 2, _LONGEST_PAUSE)
            except Exception:
                log.exception("the MQTT connection failed")
                pause = _LONGEST_PAUSE
            await asyncio.sleep(pause)

    @property
    def _is_flapping(self) -> bool:
        return self._flaps >= _FLAPS_TO_REPORT

    async def _connect(self) -> Connection:
        """MQTT 5 is tried first every time, and twice, so that a broker caught starting is not taken for an old one."""
        for _ in range(2):
            try:
                return await self._open(is_v5=True)
            except UnansweredError:
                continue
            except BrokerError as problem:
                if problem.code != UNSUPPORTED_VERSION:
                    raise
                break
        return await self._open(is_v5=False)

    async def _open(self, is_v5: bool) -> Connection:
        connection = self._new_connection(is_v5)
        try:
            await connection.open()
        except BaseException:
            connection.close()
            raise
        return connection

    async def _hold(self, connection: Connection, use: Callable[[Connection], Awaitable[None]]) -> None:
        connection.on_refusal = self._note_refusal
        user = asyncio.ensure_future(use(connection))
        user.add_done_callback(lambda _: user.cancelled() or user.result())  # the loop logs what it raised
        self._on_problem("")
        try:
            is_announced = not self._is_flapping
            if is_announced:
                self._announce(connection)
            await asyncio.wait([connection.ended], timeout=_STABLE_TIME)
            self._flaps = min(self._flaps + 1, 10) if connection.ended.done() else 0
            if not self._flaps and not is_announced:
                self._announce(connection)
            problem = await asyncio.shield(connection.ended)
            self._was_refused &= self._flaps > 0
        finally:
            user.cancel()
            connection.close()
        if self._is_flapping:
            # A broker that hangs up on a refused message may lose the refusal with the connection.
            remedy = _CHECK_RULES if self._was_refused else f"{SAME_CLIENT_ID}; then {_CHECK_RULES}"
            self._report("the MQTT connection keeps breaking", problem.cause, remedy)
        else:
            self._report("lost the MQTT broker; reconnecting", problem.cause, problem.remedy)

    def _note_refusal(self, topic: str, reason: str) -> None:
        """Some brokers hang up after each, so once for each connection would fill the log."""
        if not self._was_refused:
            self._was_refused = True
            log.error("the MQTT broker refuses a message", topic=topic[:200], problem=reason, remedy=_CHECK_RULES)

    def _announce(self, connection: Connection) -> None:
        self._reported.clear()
        log.info("connected to the MQTT broker", url=self._url, protocol="5" if connection.is_v5 else "3.1.1")

    def _report(self, event: str, cause: str, remedy: str) -> None:
        self._on_problem(f"{cause}; {remedy}")
        if event + cause not in self._reported:
            self._reported.add(event + cause)
            log.warning(event, url=self._url, problem=cause, remedy=remedy)
