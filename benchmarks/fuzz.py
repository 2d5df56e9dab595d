"""Coverage-guided fuzzing of the frame and command parsers: `make fuzz`. Further arguments go to libFuzzer."""

import asyncio
import json
import logging
import struct
import sys
from decimal import Decimal
from types import SimpleNamespace

import atheris
import structlog

_WATCHED = [
    "bridge.modbus",
    "bridge.devices",
    "bridge.adapters.mqtt.request",
    "bridge.adapters.sparkplug",
    "bridge.adapters.modbus_server",
    "bridge.adapters.broker.gate",
]
with atheris.instrument_imports(include=_WATCHED):
    from bridge.adapters.broker import gate
    from bridge.adapters.broker.messages import Inbound
    from bridge.adapters.modbus_server.units import Source, Units
    from bridge.adapters.mqtt.request import parse_acknowledgement, parse_recipe, parse_request, parse_stop
    from bridge.adapters.sparkplug.commands import Commands
    from bridge.adapters.sparkplug.node import Node
    from bridge.adapters.sparkplug.payload_pb2 import Metric, Payload
    from bridge.adapters.sparkplug.topics import Topics
    from bridge.config import DeviceConfig
    from bridge.config.modbus_server import ModbusServerConfig
    from bridge.devices import Access, Decoder, Kind, Refusal, shipped
    from bridge.devices.encoder import encode, parse_wanted
    from bridge.modbus import mbap, pdu, rtu
    from bridge.modbus.pdu import Data, Read, Write
    from bridge.modbus.rtu import ReplyReader, with_crc
    from bridge.plant import Device, Event, Outcome, Plant, Result

TEP = shipped("tep")
POINTS = [TEP.by_path[f"ch1.{name}"] for name in ("sv", "run_state", "program", "pattern", "integral_time")]
POINTS.append(shipped("gtgx").by_path["ch1.panel_run_stop"])
_DIFFERENT = {0x2004: 2, 0x2013: 1, 0x2091: -2}
REGISTERS = {at: _DIFFERENT.get(at.number, point.factory) for point in TEP.points for at in point.addresses}
KILN = DeviceConfig(model="tep", address=1, channels={"ch1": {"sv_max": 100}})
SERVER = ModbusServerConfig(access="operate", units={1: "kiln"}, points={100: "kiln.ch1.mode"})
_LINK = SimpleNamespace(longest_delay=0.0, known_delay=0.0, identity="link")
# Random bytes seldom make JSON, so they are also tried inside it.
WRAPPERS = (
    b"%s",
    b'{"value": %s}',
    b'{"values": {%s}}',
    b'{"id": %s, "value": 1}',
    b'[{"target": %s, "ramp": 1, "soak": "stop"}]',
)


def frames(data):
    """Data comes out only if its frame, whole and with a good CRC, is in the stream."""
    source = atheris.FuzzedDataProvider(data)
    unit, count = source.ConsumeIntInRange(1, 250), source.ConsumeIntInRange(1, 8)
    request = Read(unit, 0x2000, count) if source.ConsumeBool() else Write(unit, 0x200C, (5,) * count)
    reader, stream, reply = ReplyReader(request, source.ConsumeBool()), b"", None
    while reply is None and source.remaining_bytes():
        piece = source.ConsumeBytes(source.ConsumeIntInRange(0, 24))
        piece = source.PickValueInList([piece, with_crc(bytes((unit,)) + request.reply_start() + piece), reader.frame])
        stream += piece
        reply = reader.feed(piece)
    assert all(frame in data and with_crc(frame[:-2]) == frame for frame in rtu.FrameFinder().feed(data))
    assert all(packet.pdu in data for packet in mbap.PacketReader().feed(data))
    pdu.parse_request(unit, data)
    if isinstance(reply, Data):
        body = struct.pack(f">{len(reply.values)}h", *reply.values)
        assert with_crc(bytes((unit,)) + request.reply_start() + body) in stream
        assert len(reply.values) == (count if isinstance(request, Read) else 0)


def commands(data):
    """A payload is refused, or gives registers within the limits and within half a digit of what was asked."""
    source = atheris.FuzzedDataProvider(data)
    point, wrapper = source.PickValueInList(POINTS), source.PickValueInList(list(WRAPPERS))
    payload = wrapper % source.ConsumeBytes(len(data))
    for parse in (parse_stop, parse_recipe, parse_acknowledgement):
        json.dumps(parse(payload, len(payload)).loggable_id, allow_nan=False)
    request = parse_request(payload, len(payload))
    json.dumps(request.loggable_id, allow_nan=False)
    if request.refusal:
        return
    try:
        wanted = parse_wanted(point, request.value)
        digits = encode(Decoder(TEP, REGISTERS), point, wanted)
    except Refusal:
        return
    rtu.encode(Write(1, point.address.number, tuple(digits)))
    if point.name == "sv":
        assert -50 <= digits[0] <= 1200
        assert abs(digits[0] - wanted * 10) <= Decimal("0.5")


