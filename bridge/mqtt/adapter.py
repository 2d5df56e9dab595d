"""Ties the parts to the plant and to whichever connection is up."""

import asyncio
from collections import deque
from collections.abc import Callable

import structlog

from bridge.config import Config, MqttConfig
from bridge.mqtt.commands import Commands
from bridge.mqtt.connection import Connection
from bridge.mqtt.events import Events
from bridge.mqtt.home_assistant import Discovery
from bridge.mqtt.messages import Inbound, Outbound, Source
from bridge.mqtt.payloads import OFFLINE, ONLINE
from bridge.mqtt.reconnect import Reconnector
from bridge.mqtt.retained import Retained
from bridge.mqtt.sweep import Sweep
from bridge.mqtt.tls import tls_context
from bridge.mqtt.topics import Topics
from bridge.plant import DeviceAdded, DeviceRemoved, Notice, Plant, StatusChanged, Transaction, Update
from bridge.store import Outbox

log = structlog.get_logger()

STATE_INTERVAL = 45.0
_TICK = 0.25
_CHANGES_IN_A_ROW = 32
_FAREWELL_TIME = 0.4  # once for what is waiting, and once for `offline`


class MqttAdapter:
    def __init__(self, config: Config, plant: Plant, outbox: Outbox) -> None:
        self._config = config.mqtt or MqttConfig()
        self._plant = plant
        self._outbox = outbox
        self._topics = topics = Topics(config, self._config)
        self._retained = Retained(topics)
        self._commands = Commands(plant, topics, self._wake)
        self._events = Events(topics.events, outbox)
        self._discovery = Discovery(topics, plant.memory, self._config.home_assistant)
        self._sweep = Sweep(topics)
        self._sources: deque[Source] = deque(
            (
                self._commands.results.next,
                self._events.next,
                self._retained.next_of_backlog,
                self._next_status,
                self._discovery.next,
                self._commands.flood_refusals.next,
            )
        )
        self._connection: Connection | None = None
        self._status_due: str | None = None
        self._has_been_online = False
        self._changes_in_a_row = 0
        self._tasks: list[asyncio.Task[None]] = []
        self._unsubscribe: Callable[[], None] | None = None

    async def start(self) -> None:
        """Does not wait for the broker. Raises only when a certificate or key cannot be used."""
        await asyncio.to_thread(tls_context, self._config)
        self._unsubscribe = self._plant.subscribe(self._follow)
        for key in list(self._plant.devices):
            if device := self._plant.devices.get(key):
                self._follow(DeviceAdded(device))
                await asyncio.sleep(0)
        reconnector = Reconnector(self._config.url, self._new_connection, self._note_problem)
        self._tasks = [asyncio.create_task(reconnector.run(self._use)), asyncio.create_task(self._keep_time())]

    async def stop(self) -> None:
        try:
            if (connection := self._connection) and not connection.ended.done():
                await self._sign_off(connection)
        finally:
            if self._unsubscribe:
                self._unsubscribe()
                self._unsubscribe = None
            for task in self._tasks:
                task.cancel()
            await asyncio.gather(*self._tasks, return_exceptions=True)

    def _new_connection(self, is_v5: bool) -> Connection:
        client_id = self._config.client_id or f"thermobridge-{self._topics.gateway}"
        return Connection(self._config, client_id, Outbound(self._topics.status, OFFLINE, retain=True), is_v5)

    def _note_problem(self, problem: str) -> None:
        self._outbox.broker_problem = problem

    async def _use(self, connection: Connection) -> None:
        topics, announces = self._topics, self._config.home_assistant
        self._connection, self._status_due, self._sweep = connection, None, Sweep(topics)
        self._retained.start_over()
        self._discovery.note_new_connection()
        connection.source = self._next
        connection.on_message = lambda message: self._receive(message, connection.lag)
        connection.wake()
        if refused := await connection.subscribe([*topics.commands, *([topics.birth] if announces else [])], qos=1):
            log.error("the MQTT broker refuses a subscription", topics=refused, remedy="check its access rules")
        # Discovery messages are large, and after the first look we know which are ours.
        await self._sweep.ask(connection, len(self._plant.devices), announces and not self._has_been_online)
        self._status_due = ONLINE
        connection.wake()
        await self._sweep.finish(connection)

    async def _sign_off(self, connection: Connection) -> None:
        connection.source = lambda: self._commands.results.next() or self._retained.next_change() or self._events.next()
        await _drained(connection)
        self._retained.sign_off()
        farewell = [Outbound(self._topics.status, OFFLINE, retain=True)]
        connection.source = lambda: farewell.pop() if farewell else self._retained.next_change()
        # Unless the broker has acknowledged `offline`, the last will must say it.
        connection.close(without_will=await _drained(connection))

    async def _keep_time(self) -> None:
        loop = asyncio.get_running_loop()
        states_due = loop.time() + STATE_INTERVAL
        while True:
            await asyncio.sleep(_TICK)
            if loop.time() >= states_due:
                states_due = loop.time() + STATE_INTERVAL
                self._retained.repeat_states()
                self._repeat_refused()
            while self._discovery.review_one(loop.time()):
                await asyncio.sleep(0.005)
            self._wake()

    def _repeat_refused(self) -> None:
        """A quota passes and access rules get mended without a new connection, and the broker's copy is stale."""
        while self._connection and self._connection.refused_topics:
            topic = self._connection.refused_topics.pop()
            if topic == self._topics.status:
                self._status_due = ONLINE
            elif device := self._topics.discovered_device(topic):
                self._discovery.repeat(device)
            else:
                self._retained.repeat(topic)

    def _follow(self, notice: Notice) -> None:
        match notice:
            case Transaction():
                return
            case Update():
                self._retained.update(notice)
            case StatusChanged():
                self._retained.status_changed(notice.device)
            case DeviceAdded():
                self._retained.add(notice.device)
                self._retained.status_changed(notice.device)
            case DeviceRemoved():
                self._retained.remove(notice.device)
        self._discovery.follow(notice)
        self._wake()

    def _receive(self, message: Inbound, lag: float) -> None:
        topic, levels = message.topic, self._topics.levels(message.topic)
        if len(levels) in (3, 4) and levels[-1] == "set":
            self._commands.take(message, lag)
        elif topic == self._topics.birth:
            if message.payload == ONLINE.encode():
                self._discovery.start_over()
                self._wake()
        elif message.retain and message.size:
            self._review_retained(message)
            self._wake()

    def _review_retained(self, message: Inbound) -> None:
        if message.topic == self._topics.status:
            # No will was sent, as after a power cut that took the broker too.
            if message.payload == ONLINE.encode() and not self._has_been_online:
                self._status_due = self._status_due or OFFLINE
        elif device := self._topics.discovered_device(message.topic):
            self._discovery.found_on_broker(device)
        elif message.topic not in self._retained and self._sweep.is_ours(message.topic):
            self._retained.repeat(message.topic)

    def _next(self) -> Outbound | None:
        """Changes go first, but never for so long that results and events starve. The rest take turns."""
        if self._changes_in_a_row < _CHANGES_IN_A_ROW and (message := self._retained.next_change()):
            self._changes_in_a_row += 1
            return message
        self._changes_in_a_row = 0
        for _ in range(len(self._sources)):
            self._sources.rotate(-1)
            if message := self._sources[-1]():
                return message
        return self._retained.next_change() or self._next_status()

    def _next_status(self) -> Outbound | None:
        """`online` waits until nothing is left of what an earlier run retained."""
        status = self._status_due
        if status is None or (status == ONLINE and not self._retained.is_caught_up):
            return None
        self._status_due = None
        self._has_been_online |= status == ONLINE
        return Outbound(self._topics.status, status, retain=True)

    def _wake(self) -> None:
        if self._connection:
            self._connection.wake()


async def _drained(connection: Connection) -> bool:
    loop = asyncio.get_running_loop()
    deadline = loop.time() + _FAREWELL_TIME
    connection.wake()
    while not connection.is_idle and loop.time() < deadline:
        await asyncio.sleep(0.005)
    return connection.is_idle
