from datetime import UTC, datetime, timedelta

import pytest
from asyncua import ua

from bridge.config import HistoryConfig
from bridge.devices import Quality
from bridge.history import History, Sample
from bridge.opcua import limits
from tests.support.opcua import node, read, service, shown

ZERO = datetime(2026, 1, 1, 5, tzinfo=UTC)
STORED = (0, 2, 3, 5, 6)


class FixedHistory:
    """A value at each minute of STORED, equal to that minute."""

    def records(self, point):
        return point.name == "pv"

    async def read(self, device_key, path, start, end, limit, newest_first=False):
        samples = [Sample(at(minute), minute, Quality.GOOD) for minute in sorted(STORED, reverse=newest_first)]
        return [sample for sample in samples if (start or sample.time) <= sample.time <= (end or sample.time)][:limit]


def at(minute):
    return ua.get_win_epoch() if minute is None else ZERO + timedelta(minutes=minute)


async def page(client, details, point=None, name="oven.ch1.pv", release=False):
    target = ua.HistoryReadValueId(ua.NodeId(name, 2), ContinuationPoint=point)
    request = {"HistoryReadDetails": details, "NodesToRead": [target], "ReleaseContinuationPoints": release}
    return (await service(client, "HistoryRead", **request)).Results[0]


async def pages(client, start, end, count, bounds):
    details, point, found = ua.ReadRawModifiedDetails(False, at(start), at(end), count, bounds), None, []
    while True:
        result = await page(client, details, point)
        statuses = {"BadBoundNotFound": "none"}
        found.append([statuses.get(data.StatusCode.name, data.Value.Value) for data in result.HistoryData.DataValues])
        if not (point := result.ContinuationPoint):
            return found


# start, end, bounds, and all that is returned
RANGES = [
    (0, 5, False, [0, 2, 3]),
    (0, 5, True, [0, 2, 3, 5]),
    (1, 4, False, [2, 3]),
    (1, 4, True, [0, 2, 3, 5]),
    (5, 0, False, [5, 3, 2]),
    (5, 0, True, [5, 3, 2, 0]),
    (4, 1, False, [3, 2]),
    (4, 1, True, [5, 3, 2, 0]),
    (-1, 7, True, ["none", 0, 2, 3, 5, 6, "none"]),
    (7, -1, True, ["none", 6, 5, 3, 2, 0, "none"]),
    (5, 5, False, [5]),
    (5, 5, True, [5, 6]),
    (1, 1, False, []),
    (1, 1, True, [0, 2]),
    (8, 9, True, [6, "none"]),
    (2, None, False, [2, 3, 5, 6]),
    (2, None, True, [2, 3, 5, 6, "none"]),
    (None, 3, False, [3, 2, 0]),
    (None, None, True, [6, 5, 3, 2, 0]),
]


@pytest.mark.parametrize("size", [1, 2, 3, 1000])
async def test_direction_and_bounds_give_the_same_values_at_any_page_size(stand, monkeypatch, size):
    monkeypatch.setattr(limits, "HISTORY_VALUES_PER_NODE", size)
    await stand.start(FixedHistory())
    client = await stand.connect()
    for start, end, bounds, values in RANGES:
        wanted = [values[index : index + size] for index in range(0, len(values), size)] or [[]]
        assert await pages(client, start, end, 0, bounds) == wanted, (start, end, bounds)


async def test_a_count_pages_a_closed_range_and_ends_an_open_one(stand):
    await stand.start(FixedHistory())
    client = await stand.connect()
    assert await pages(client, 0, 7, 2, False) == [[0, 2], [3, 5], [6]]
    assert await pages(client, 1, None, 2, False) == [[2, 3]]
    assert await pages(client, None, 7, 2, False) == [[6, 5]]


async def test_a_continuation_point_serves_its_own_session_and_node_once(stand):
    await stand.start(FixedHistory())
    client, other = await stand.connect(), await stand.connect()
    details = ua.ReadRawModifiedDetails(False, at(0), at(7), 1, False)
    first, second = [(await page(client, details)).ContinuationPoint for _ in range(2)]
    assert (await page(other, details, first)).StatusCode.name == "BadContinuationPointInvalid"
    assert (await page(client, details, first, release=True)).StatusCode.is_good()
    assert (await page(client, details, first)).StatusCode.name == "BadContinuationPointInvalid"
    assert (await page(client, details, second, "oven.ch2.pv")).StatusCode.name == "BadContinuationPointInvalid"
    assert (await page(client, details, name="oven.ch1.filter")).StatusCode.name == "BadHistoryOperationUnsupported"
    assert (await page(client, ua.ReadProcessedDetails())).StatusCode.name == "BadHistoryOperationUnsupported"


async def test_the_real_store_gives_its_newest_samples_with_their_quality(stand):
    history = History(HistoryConfig(), stand.state_dir, stand.plant)
    await history.start()
    try:
        await stand.start(history)
        client = await stand.connect()
        cases = {"ch1.pv": (23.5, (23.5, "Good")), "ch2.pv": (Quality.OPEN_SENSOR, (None, "BadSensorFailure"))}
        for path, (value, wanted) in {**cases, "ch1.alarm": (True, (True, "Good"))}.items():
            stand.show(f"oven.{path}", value)
            assert shown((await node(client, f"oven.{path}").read_raw_history(numvalues=1))[0]) == wanted
        pv, earliest, latest = node(client, "oven.ch1.pv"), datetime(1601, 1, 2), datetime.max
        for start, end in ((earliest, latest), (latest, earliest)):
            assert (23.5, "Good") in map(shown, await pv.read_raw_history(start, end))
        assert shown((await pv.read_raw_history(latest))[-1]) == (None, "BadBoundNotFound")
        assert await read(client, "oven.ch1.pv", ua.AttributeIds.Historizing) == (True, "Good")
        assert await read(client, "oven.ch1.filter", ua.AttributeIds.Historizing) == (False, "Good")
    finally:
        await history.stop()
