import json
from pathlib import Path

from asyncua import ua

from bridge.opcua import limits
from bridge.opcua.model.alarms import SECTION
from bridge.store import StateStore
from tests.support.opcua import Recorder, Stand, call, node, read, watch, watch_alarms

Id = ua.ObjectIds
ALARM = "oven.ch1.Alarms.alarm"
ACKNOWLEDGE, COMMENT = Id.AcknowledgeableConditionType_Acknowledge, Id.ConditionType_AddComment


def state(event):
    return getattr(event, "ActiveState/Id"), getattr(event, "AckedState/Id"), event.Retain


async def respond(client, method, event_id, comment="", condition=ALARM):
    return (await call(client, condition, method, event_id, ua.LocalizedText(comment))).StatusCode.name


async def refreshed(client, source=None):
    alarms = await watch_alarms(client, source)
    number = ua.Variant(alarms.subscription.subscription_id, ua.VariantType.UInt32)
    assert (await call(client, Id.ConditionType, Id.ConditionType_ConditionRefresh, number)).StatusCode.is_good()
    count = 1
    while (await alarms.event(count)).EventType != ua.NodeId(Id.RefreshEndEventType):
        count += 1
    assert alarms.events[0].EventType == ua.NodeId(Id.RefreshStartEventType)
    return {event.NodeId.Identifier: event for event in alarms.events[1 : count - 1]}


async def test_an_alarm_is_raised_commented_acknowledged_and_cleared(stand):
    await stand.start()
    client = await stand.connect("otto")
    alarms, acked = await watch_alarms(client), await watch(client, f"{ALARM}.AckedState.Id")
    stand.show("oven.ch1.alarm", False)
    stand.show("oven.ch1.alarm", True)
    raised = await alarms.event(1)
    assert (raised.Message.Text, raised.Severity) == ("Ofen Süd, Zone 1: Process alarm", 700)
    assert (raised.NodeId, raised.SourceName) == (ua.NodeId(ALARM, 2), "oven.ch1")
    await acked.sees(False)
    assert await respond(client, COMMENT, raised.EventId, "door open") == "Good"
    assert await respond(client, ACKNOWLEDGE, raised.EventId) == "Good"
    assert await respond(client, ACKNOWLEDGE, raised.EventId) == "BadConditionBranchAlreadyAcked"
    stand.show("oven.ch1.alarm", False)
    cleared = await alarms.event(4)
    assert [state(event) for event in alarms.events] == [
        (True, False, True),
        (True, False, True),
        (True, True, True),
        (False, True, False),
    ]
    assert (cleared.Comment.Text, cleared.ClientUserId) == ("door open", "otto")
    assert len({event.EventId for event in alarms.events}) == 4
    assert await refreshed(client) == {}


async def test_an_acknowledgement_needs_the_role_and_the_present_occurrence(stand):
    await stand.start()
    reader, operator = await stand.connect("rita"), await stand.connect("otto")
    alarms = await watch_alarms(reader)
    for active in (True, False, True):
        stand.show("oven.ch1.alarm", active)
    present, earlier = (await alarms.event(3)).EventId, alarms.events[0].EventId
    assert await respond(reader, ACKNOWLEDGE, present) == "BadUserAccessDenied"
    assert await respond(operator, ACKNOWLEDGE, earlier) == "BadEventIdUnknown"
    assert await respond(operator, ACKNOWLEDGE, b"") == "BadEventIdUnknown"
    assert await respond(operator, ACKNOWLEDGE, "text") == "BadInvalidArgument"
    assert await respond(operator, ACKNOWLEDGE, present, "x" * 1001) == "BadInvalidArgument"
    assert (await call(operator, ALARM, Id.ConditionType_Disable)).StatusCode.name == "BadNotExecutable"
    assert await read(reader, f"{ALARM}.AckedState.Id") == (False, "Good")


async def test_events_reach_the_channel_the_device_and_the_server_once_and_no_other_device(stand, client):
    channel, oven, kiln, server = [await watch_alarms(client, source) for source in ("oven.ch1", "oven", "kiln", None)]
    for name in ("oven.ch2.sensor_fault", "kiln.ch1.alarm2", "oven.ch1.alarm"):
        stand.show(name, True)
    for recorder, wanted in [
        (channel, ["alarm"]),
        (oven, ["sensor_fault", "alarm"]),
        (kiln, ["alarm2"]),
        (server, ["sensor_fault", "alarm2", "alarm"]),
    ]:
        await recorder.event(len(wanted))
        assert [event.ConditionName for event in recorder.events] == wanted
    assert list(await refreshed(client, "kiln")) == ["kiln.ch1.Alarms.alarm2"]