class EdgeNode:
    """A kiln behind the real plant, with `access: operate`. What would go to its line is checked and confirmed."""

    def __init__(self):
        self.loop, self.written, self.mishaps = asyncio.new_event_loop(), [], []
        self.loop.set_exception_handler(lambda _, context: self.mishaps.append(context))
        self.loop.run_until_complete(self._start())

    async def _start(self):
        gate.PER_SECOND = 10**9
        plant = Plant("fuzz")
        self.kiln = Device("kiln", "line", KILN)
        plant.add(self.kiln, self)
        plant.set_online(self.kiln)
        self.events = []
        plant.subscribe(lambda notice: isinstance(notice, Event) and self.events.append(notice))
        self.node = Node(plant, Topics("group", "node", None), Access.OPERATE, sends_aliases=True)
        self.node.largest_packet = 100_000
        self.commands = Commands(plant, self.node, Access.OPERATE, lambda: None)

    def execute(self, command):
        self.written.append(command)
        command.answer(Result(Outcome.CONFIRMED))

    async def take(self, payload, is_for_node):
        self.written.clear()
        self.events.clear()
        if not self.node.born_device("kiln"):
            self.node.life = self.node.life.UNBORN
            self.node.be_born()
            list(iter(self.node.next, None))
        message = Inbound("topic", payload, len(payload))
        if is_for_node:
            self.commands.take_for_node(message, _LINK)
        else:
            self.commands.take_for_device("kiln", message, _LINK)
        await asyncio.sleep(0)
        return [Payload.FromString(answer.payload) for answer in iter(self.node.next, None)]


def sparkplug(data):
    """Any DCMD is answered and recorded, and passes on only what access and the limits allow."""
    source = atheris.FuzzedDataProvider(data)
    is_for_node, payload = source.ConsumeIntInRange(0, 7) == 0, b""
    # Random bytes seldom name a metric, so they are also tried behind a name or an alias.
    for _ in range(source.ConsumeIntInRange(0, 3)):
        point = source.PickValueInList(POINTS[:5])
        name = "Node Control/Stop All" if is_for_node else point.path.replace(".", "/")
        known = Metric(name=name) if source.ConsumeBool() else Metric(alias=EDGE.node.aliases.of(EDGE.kiln, point))
        rest = source.ConsumeBytes(source.ConsumeIntInRange(0, 70))
        text = Metric(string_value=rest.decode(errors="ignore")).SerializeToString()
        metric = known.SerializeToString() + source.PickValueInList([rest, text, b"\x69" + rest[:8], b"\x7a\x04stop"])
        payload += b"\x12" + bytes([len(metric)]) + metric
    payload += source.ConsumeBytes(len(data))
    answers = EDGE.loop.run_until_complete(EDGE.take(payload, is_for_node))
    assert not EDGE.mishaps, EDGE.mishaps
    assert is_for_node or not payload or (answers and EDGE.events)
    json.dumps([event.document() for event in EDGE.events], allow_nan=False)
    for command in EDGE.written:
        assert command.point.access is Access.OPERATE
        assert command.point.name != "sv" or command.wanted <= 100
        if command.point.kind is Kind.STATE and command.wanted != "stop":
            texts = [metric.string_value for metric in Payload.FromString(payload).metrics]
            assert any(isinstance(text, str) and any(map(str.isalpha, text)) for text in texts)


async def _serve_modbus(pieces):
    plant, written = Plant("fuzz"), []

    def execute(command):
        written.append(command)
        command.answer(Result(Outcome.CONFIRMED))

    plant.add(Device("kiln", "line", KILN), SimpleNamespace(execute=execute))
    plant.set_online(plant.devices["kiln"])
    units, reader, last_command = Units(SERVER, plant), mbap.PacketReader(), None
    plant.subscribe(units.follow)
    for packet in (packet for piece in pieces for packet in reader.feed(piece)):
        written.clear()
        reply = units.answer(packet, Source("127.0.0.1", "link", asyncio.get_running_loop().time()))
        await asyncio.sleep(0)
        request = pdu.parse_request(packet.unit, packet.pdu)
        assert pdu.parse_reply(request, reply) if request else reply[0] == packet.pdu[0] | pdu.EXCEPTION_BIT
        is_write = isinstance(request, Write) and not request.coils and request.unit == 1
        command = dict(enumerate(request.values, request.address)).get(20) if is_write else None
        wanted = {one.point.name: one.wanted for one in written}
        assert is_write or not wanted
        assert wanted.keys() <= {"sv", "run_state"}
        assert wanted.get("sv", 0) <= 100
        assert wanted.get("run_state") != "run" or (last_command, command) == (0, 2)
        assert command != 1 or last_command == 1 or wanted["run_state"] == "stop"
        last_command = last_command if command is None else command


def modbus_server(data):
    """Each request gets a reply that fits it. Only a 2 after a 0 starts the loop, and any new 1 stops it."""
    source, pieces = atheris.FuzzedDataProvider(data), []
    # Random bytes seldom make a request, so they are also tried as a PDU and as the values of a write.
    while source.remaining_bytes():
        noise = source.ConsumeBytes(source.ConsumeIntInRange(1, 44))
        offset, command = source.ConsumeIntInRange(0, 21), source.ConsumeIntInRange(0, 3)
        words = struct.unpack(">22h", noise.ljust(44, b"\0"))
        writes = (
            Write(1, offset, words[: len(noise) // 2 + 1]),
            Write(1, offset, (*words[: max(0, 20 - offset)], command)),
        )
        requests = [mbap.encode(0, 1, body or b"\3") for body in (noise, *(write.pdu() for write in writes))]
        pieces.append(source.PickValueInList([*requests, noise]))
    LOOP.run_until_complete(_serve_modbus(pieces))


if __name__ == "__main__":
    target = {one.__name__: one for one in (frames, commands, sparkplug, modbus_server)}[sys.argv[1]]
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.ERROR))
    EDGE = EdgeNode() if target is sparkplug else None
    LOOP = asyncio.new_event_loop()
    atheris.Setup([sys.argv[0], "-artifact_prefix=build/", *sys.argv[2:]], target)
    atheris.Fuzz()
