"""From a `/set` message to the plant, and from its result to `/result`."""

import asyncio
from collections.abc import Callable
from dataclasses import replace

import structlog

from bridge.devices import Reason, Refusal
from bridge.devices.encoder import is_stop, parse_wanted
from bridge.mqtt.messages import Inbound, Outbound
from bridge.mqtt.request import Request, parse_request
from bridge.mqtt.results import ResultQueue, result_payload
from bridge.mqtt.topics import Topics
from bridge.plant import Command, Outcome, Plant, Result

log = structlog.get_logger()

BURST = 1000
PER_SECOND = 100
_ORIGIN = "mqtt"
_FLOOD_REPORT_TIME = 1.0
_TOO_MANY = f"too many commands: more than {PER_SECOND} a second after a burst of {BURST}; send fewer"
_FLOODED = Result(Outcome.REJECTED, _TOO_MANY, reason=Reason.OVERLOAD)
_RETAINED = (
    "a retained command never runs; publish it without retain, and clear this one with an empty retained message"
)


class Commands:
    def __init__(self, plant: Plant, topics: Topics, wake: Callable[[], None]) -> None:
        self.results = ResultQueue()
        self.flood_refusals = ResultQueue()  # apart, so that a flood neither delays nor displaces other results
        self._plant = plant
        self._topics = topics
        self._wake = wake
        self._loop = asyncio.get_running_loop()
        self._allowance, self._allowance_at = float(BURST), self._loop.time()
        self._flooded = 0

    def take(self, message: Inbound, waited: float) -> None:
        if not message.size:
            return
        if message.is_redelivery:
            log.info("redelivered MQTT command ignored", topic=message.topic[:200])
            return
        device, *levels, _ = self._topics.levels(message.topic)
        request = parse_request(message.payload, message.size)
        command = Command(device, ".".join(levels), request.value, _ORIGIN, id=request.loggable_id, waited=waited)
        refusal = _why_not(message, levels) or request.refusal
        if not self._is_within_rate() and (refusal or not self._is_stop(command)):
            self._count_flooded(command)
            self._answer(message, request, _FLOODED, self.flood_refusals)
        elif refusal:
            self._answer(message, request, self._plant.refuse(command, refusal), self.results)
        else:
            outcome = self._plant.submit(command)
            outcome.add_done_callback(lambda _: self._answer(message, request, outcome.result(), self.results))

    def _answer(self, message: Inbound, request: Request, result: Result, queue: ResultQueue) -> None:
        destinations = [message.topic.removesuffix("set") + "result"]
        if message.response_topic is not None and message.response_topic not in destinations:
            if problem := self._topics.why_not_respond_on(message.response_topic):
                note = f"the response topic was not used, because {problem}"
                result = replace(result, message=f"{result.message}; {note}" if result.message else note)
            elif not message.retain:
                destinations.append(message.response_topic)
        payload = result_payload(result, request.id_json)
        for topic in destinations:
            queue.add(Outbound(topic, payload, correlation=message.correlation))
        self._wake()

    def _is_within_rate(self) -> bool:
        now = self._loop.time()
        self._allowance = min(BURST, self._allowance + (now - self._allowance_at) * PER_SECOND)
        self._allowance_at = now
        if self._allowance < 1:
            return False
        self._allowance -= 1
        return True

    def _is_stop(self, command: Command) -> bool:
        device = self._plant.devices.get(command.device)
        point = device.points.get(command.path) if device else None
        try:
            return point is not None and bool(point.states) and is_stop(point, parse_wanted(point, command.value))
        except Refusal:
            return False

    def _count_flooded(self, command: Command) -> None:
        """One log line and one event stand for each second of a flood, which would otherwise fill the disk."""
        if not self._flooded:
            self._loop.call_later(_FLOOD_REPORT_TIME, self._report_flood, command)
        self._flooded += 1

    def _report_flood(self, first: Command) -> None:
        count, self._flooded = self._flooded, 0
        self._plant.refuse(
            first, Refusal(Reason.OVERLOAD, f"{_TOO_MANY} ({count} refused, of which this is the first)")
        )


def _why_not(message: Inbound, levels: list[str]) -> Refusal | None:
    if message.retain:
        return Refusal(Reason.INVALID_STATE, _RETAINED)
    # `ch1.sv` as one level would be a second name for the topic, which a broker's access rules do not know.
    if any("." in level for level in levels):
        return Refusal(Reason.UNKNOWN_POINT, "a topic has / between channel and point, as in ch1/sv/set")
    return None
