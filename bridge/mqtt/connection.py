"""One connection to the broker, driven by the event loop in short turns."""

import asyncio
import concurrent.futures
import math
import socket
import threading
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import structlog
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from bridge.config import MqttConfig
from bridge.mqtt import problems
from bridge.mqtt.messages import Delivery, Inbound, Outbound, Source
from bridge.mqtt.paho_client import PahoClient
from bridge.mqtt.problems import BrokerError
from bridge.mqtt.tls import tls_context

log = structlog.get_logger()

CONNECT_TIME = 10.0
_TURN = 0.002  # the longest it keeps the event loop from the line
_PING_INTERVAL = 0.5
_WINDOW = 20  # unacknowledged messages; what a 3.1.1 broker takes by default
_WIDEST_WINDOW = 100


class Connection:
    def __init__(self, config: MqttConfig, client_id: str, will: Outbound, is_v5: bool) -> None:
        self.is_v5 = is_v5
        self.on_message: Callable[[Inbound], None] = lambda message: None
        self.on_refusal: Callable[[str, str], None] = lambda topic, reason: None
        self.source: Source = lambda: None
        self.refused_topics: set[str] = set()  # retained ones that are worth another try; its user empties it
        self._config = config
        self._loop = asyncio.get_running_loop()
        self._accepted: asyncio.Future[None] = self._loop.create_future()
        self.ended: asyncio.Future[BrokerError] = self._loop.create_future()
        self._socket: Any = None
        self._keepalive = config.keepalive
        self._window, self._largest_packet = _WINDOW, math.inf
        self._in_flight: dict[int, tuple[Outbound, float]] = {}
        self._subscribing: dict[int, asyncio.Future[list[ReasonCode]]] = {}
        self._pings: deque[float] = deque()
        self._caught_up_to = self._loop.time()
        self._is_send_due = self._is_read_due = False
        self._client = client = PahoClient(client_id, is_v5)
        client.connect_timeout = CONNECT_TIME
        client.will_set(will.topic, will.payload, qos=1, retain=will.retain)
        if config.username:
            client.username_pw_set(config.username, config.password.get_secret_value() if config.password else None)
        client.on_connect, client.on_disconnect = self._on_connack, self._on_disconnect
        client.on_publish, client.on_subscribe = self._on_puback, self._on_suback
        client.on_inbound, client.on_pong = self._on_inbound, self._on_pong
        client.on_socket_close = self._unwatch
        client.on_socket_register_write = lambda *_: None  # makes paho leave all writing to `_write`

    @property
    def lag(self) -> float:
        """The longest that the message now being read can have been on its way from the broker.

        Whatever follows an answer in the stream left the broker after we asked. This sees through
        a backlog in a socket buffer and through a network that stalled and came back.
        """
        return self._loop.time() - self._caught_up_to

    @property
    def is_idle(self) -> bool:
        return not self._in_flight and not self._is_send_due

    async def open(self) -> None:
        """Raises BrokerError. Call `close` however it ends."""
        try:
            await self._dial_in_thread()
        except OSError as error:
            raise problems.from_os_error(error) from None
        self._socket = self._client.socket()
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._loop.add_reader(self._socket, self._read)
        self._write()
        outcomes: list[asyncio.Future[Any]] = [self._accepted, self.ended]
        await asyncio.wait(outcomes, timeout=CONNECT_TIME, return_when=asyncio.FIRST_COMPLETED)
        if not self._accepted.done():
            raise self.ended.result() if self.ended.done() else problems.unanswered(self._config)
        self._keep_alive()

    async def subscribe(self, filters: Sequence[str], qos: int) -> list[str]:
        """Returns the filters that the broker refused."""
        options = SubscribeOptions(qos, noLocal=True, retainAsPublished=True) if self.is_v5 else qos
        _, mid = self._client.subscribe([(topic, options) for topic in filters])  # type: ignore[arg-type]
        answer = self._subscribing[mid or 0] = self._loop.create_future()
        self._write()
        return [topic for topic, reason in zip(filters, await answer, strict=False) if reason.is_failure]

    def unsubscribe(self, filters: Sequence[str]) -> None:
        self._client.unsubscribe(list(filters))
        self._write()

    def wake(self) -> None:
        """Tells it that the source may have more."""
        if not self._is_send_due and self._socket:
            self._is_send_due = True
            self._loop.call_soon(self._send)

    def close(self, without_will: bool = False) -> None:
        if without_will and self._socket:
            self._client.disconnect()
            self._client.loop_write()
        self._end(BrokerError("the connection was closed", "none is needed"))

    async def _dial_in_thread(self) -> None:
        """DNS, TCP and TLS all block. An executor's thread would also hold up the process's exit."""
        outcome: concurrent.futures.Future[None] = concurrent.futures.Future()
        outcome.set_running_or_notify_cancel()

        def dial() -> None:
            try:
                self._dial()
                outcome.set_result(None)
            except Exception as error:
                outcome.set_exception(error)

        threading.Thread(target=dial, name="mqtt-connect", daemon=True).start()
        await asyncio.wrap_future(outcome)

    def _dial(self) -> None:
        config, keepalive = self._config, math.ceil(self._keepalive)
        if context := tls_context(config):
            self._client.tls_set_context(context)
        if self.is_v5:
            # Commands must not wait in a queue at the broker, where `lag` cannot see them and a stop may be dropped.
            properties = _properties(PacketTypes.CONNECT, ReceiveMaximum=0xFFFF)
            self._client.connect(config.host, config.port, keepalive, clean_start=True, properties=properties)
        else:
            self._client.connect(config.host, config.port, keepalive)

    def _read(self, is_continued: bool = False) -> None:
        """Goes on by itself in the next turn, because TLS may hold data that the selector cannot see."""
        if self._is_read_due and not is_continued:
            return
        self._is_read_due, deadline = False, self._loop.time() + _TURN
        while self._socket:
            try:
                has_failed = bool(self._client.read_packet())
            except Exception:
                log.exception("unreadable packet from the MQTT broker")
                has_failed = True
            if has_failed:
                self._end(self._why_lost())
            elif self._client.is_drained:
                break
            elif self._loop.time() > deadline:
                self._is_read_due = True
                self._loop.call_soon(self._read, True)
                break
        self._write()

    def _send(self) -> None:
        self._is_send_due, deadline = False, self._loop.time() + _TURN / 2
        while self._socket and len(self._in_flight) < self._window and (message := self.source()):
            self._publish(message)
            if self._loop.time() > deadline:
                self.wake()
                break
        self._write()

    def _publish(self, message: Outbound) -> None:
        if message.size > self._largest_packet:
            self._refused(message, f"larger than the broker's limit of {self._largest_packet} bytes")
            return
        properties = None
        if message.correlation is not None and self.is_v5:
            properties = _properties(PacketTypes.PUBLISH, CorrelationData=message.correlation)
        sent = self._client.publish(message.topic, message.payload, 1, message.retain, properties)
        self._in_flight[sent.mid] = (message, self._loop.time())

    def _write(self) -> None:
        if self._socket and self._client.want_write():
            self._client.loop_write()
        if self._socket and self._client.want_write():
            self._loop.add_writer(self._socket, self._write)
        elif self._socket:
            self._loop.remove_writer(self._socket)

    def _keep_alive(self) -> None:
        if not self._socket:
            return
        if self._pings and self._loop.time() - self._pings[0] > self._keepalive:
            self._end(BrokerError("the broker stopped answering", "check the network and the broker's load"))
            return
        if self.lag >= _PING_INTERVAL / 2:
            self._pings.append(self._loop.time())
            self._client.ping()
            self._write()
        self._loop.call_later(_PING_INTERVAL, self._keep_alive)

    def _on_pong(self) -> None:
        if self._pings:
            self._caught_up_to = max(self._caught_up_to, self._pings.popleft())

    def _on_inbound(self, message: Inbound) -> None:
        try:
            self.on_message(message)
        except Exception:
            log.exception("MQTT message not handled", topic=message.topic[:200])

    def _on_connack(self, _client: Any, _data: Any, _flags: Any, reason: ReasonCode, properties: Any) -> None:
        if reason.is_failure:
            self._end(problems.refused(str(reason), reason.value))
            return
        if self.is_v5:
            self._window = min(getattr(properties, "ReceiveMaximum", _WIDEST_WINDOW), _WIDEST_WINDOW)
            self._largest_packet = getattr(properties, "MaximumPacketSize", math.inf)
        self._accepted.set_result(None)

    def _on_suback(self, _client: Any, _data: Any, mid: int, reasons: list[ReasonCode], _properties: Any) -> None:
        if (answer := self._subscribing.pop(mid, None)) and not answer.done():
            answer.set_result(reasons)

    def _on_puback(self, _client: Any, _data: Any, mid: int, reason: ReasonCode, _properties: Any) -> None:
        message, sent_at = self._in_flight.pop(mid)
        self._caught_up_to = max(self._caught_up_to, sent_at)
        if reason.is_failure:
            if message.retain:
                self.refused_topics.add(message.topic)
            self._refused(message, str(reason))
        elif message.on_done:
            message.on_done(Delivery.ACCEPTED)
        self.wake()

    def _on_disconnect(self, _client: Any, _data: Any, flags: Any, reason: ReasonCode, _properties: Any) -> None:
        is_explained = flags.is_disconnect_packet_from_server and reason.is_failure
        self._end(problems.refused(str(reason), reason.value) if is_explained else self._why_lost())

    def _refused(self, message: Outbound, reason: str) -> None:
        self.on_refusal(message.topic, reason)
        if message.on_done:
            message.on_done(Delivery.REFUSED)

    def _why_lost(self) -> BrokerError:
        error = self._client.read_error
        if error and not isinstance(error, ConnectionError):
            return problems.from_os_error(error)
        if not self._accepted.done():
            return problems.unanswered(self._config)
        return BrokerError("the broker closed the connection", "see the broker's log")

    def _unwatch(self, *_: Any) -> None:
        """Must come before the socket is closed, as its number may be given out again at once."""
        if self._socket:
            self._loop.remove_reader(self._socket)
            self._loop.remove_writer(self._socket)
            self._socket = None

    def _end(self, problem: BrokerError) -> None:
        if still_open := self._socket:
            self._unwatch()
            still_open.close()
        lost, self._in_flight = self._in_flight, {}
        for message, _ in lost.values():
            if message.on_done:
                message.on_done(Delivery.UNKNOWN)
        if not self.ended.done():
            self.ended.set_result(problem)


def _properties(packet_type: int, **values: object) -> Properties:
    properties = Properties(packet_type)  # type: ignore[no-untyped-call]
    for name, value in values.items():
        setattr(properties, name, value)
    return properties
