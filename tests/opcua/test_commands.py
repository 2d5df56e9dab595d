import asyncio
from decimal import Decimal

from asyncua import ua

from bridge.devices import Program, Reason, Segment
from bridge.plant import Outcome, Result
from tests.support.opcua import call, read, service, watch, write
from tests.support.waiting import until

Type, Attribute = ua.VariantType, ua.AttributeIds
PROGRAM = Program((Segment(100.5, 30, 40), Segment(20, 5, "stop")))


async def test_good_means_that_the_device_has_the_value(stand, client):
    for outcome, reason, status in [
        (Outcome.CONFIRMED, None, "Good"),
        (Outcome.ACCEPTED, None, "Good"),
        (Outcome.UNCHANGED, None, "Good"),
        (Outcome.SUPERSEDED, Reason.SUPERSEDED, "BadRequestCancelledByRequest"),
        (Outcome.REJECTED, Reason.OUT_OF_RANGE, "BadOutOfRange"),
        (Outcome.REJECTED, Reason.INVALID_STATE, "BadInvalidState"),
        (Outcome.REJECTED, Reason.TIMEOUT, "BadTimeout"),
        (Outcome.REJECTED, Reason.EEPROM_BUDGET, "BadResourceUnavailable"),
        (Outcome.FAILED, Reason.DEVICE_FAILURE, "BadDeviceFailure"),
        (Outcome.UNKNOWN, Reason.NO_COMMUNICATION, "BadNoCommunication"),
        (Outcome.FAILED, None, "BadDeviceFailure"),
    ]:
        stand.answer = Result(outcome, reason=reason)
        assert await write(client, {"oven.ch1.sv": 150.0}) == [status]


async def test_any_numeric_type_is_taken_for_a_double(stand, client):
    for number in range(Type.SByte, Type.UInt64 + 1):
        assert await write(client, {"oven.ch1.sv": ua.Variant(100, Type(number))}) == ["Good"]
    assert await write(client, {"oven.ch1.sv": ua.Variant(320.1, Type.Float)}) == ["Good"], "this is sv_max"
    assert [order.wanted for order in stand.orders] == [100] * 8 + [Decimal("320.1")]


async def test_a_bad_write_never_reaches_the_line_and_is_logged(stand, client):
    doubtful = ua.DataValue(150.0, ua.StatusCode(ua.StatusCodes.BadSensorFailure))
    cases = [
        ("oven.ch1.sv", "150", "BadTypeMismatch"),
        ("oven.ch1.sv", True, "BadTypeMismatch"),
        ("oven.ch1.sv", [150.0], "BadTypeMismatch"),
        ("oven.ch1.sv", None, "BadTypeMismatch"),
        ("oven.ch1.sv", float("nan"), "BadOutOfRange"),
        ("oven.ch1.sv", float("inf"), "BadOutOfRange"),
        ("oven.ch1.sv", 320.2, "BadOutOfRange"),
        ("oven.ch1.sv", doubtful, "BadWriteNotSupported"),
        ("oven.ch1.run_state", 4, "BadOutOfRange"),
        ("oven.ch1.run_state", 0.5, "BadOutOfRange"),
        ("oven.ch1.run_state", True, "BadTypeMismatch"),
        ("oven.ch1.filter", 1.5, "BadTypeMismatch"),
        ("oven.ch1.pv", 1.0, "BadNotWritable"),
        ("oven.address", 2, "BadNotWritable"),
        ("kiln.ch1.filter", 1, "BadUserAccessDenied"),
        ("kiln.ch1.program", "[" * 5000, "BadTypeMismatch"),
    ]
    for name, value, status in cases:
        assert await write(client, {name: value}) == [status], (name, value)
    assert stand.orders == []
    logged = [(event.details["origin"], event.details["status"]) for event in stand.commands]
    assert logged == [("opcua:anonymous", "rejected")] * len(cases)


async def test_a_state_is_written_by_its_common_number_not_the_devices_code(stand, client):
    assert await write(client, {"kiln.ch1.run_state": 1, "oven.ch1.run_state": 2}) == ["Good", "Good"]
    assert [order.wanted for order in stand.orders] == ["stop", "autotune"]


async def test_each_node_of_a_write_is_reported_on_its_own_with_the_reason(stand, client):
    values = {"oven.ch1.sv": 400.0, "oven.ch2.sv": 400.0, "nothing": 1, "oven.ch1.sv.EURange": 1}
    assert await write(client, values) == ["BadOutOfRange", "Good", "BadNodeIdUnknown", "BadNotWritable"]
    target = ua.WriteValue(ua.NodeId("oven.ch1.sv", 2), Attribute.Value, Value=ua.DataValue(400.0))
    response = await service(client, "Write", diagnostics=0x3FF, NodesToWrite=[target])
    assert response.DiagnosticInfos[0].AdditionalInfo == "400.0 is above sv_max, 320.1, in the config"
    assert (await read(client, "oven.LastCommand"))[0].startswith("ch1.sv: rejected: 400.0 is above sv_max")


