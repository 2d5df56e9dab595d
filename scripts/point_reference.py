"""Prints docs/reference/points.md from the shipped profiles: `make docs`."""

from decimal import Decimal

from bridge.devices import Access, Catalog, Kind, Table
from bridge.devices.model import Derived, Like, parts_of
from bridge.devices.scale import from_raw

INTRODUCTION = """# Point reference

Look up a point's name here, and what may be written to it. This page is generated from the shipped profiles by
`make docs`.

- **Address** is the Modbus address on the wire, in hex, of a holding register unless another table is named. For a
  point on every channel it is the first channel's, and the others follow it. `/b` is a bit.
- **Write** is the `access` that a write needs. `write command` marks communication settings, which only
  `thermobridge write` changes, on a device with `access: configure`.
- **Live** points come with every poll. The others are settings, refreshed in the background.
- Each loop with a PV and an SV also has [`pv_rate`](../guides/watch.md#pv_rate), which the bridge works out.
- A **scaled** point follows the decimals and unit that the device holds. A `raw` limit is what the register holds: 9999
  is 999.9 with one decimal.
- A **state** is sent and shown by name. It also has two numbers, which often differ. Its **OPC UA** number is what an
  OPC UA client reads and writes. Its **wire** code is what the device's register holds, as its manual lists it. For
  example, `stop` is 1 on OPC UA for every model, while on a TEP's wire 1 is `hold`.

No real hardware has confirmed these tables. Each model's section lists what was inferred or left out, and
[first contact](../start/first-contact.md) says how to confirm it."""

WRITE = {None: "", Access.OPERATE: "operate", Access.CONFIGURE: "configure", Access.COMMISSION: "write command"}


def word(state):
    return f"`{str(state).lower() if isinstance(state, bool) else state}`"


def bound_text(point, bound):
    if isinstance(bound, Derived):
        return bound.value
    if isinstance(bound, Like):
        return f"`{bound.name}`" + (f" {bound.offset:+d} raw" if bound.offset else "")
    if isinstance(bound, Decimal):
        return str(bound)
    return f"{bound} raw" if point.decimals is None else str(from_raw(bound, point.decimals))


def range_text(point):
    if point.states:
        states = point.states.items()
        return "<br>".join(f"`{name}`: OPC UA {point.state_numbers[name]}, wire {code}" for code, name in states)
    unit = "" if point.scaling else point.unit or ""
    if point.low is None:
        return unit
    low, high = (" and ".join(bound_text(point, part) for part in parts_of(end)) for end in (point.low, point.high))
    return f"{low} to {high} {unit}".strip()


def place_text(address):
    return f"{address.number:04X}" if address.table is Table.HOLDING else f"{address.table} {address.number:04X}"


def address_text(point):
    if point.size > 1:
        return f"{place_text(point.address)}-{point.addresses[-1].number:04X}"
    bits = [str(bit) for bit in range(16) if (point.mask or 0) >> bit & 1]
    return place_text(point.address) + (f"/{','.join(bits)}" if bits else "")


def type_text(point):
    if point.codec.is_float:
        return "float"
    return "tenths" if point.kind is Kind.DECIMAL and point.decimals == 1 else point.kind.name.lower()


def description_text(point):
    sentences = [point.description]
    if point.write_address:
        commands = ", ".join(f"{word(state)} as {code:04X}" for state, code in point.commands.items())
        sentences.append(f"Written to {place_text(point.write_address)}" + (f": {commands}" if commands else ""))
    for rule in point.rules:
        what = ", ".join(map(word, rule.values)) or "A write"
        sentences.append(f"{what}: needs `{rule.needs.name}` {' or '.join(map(word, rule.needs.states))}")
    sentences += [f"`{state}` is never read back" for state in point.write_only_states]
    if point.alarm:
        sentences.append(f"Alarm severity {point.alarm.severity}")
    return ". ".join(sentences) + "."


def table(heading, points):
    if not points:
        return
    yield f"{heading}\n"
    yield "| point | panel | address | type | live | write | range or states | description |"
    yield "|---|---|---|---|---|---|---|---|"
    for point in points:
        cells = (f"`{point.name}`", point.panel, address_text(point), type_text(point), "yes" * point.live)
        yield "| " + " | ".join((*cells, WRITE[point.access], range_text(point), description_text(point))) + " |"
    yield ""


def section(profile):
    yield f"## {profile.model}\n\n{profile.title}.\n"
    channels = ", ".join(f"`{channel}`" for channel in profile.channels)
    yield from table(f"On {channels}:", [point for point in profile.points if point.channel == profile.channels[0]])
    yield from table("On the device:", [point for point in profile.points if point.channel is None])
    yield "Inferred or left out:\n"
    yield from (f"- {note}" for note in profile.notes)
    yield ""


def reference():
    lines = [INTRODUCTION, ""]
    for profile in Catalog().all():
        lines += section(profile)
    return "\n".join(lines)


if __name__ == "__main__":
    print(reference(), end="")