async def test_a_trip_is_the_most_severe_and_a_silent_device_keeps_its_alarms(stand):
    device = stand.add("trafo", "transformer4", access="read")
    for name in ("fan", "trip", "alarm", "core_alarm", "fault", "a.sensor_fault"):
        stand.show(f"trafo.{name}", True)
    await stand.start()
    client = await stand.connect("otto")
    stand.plant.set_offline(device, "no reply")
    events = await refreshed(client)
    assert len(events) == 7 and max(events, key=lambda key: events[key].Severity) == "trafo.Alarms.trip"
    trip, lost = events["trafo.Alarms.trip"], events["trafo.Alarms.communication"]
    assert (state(trip), trip.Quality.name) == ((True, False, True), "BadNoCommunication")
    assert lost.Message.Text == "trafo: Communication is lost (no reply)"
    assert await respond(client, ACKNOWLEDGE, trip.EventId, condition="trafo.Alarms.trip") == "Good"
    stand.plant.set_online(device)
    assert state((await refreshed(client))["trafo.Alarms.communication"]) == (False, False, True)


async def test_an_unacknowledged_alarm_is_still_there_after_a_restart(stand, tmp_path):
    async def run(steps):
        store = StateStore(tmp_path)
        life = Stand(tmp_path, store)
        life.add("oven")
        await life.start()
        try:
            client = await life.connect("otto")
            await steps(life, client)
            return await refreshed(client)
        finally:
            await life.stop()
            store.close()

    async def come_and_go(life, _):
        life.show("oven.ch1.alarm", True)
        life.show("oven.ch1.alarm", False)
        life.show("oven.ch2.alarm", True)

    async def acknowledge(life, client):
        assert state((await refreshed(client))[ALARM]) == (False, False, True)
        assert await respond(client, ACKNOWLEDGE, before[ALARM].EventId) == "Good"
        life.show("oven.ch2.alarm", True)

    before = await run(come_and_go)
    after = await run(acknowledge)
    other = "oven.ch2.Alarms.alarm"
    assert list(after) == [other]
    raised = [getattr(events[other], "ActiveState/TransitionTime") for events in (before, after)]
    assert raised[0] == raised[1], "it is the same occurrence"


async def test_stored_alarms_are_read_and_a_damaged_entry_still_shows(stand):
    stored = json.loads((Path(__file__).parent.parent / "fixtures/opcua_alarms_v1.json").read_text())
    for key, entry in {**stored, "oven.ch2.Alarms.alarm": "?", "gone.Alarms.trip": stored[ALARM]}.items():
        stand.plant.memory.put(SECTION, key, entry)
    await stand.start()
    events = await refreshed(await stand.connect())
    assert list(events) == list(stand.plant.memory.section(SECTION)) == [ALARM, "oven.ch2.Alarms.alarm"]
    assert (state(events[ALARM]), events[ALARM].Comment.Text) == ((True, False, True), "door open")


async def test_a_changed_device_keeps_its_alarms_and_a_removed_one_withdraws_them(stand, client):
    stand.show("oven.ch1.alarm", True)
    alarms = await watch_alarms(client)
    stand.plant.remove(stand.plant.devices["oven"], replaced=True)
    stand.add("oven", label="New")
    assert (await refreshed(client))[ALARM].Message.Text == "New, ch1: Process alarm"
    stand.plant.remove(stand.plant.devices["oven"])
    assert state(await alarms.event(1)) == (False, True, False)
    assert await refreshed(client) == {} == stand.plant.memory.section(SECTION)


async def test_a_where_clause_picks_events(stand, client):
    def field(name):
        return ua.SimpleAttributeOperand(ua.NodeId(Id.BaseEventType), [ua.QualifiedName(name)], ua.AttributeIds.Value)

    def element(operator, *operands):
        return ua.ContentFilterElement(ua.FilterOperator[operator], list(operands))

    where = [
        element("And", ua.ElementOperand(1), ua.ElementOperand(2)),
        element("OfType", ua.LiteralOperand(ua.Variant(ua.NodeId(Id.ConditionType)))),
        element("And", ua.ElementOperand(3), ua.ElementOperand(4)),
        element("GreaterThan", field("Severity"), ua.LiteralOperand(ua.Variant(700))),
        element("Like", field("SourceName"), ua.LiteralOperand(ua.Variant("ov_n.%"))),
    ]
    alarms = Recorder()
    subscription = await client.create_subscription(10, alarms)
    wish = ua.EventFilter([field("SourceName")], ua.ContentFilter(where))
    await subscription.subscribe_events(node(client, "folder:Controllers"), evfilter=wish)
    for name in ("oven.ch1.alarm", "kiln.ch1.sensor_fault", "oven.ch3.sensor_fault"):
        stand.show(name, True)
    assert (await alarms.event(1)).SourceName == "oven.ch3"


async def test_lost_events_are_announced(stand, client, monkeypatch):
    monkeypatch.setattr(limits, "EVENT_QUEUE", 2)
    alarms = await watch_alarms(client)
    for channel in "1234":
        stand.show(f"oven.ch{channel}.alarm", True)
    await alarms.event(3)
    assert alarms.events[0].EventType == ua.NodeId(Id.EventQueueOverflowEventType)
    assert [event.SourceName for event in alarms.events[1:]] == ["oven.ch3", "oven.ch4"]