async def test_a_slow_write_blocks_nothing_else_of_its_client(stand, client):
    stand.answer = None
    pv = await watch(client, "oven.ch1.pv")
    slow = asyncio.create_task(write(client, {"oven.ch1.sv": 1.0, "oven.ch2.sv": 2.0}))
    stop = asyncio.create_task(call(client, "oven.ch1", "oven.ch1.Stop"))
    await until(lambda: len(stand.orders) == 3)
    stand.show("oven.ch1.pv", 7)
    await pv.sees(7)
    assert await read(client, "oven.ch1.pv") == (7, "Good")
    stand.orders[2].answer(Result(Outcome.CONFIRMED))
    assert (await stop).StatusCode.is_good() and not slow.done()
    stand.orders[1].answer(Result(Outcome.CONFIRMED))
    stand.orders[0].answer(Result(Outcome.FAILED, reason=Reason.DEVICE_FAILURE))
    assert await slow == ["BadDeviceFailure", "Good"]


async def test_writes_sent_without_waiting_keep_their_order(stand, client):
    many = {f"oven.ch{channel}.{name}": 1.0 for channel in "1234" for name in ("alarm_value", "pv_offset", "sv")}
    await asyncio.gather(*(write(client, dict.fromkeys(many, float(number))) for number in range(10)))
    assert [order.wanted for order in stand.orders] == [number for number in range(10) for _ in many]


async def test_a_client_that_leaves_does_not_break_its_command(stand, client):
    stand.answer = None
    slow = asyncio.create_task(write(client, {"oven.ch1.sv": 1.0}))
    await until(lambda: stand.orders)
    client.disconnect_socket()
    await asyncio.gather(slow, return_exceptions=True)
    other = await stand.connect()
    stand.orders[0].answer(Result(Outcome.CONFIRMED))
    assert await read(other, "oven.LastCommand") == ("ch1.sv: confirmed", "Good")


async def test_a_waiting_write_is_answered_at_shutdown(stand, client):
    stand.answer = None
    slow = asyncio.create_task(write(client, {"oven.ch1.sv": 1.0}))
    await until(lambda: stand.orders)
    stand.orders[0].answer(Result(Outcome.REJECTED, reason=Reason.SHUTDOWN))
    await stand.adapter.stop()
    assert await slow == ["BadShutdown"]


async def test_methods_set_the_run_state(stand, client):
    for method in ("Run", "Stop", "Autotune", "Hold"):
        assert (await call(client, "kiln.ch1", f"kiln.ch1.{method}")).StatusCode.is_good()
    assert (await call(client, "oven.ch3", "type:gta2:channel.Stop")).StatusCode.is_good()
    assert [order.wanted for order in stand.orders] == ["run", "stop", "autotune", "hold", "stop"]
    assert stand.orders[-1].point.path == "ch3.run_state"
    for arguments, status in [
        (("oven.ch1", "oven.ch1.Hold"), "BadMethodInvalid"),
        (("oven.ch1", "oven.ch2.Run"), "BadMethodInvalid"),
        (("type:gta2:channel", "type:gta2:channel.Run"), "BadNotExecutable"),
        (("oven.ch1", "oven.ch1.Run", 1), "BadTooManyArguments"),
    ]:
        assert (await call(client, *arguments)).StatusCode.name == status
    assert len(stand.orders) == 5


async def test_a_program_is_read_and_written_whole(stand, client):
    async def put(*columns):
        return (await call(client, "kiln.ch1", "kiln.ch1.SetProgram", *columns)).StatusCode.name

    assert (await call(client, "kiln.ch1", "kiln.ch1.GetProgram")).StatusCode.name == "BadWaitingForInitialData"
    stand.show("kiln.ch1.program", PROGRAM)
    columns = (await call(client, "kiln.ch1", "kiln.ch1.GetProgram")).OutputArguments
    assert [column.Value for column in columns] == [[100.5, 20], [30, 5], ["40", "stop"]]
    assert await put(*columns) == "Good"
    assert await write(client, {"kiln.ch1.program": (await read(client, "kiln.ch1.program"))[0]}) == ["Good"]
    assert await put([1.0], [1]) == "BadArgumentsMissing"
    assert await put([1.0, 2.0], [1], ["stop"]) == "BadOutOfRange"
    assert await put(1.0, 1, "stop") == "BadTypeMismatch"
    assert await put([1.0, 2.0], [1, -1], ["5", "stop"]) == "BadOutOfRange"
    assert "segment 2, ramp" in (await read(client, "kiln.LastCommand"))[0]
    assert [order.wanted for order in stand.orders] == [PROGRAM, PROGRAM]


async def test_user_access_level_and_user_executable_tell_each_user_the_truth(stand):
    await stand.start()
    for user, writable in {
        None: [],
        "rita": [],
        "otto": ["oven.ch1.sv", "kiln.ch1.sv"],
        "carl": ["oven.ch1.sv", "kiln.ch1.sv", "oven.ch1.filter"],
    }.items():
        client = await stand.connect(user)
        for name in ("oven.ch1.sv", "kiln.ch1.sv", "oven.ch1.filter", "kiln.ch1.filter", "oven.ch1.pv", "oven.address"):
            level, _ = await read(client, name, Attribute.UserAccessLevel)
            assert bool(level & 2) == (name in writable) == (await write(client, {name: 1}) == ["Good"]), (user, name)
        executable, _ = await read(client, "oven.ch1.Stop", Attribute.UserExecutable)
        status = (await call(client, "oven.ch1", "oven.ch1.Stop")).StatusCode.name
        assert (executable, status) == ((True, "Good") if writable else (False, "BadUserAccessDenied"))
        assert stand.commands[-1].details["origin"] == f"opcua:{user or 'anonymous'}"
